// Whether an arc survives, and whether its state is new, are coin flips to a branch predictor. So a
// frame passes through short loops that write every result and only count the ones that matter.
#include "search/search.h"

#include <cmath>

namespace kjuicer {
namespace {

constexpr size_t kBatch = 1024;    // Arcs in flight at once; they stay in the first-level cache.
constexpr size_t kPrefetch = 16;   // How many tokens ahead their arcs are fetched.
constexpr uint32_t kUnrolled = 4;  // Few states have more emitting arcs.

}  // namespace

void Search::begin(const Beams& beams) {
  beams_ = beams;
  trellis_.reset(beams.lattice_beam);
  states_.resize(0);
  free_slots();
  make_room(1);
  slot_of(graph_->start(), 0) = {graph_->start(), 0};
  trellis_.tokens.push_back({0, kNone});
  states_.push_back(graph_->start());
  follow_epsilons(beams.beam);
}

void Search::advance(const float* scores, size_t num_frames, size_t width) {
  if (slots_.empty()) throw InputError("call begin() before advance()");
  if (width < graph_->num_pdfs()) throw InputError("the scores have too few columns");
  size_t work = 0;
  for (size_t frame = 0; frame < num_frames; ++frame) {
    step(scores + frame * width);
    if ((work += states_.size() + 64) > 1 << 23) {
      work = 0;
      check_interrupt();
    }
  }
}

void Search::step(const float* scores) {
  if (trellis_.is_sweep_due()) {
    trellis_.sweep();
    free_slots();
  }
  if (states_.size() == 0) return trellis_.open_frame(0);
  const Span<Token> tokens{&trellis_.tokens[trellis_.newest_frame_start()], states_.size()};
  const Cutoff cutoff = pruner_.cutoff(tokens, beams_);

  // Costs restart from zero in each frame, which keeps their precision in long utterances.
  const float offset = -tokens[cutoff.best].cost, scale = beams_.acoustic_scale;
  frame_costs_.resize(graph_->num_pdfs());
  for (size_t pdf = 0; pdf < frame_costs_.size(); ++pdf) {
    const float score = scale * scores[pdf];
    frame_costs_[pdf] = score < kLargestMagnitude ? offset - score : kInfinity;
  }

  // The best token's arcs give a first bound.
  float best = kInfinity;
  const Arc* arcs = graph_->arcs() + first_arc(states_[cutoff.best]);
  for (uint32_t i = 0, count = run_length(arcs); i < count; ++i)
    best = std::min(best, -offset + arcs[i].weight + frame_costs_[arcs[i].pdf]);

  select_active(cutoff.cost);
  trellis_.open_frame(offset);
  states_.resize(0);
  for (size_t next = 0; next < active_.size();)
    add_tokens(score_arcs(list_arcs(next), best + cutoff.next_beam, best));
  follow_epsilons(best + cutoff.next_beam);
}

void Search::select_active(float cutoff) {
  const uint32_t start = trellis_.newest_frame_start();
  const Token* tokens = trellis_.tokens.data() + start;
  const State* states = states_.data();
  active_.resize(0);
  Active* active = active_.make_room(states_.size() + kPrefetch);
  size_t count = 0;
  for (uint32_t i = 0, size = states_.size(); i < size; ++i) {
    active[count] = {start + i, first_arc(states[i]), tokens[i].cost};
    count += tokens[i].cost <= cutoff;
  }
  std::fill_n(active + count, kPrefetch, Active{0, 0, 0});
  active_.resize(count);
}

// Lists the emitting arcs of the next active tokens, with the costs of their sources.
size_t Search::list_arcs(size_t& next_active) {
  const Arc* arcs = graph_->arcs();
  const Active* active = active_.data();
  Candidate* out = candidates_.make_room(kBatch + kUnrolled);
  size_t count = 0, i = next_active;
  for (const size_t size = active_.size(); i < size && count < kBatch; ++i) {
    __builtin_prefetch(arcs + active[i + kPrefetch].arc);
    const auto [token, arc, cost] = active[i];
    uint32_t length = arcs[arc].left;
    for (uint32_t j = 0; j < kUnrolled; ++j) out[count + j] = {token, arc + j, cost};
    if (length > kUnrolled) {
      length = run_length(arcs + arc);
      out = candidates_.make_room(kBatch + length);
      for (uint32_t j = kUnrolled; j < length; ++j) out[count + j] = {token, arc + j, cost};
    }
    count += length;
  }
  next_active = i;
  return count;
}

// Adds each arc's weight and acoustic cost, and keeps the candidates below the cutoff.
size_t Search::score_arcs(size_t count, float cutoff, float& best) {
  const Arc* arcs = graph_->arcs();
  const float* frame_costs = frame_costs_.data();
  Candidate* candidates = candidates_.data();
  float lowest = best;
  size_t kept = 0;
  for (size_t i = 0; i < count; ++i) {
    Candidate candidate = candidates[i];
    const Arc& arc = arcs[candidate.arc];
    candidate.cost = candidate.cost + arc.weight + frame_costs[arc.pdf];
    lowest = std::min(lowest, candidate.cost);
    candidates[kept] = candidate;
    kept += candidate.cost < cutoff;
  }
  best = lowest;
  return kept;
}

inline Search::Slot& Search::slot_of(State state, uint32_t frame_start) {
  Slot* slots = slots_.data();
  uint32_t index = (state * 0x9e3779b1u) >> slot_shift_;
  while ((slots[index].token + 1 > frame_start) & (slots[index].state != state))
    index = (index + 1) & (slots_.size() - 1);
  return slots[index];
}

void Search::add_tokens(size_t count) {
  make_room(count);
  const Arc* arcs = graph_->arcs();
  const Candidate* candidates = candidates_.data();
  const uint32_t start = trellis_.newest_frame_start();
  const float beam = beams_.lattice_beam;
  Token* tokens = trellis_.tokens.data();
  Link* links = trellis_.links.data();
  State* states = states_.data();
  uint32_t num_tokens = trellis_.tokens.size(), num_links = trellis_.links.size();
  for (size_t i = 0; i < count; ++i) {
    const auto [src, arc, cost] = candidates[i];
    const State state = arcs[arc].next;
    Slot& slot = slot_of(state, start);
    const uint32_t is_new = slot.token + 1 <= start;
    const uint32_t dst = slot.token ^ ((slot.token ^ num_tokens) & -is_new);
    slot = {state, dst};
    tokens[num_tokens] = {kInfinity, kNone};
    states[num_tokens - start] = state;
    num_tokens += is_new;

    const Token old = tokens[dst];
    const uint32_t is_useful = cost <= old.cost + beam, old_is_useless = cost + beam < old.cost;
    links[num_links] = {src, old.link | -old_is_useless, arc, cost, arcs[arc].weight};
    tokens[dst] = {std::min(cost, old.cost), old.link ^ ((old.link ^ num_links) & -is_useful)};
    num_links += is_useful;
  }
  trellis_.tokens.resize(num_tokens);
  trellis_.links.resize(num_links);
  states_.resize(num_tokens - start);
}

void Search::follow_epsilons(float cutoff) {
  const uint32_t start = trellis_.newest_frame_start();
  const Arc* arcs = graph_->arcs();
  queue_.resize(0);
  uint32_t* queue = queue_.make_room(states_.size());
  size_t count = 0;
  for (uint32_t i = 0, size = states_.size(); i < size; ++i) {
    queue[count] = i;
    count += has_epsilons(states_[i]);
  }
  queue_.resize(count);
  for (size_t i = 0; i < count; ++i) __builtin_prefetch(arcs + first_arc(states_[queue[i]]));
  expanded_at_.assign(states_.size(), kInfinity);

  for (size_t i = 0; i < queue_.size(); ++i) {
    if (i % (1 << 22) == (1 << 22) - 1) check_interrupt();
    const uint32_t index = queue_[i];
    const float cost = trellis_.tokens[start + index].cost;
    if (index >= expanded_at_.size()) expanded_at_.resize(states_.size(), kInfinity);
    if (!(cost < cutoff && cost < expanded_at_[index])) continue;
    const bool is_repeat = expanded_at_[index] < kInfinity;
    expanded_at_[index] = cost;
    uint32_t arc = first_arc(states_[index]);
    arc += run_length(arcs + arc);
    const uint32_t length = run_length(arcs + arc);
    make_room(length);
    for (const uint32_t end = arc + length; arc < end; ++arc)
      if (cost + arcs[arc].weight < cutoff)
        follow_epsilon(start + index, arc, cost + arcs[arc].weight, is_repeat);
  }
}

inline void Search::follow_epsilon(uint32_t src, uint32_t arc, float cost, bool is_repeat) {
  const uint32_t start = trellis_.newest_frame_start();
  const State state = graph_->arcs()[arc].next;
  Slot& slot = slot_of(state, start);
  if (slot.token + 1 <= start) {
    slot = {state, uint32_t(trellis_.tokens.size())};
    trellis_.tokens.push_back({kInfinity, kNone});
    states_.push_back(state);
  }
  Token& token = trellis_.tokens[slot.token];
  if (cost > token.cost + beams_.lattice_beam) return;
  if (cost < token.cost) {
    token.cost = cost;
    if (has_epsilons(state)) queue_.push_back(slot.token - start);
  }
  // A source that was reached again, more cheaply, may have this link already.
  Buffer<Link>& links = trellis_.links;
  for (uint32_t i = token.link; is_repeat && i != kNone && links[i].src >= start;
       i = links[i].next) {
    if (links[i].arc == arc && links[i].src == src) {
      links[i].cost = cost;
      return;
    }
  }
  links.push_back({src, token.link, arc, cost, graph_->arcs()[arc].weight});
  token.link = links.size() - 1;
}

// Makes room for `count` more tokens and links in the newest frame.
inline void Search::make_room(size_t count) {
  trellis_.tokens.make_room(count + 1);
  trellis_.links.make_room(count + 1);
  states_.make_room(count + 1);
  if (4 * (states_.size() + count) <= slots_.size()) return;
  while (size_t(1) << (32 - slot_shift_) < 4 * (states_.size() + count)) --slot_shift_;
  slots_.assign(size_t(1) << (32 - slot_shift_), {0, kNone});
  const uint32_t start = trellis_.newest_frame_start();
  for (uint32_t i = 0; i < states_.size(); ++i)
    slot_of(states_[i], start) = {states_[i], start + i};
}

void Search::free_slots() { std::fill(slots_.begin(), slots_.end(), Slot{0, kNone}); }

bool Search::reached_final() const {
  for (size_t i = 0; i < states_.size(); ++i)
    if (graph_->final_weight(states_[i]) < kInfinity) return true;
  return false;
}

Lattice Search::lattice(bool use_finals, bool best_only) {
  if (slots_.empty()) throw InputError("call begin() first");
  std::vector<float> finals(states_.size(), 0);
  for (size_t i = 0; use_finals && i < finals.size(); ++i)
    finals[i] = graph_->final_weight(states_[i]);
  return trellis_.lattice(finals, graph_->labels(), beams_.acoustic_scale, best_only);
}

}  // namespace kjuicer
