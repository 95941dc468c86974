// How the search works
//
// A token is the best path so far to one place: a state of the graph, and in a composed search also
// a context of the language models. Each frame takes the tokens of the frame before over the arcs
// that emit, and then its own tokens over the epsilon arcs. Every arc that is taken leaves a link
// in the trellis, from which the lattice is cut.
//
// A textbook decoder does all that for one arc at a time. But whether an arc survives, and whether
// its place is new, are coin flips to a branch predictor, and each arc may be a cache miss. So here
// the work goes in batches through short loops, which do not branch on those questions, and which
// each know early what memory they need. A move is a token with one of its arcs, and a run is a
// state's arcs of one kind, emitting or epsilon.
//
//   1. Kernels::select  lists the first move of each token within the beam and max-active.
//   2. fill_batch       tops the batch up from that list.
//   3. Kernels::score   adds the arc's weight and the frame's cost to each move. Those below the
//                       cutoff are candidates. In each move's place it leaves the next of its run,
//                       so a token with three arcs is in three batches, and no loop is over the
//                       arcs of one state. Only the rest of a long run is listed at once, by
//                       list_run.
//   4. apply_models     in a composed search, adds the language models' costs to the events: the
//                       moves that write a word, or narrow the set of words that can come next.
//   5. add_tokens       finds or makes each candidate's token, and links it to its source.
//
// Steps 2 to 5 repeat until the list and the batch are empty. Epsilon arcs then go through the same
// steps in rounds, until no token improves.
//
// The cutoff is a beam above the best candidate so far, and tightens after each batch. So the size
// of a batch and the order of the lists decide which marginal tokens exist. Neither may depend on
// the processor, or on what earlier utterances have left in a cache.
//
// The files of this folder, and what makes each fast:
//
//   graph, graph_builder   An arc is 12 bytes, with its pdf already mapped. A state is named by its
//                          arc offset, so one prefetch covers it. A long run is sorted by weight,
//                          and the search stops at its first arc that cannot survive.
//   token_table, pruning   A small open-addressed table finds a place's token, and a histogram
//                          finds the max-active cutoff.
//   kernels*               The innermost loops, in plain and vector forms. Change both together:
//                          tests/search/test_kernels.py compares them bit for bit.
//   trellis, best_path     Tokens and links are appended to flat arrays. Links point backward, so
//                          pruning visits only what is alive. Most sweeps cover only recent frames,
//                          which keeps the time linear in the utterance.
//   composer, word_sets,   Composition with language models, and look-ahead.
//   lm_index
#include "search/search.h"

#include <array>
#include <cmath>
#include <cstring>

namespace kjuicer {
namespace {

constexpr size_t kBatch = 256;  // Moves in flight at once; they stay in the first-level cache.
// Events wait until there are this many, so that the models can work on many cache misses at once.
constexpr size_t kEventsAtOnce = 384;
constexpr float kNoFrameCost = -0.f;  // For epsilon arcs, whose pdf is 0. Adding it changes no bit.

// Four values that every processor can store at once.
template <class T>
using Four __attribute__((vector_size(4 * sizeof(T)))) = T;

// Makes tokens that nothing has reached, a cache line at a time. A Buffer has that much to spare.
void clear_tokens(Token* tokens, size_t count) {
  constexpr size_t kInLine = 8, kTokensAhead = 256;
  std::array<Token, kInLine> line;
  line.fill({kInfinity, kNone});
  for (size_t i = 0; i < count; i += kInLine) {
    __builtin_prefetch(tokens + i + kTokensAhead, 1);
    std::memcpy(tokens + i, line.data(), sizeof line);
  }
}

}  // namespace

template <bool kComposed>
Search<kComposed>::Search(Source source) {
  if constexpr (kComposed) {
    graph_ = source->graph;
    composer_.emplace(std::move(source));
  } else {
    graph_ = std::move(source);
  }
}

template <bool kComposed>
void Search<kComposed>::begin(const Beams& beams) {
  beams_ = beams;
  trellis_.reset(*graph_, beams.lattice_beam, beams.word_penalty, kComposed);
  best_path_.reset();
  table_.reset(1);
  batch_.moves.size = batch_.long_runs.size = events_.size = 0;
  trellis_.tokens.push_back({0, kNone});
  places_.first_token = 0;
  places_.states.resize(1);
  places_.states[0] = graph_->start();
  if constexpr (kComposed) {
    places_.histories.resize(1);
    places_.histories[0] = {composer_->begin(), 0};
  }
  follow_epsilons(beams.beam);
}

template <bool kComposed>
void Search<kComposed>::advance(const float* scores, size_t num_frames, size_t width) {
  if (!trellis_.is_open()) throw InputError("call begin() before advance()");
  if (width < graph_->num_pdfs()) throw InputError("the scores have too few columns");
  size_t work = 0;
  for (size_t frame = 0; frame < num_frames; ++frame) {
    step(scores + frame * width);
    if ((work += places_.size() + 64) > 1 << 22) {
      work = 0;
      check_interrupt();
    }
  }
}

template <bool kComposed>
Span<Token> Search<kComposed>::newest_tokens() const {
  return {trellis_.tokens.data() + trellis_.newest_frame_start(), places_.size()};
}

template <bool kComposed>
void Search<kComposed>::step(const float* scores) {
  if (trellis_.is_sweep_due()) {
    trellis_.sweep();
    places_.first_token = trellis_.newest_frame_start();
  }
  if (places_.size() == 0) return trellis_.open_frame(0);
  const Span<Token> tokens = newest_tokens();
  const Cutoff cutoff = pruner_.cutoff(tokens, beams_);
  model_end_cutoff_ = tokens[cutoff.best].cost + beams_.model_end_beam;

  // Costs restart from zero in each frame, which keeps their precision in long utterances.
  const float offset = -tokens[cutoff.best].cost;
  frame_costs_.resize(graph_->num_pdfs());
  lowest_frame_cost_ = kernels().frame_costs({scores, frame_costs_.size()}, beams_.acoustic_scale,
                                             offset, frame_costs_.data());
  table_.reset(tokens.size);
  trellis_.open_frame(offset);
  std::swap(old_places_, places_);
  places_.first_token = trellis_.newest_frame_start();
  places_.states.resize(0);
  places_.histories.resize(0);

  // The best token's arcs give a first bound.
  const uint32_t first = first_arc(old_places_.states[cutoff.best]);
  batch_.moves.size = batch_.num_leading = 0;
  list_run(old_places_.first_token + cutoff.best, -offset, first,
           first + run_length(graph_->arcs() + first), kInfinity);
  float best = score_batch(true, kInfinity);

  active_.make_room(tokens.size);
  kernels().select(tokens, old_places_.first_token, old_places_.states.data(), 0, cutoff.cost,
                   active_);
  for (size_t next = 0; fill_batch(next, best + cutoff.next_beam, lowest_frame_cost_);) {
    best = std::min(best, score_batch(true, best + cutoff.next_beam));
    add_tokens();
  }
  follow_epsilons(best + cutoff.next_beam);
}

// In rounds: each extends the tokens that the one before made or improved.
template <bool kComposed>
void Search<kComposed>::follow_epsilons(float cutoff) {
  const uint32_t start = places_.first_token;
  const Arc* arcs = graph_->arcs();
  active_.make_room(places_.size());
  kernels().select(newest_tokens(), start, places_.states.data(), kHasEpsilons,
                   std::nextafter(cutoff, -kInfinity), active_);
  expanded_at_.assign(places_.size(), cutoff);
  for (size_t round = 1; active_.size > 0; ++round) {
    if (round % 1024 == 0) check_interrupt();
    for (size_t i = 0; i < active_.size; ++i) {
      fetch_early(arcs + active_.arc[std::min(i + 24, active_.size - 1)]);
      expanded_at_[active_.src[i] - start] = active_.cost[i];
      active_.arc[i] += run_length(arcs + active_.arc[i]);
    }
    queue_.resize(0);
    for (size_t next = 0; fill_batch(next, cutoff, 0);) {
      score_batch(false, cutoff);
      add_tokens();
      uint32_t* const queue = queue_.make_room(candidates_.size);
      size_t size = queue_.size();
      for (size_t i = 0; i < candidates_.size; ++i) {
        queue[size] = destinations_[i];
        size += has_epsilons(candidates_.state[i]);
      }
      queue_.resize(size);
    }

    expanded_at_.resize(places_.size(), cutoff);
    active_.make_room(queue_.size());
    active_.size = 0;
    for (const uint32_t place : queue_) {
      const float cost = trellis_.tokens[start + place].cost;
      if (!(cost < expanded_at_[place])) continue;
      expanded_at_[place] = active_.cost[active_.size] = cost;
      active_.src[active_.size] = start + place;
      active_.arc[active_.size++] = first_arc(places_.states[place]);
    }
  }
}

// Fills the batch with the next moves of the runs that it has begun, the first moves of further
// active tokens, and the rest of the long runs that it has met. Says whether there is any work.
template <bool kComposed>
bool Search<kComposed>::fill_batch(size_t& next_active, float cutoff, float lowest_frame_cost) {
  const Arc* const arcs = graph_->arcs();
  Moves& moves = batch_.moves;
  const size_t count = std::min(kBatch - moves.size, active_.size - next_active);
  moves.make_room(kBatch);
  std::copy_n(active_.src.data() + next_active, count, &moves.src[moves.size]);
  std::copy_n(active_.arc.data() + next_active, count, &moves.arc[moves.size]);
  std::copy_n(active_.cost.data() + next_active, count, &moves.cost[moves.size]);
  batch_.num_leading = moves.size += count;
  next_active += count;

  const Moves& runs = batch_.long_runs;
  const float limit = event_cutoff(cutoff) - lowest_frame_cost;
  for (size_t i = 0; i < runs.size; ++i) {
    const uint32_t first = runs.arc[i];
    list_run(runs.src[i], runs.cost[i], first + 1, first + run_length(arcs + first), limit);
  }
  batch_.long_runs.size = 0;
  const size_t end = std::min(next_active + count, active_.size);
  for (size_t i = next_active; i < end; ++i) __builtin_prefetch(arcs + active_.arc[i]);
  return moves.size + events_.size > 0;
}

// Adds a token's moves to the batch. A long run is sorted by weight, so it can stop at `limit`.
template <bool kComposed>
void Search<kComposed>::list_run(uint32_t src, float cost, uint32_t first, uint32_t end,
                                 float limit) {
  const Arc* const arcs = graph_->arcs();
  Moves& moves = batch_.moves;
  moves.make_room(moves.size + end - first);
  constexpr uint32_t kAtOnce = 4;
  const float room = limit - cost;
  for (; first < end && !(arcs[first].weight > room); first += kAtOnce) {
    const Four<uint32_t> sources{src, src, src, src}, numbers = first + Four<uint32_t>{0, 1, 2, 3};
    const Four<float> costs{cost, cost, cost, cost};
    std::memcpy(&moves.src[moves.size], &sources, sizeof sources);
    std::memcpy(&moves.arc[moves.size], &numbers, sizeof numbers);
    std::memcpy(&moves.cost[moves.size], &costs, sizeof costs);
    moves.size += std::min(kAtOnce, end - first);
  }
}

// What an event must stay below until its word's costs are known.
template <bool kComposed>
float Search<kComposed>::event_cutoff(float cutoff) const {
  cutoff -= std::min(beams_.word_penalty, 0.f);
  return kComposed ? cutoff + composer_->most_gain() : cutoff;
}

// Makes candidates of the batch, and returns their lowest cost. Its events join those that wait.
template <bool kComposed>
float Search<kComposed>::score_batch(bool emitting, float cutoff) {
  const MoveRules rules{graph_->arcs(),
                        emitting ? frame_costs_.data() : &kNoFrameCost,
                        kComposed ? 0 : beams_.word_penalty,  // Else apply_models adds it.
                        model_end_cutoff_,
                        cutoff,
                        event_cutoff(cutoff)};
  batch_.long_runs.make_room(batch_.num_leading);
  candidates_.make_room(batch_.moves.size);
  if (!kComposed) {
    const float lowest = kernels().score(batch_, rules, candidates_, nullptr);
    fetch_long_runs();
    return lowest;
  }

  const size_t num_waiting = events_.size;
  events_.make_room(num_waiting + batch_.moves.size);
  const float lowest = kernels().score(batch_, rules, candidates_, &events_);
  fetch_long_runs();
  for (size_t i = num_waiting; i < events_.size; ++i) graph_->prefetch_event(events_.arc[i]);
  const Places& sources = emitting ? old_places_ : places_;
  const History* const of_source = sources.histories.data();
  const uint32_t *const src = candidates_.src.data(), start = sources.first_token;
  History* const histories = histories_.make_room(candidates_.size + events_.size);
#pragma GCC unroll 4
  for (size_t i = 0; i < candidates_.size; ++i) histories[i] = of_source[src[i] - start];
  // Events do not wait if no run is left unfinished, since the batch may then be the last.
  const bool is_last = batch_.moves.size + batch_.long_runs.size == 0;
  if (events_.size < kEventsAtOnce && !is_last) return lowest;
  return std::min(lowest, apply_models(sources, cutoff));
}

template <bool kComposed>
void Search<kComposed>::fetch_long_runs() const {
  const Moves& runs = batch_.long_runs;
  for (size_t i = 0; i < runs.size; ++i) {
    const char* first = reinterpret_cast<const char*>(graph_->arcs() + runs.arc[i]);
    fetch_early(first + 64);
  }
}

// Adds the events that survive the models' costs to the candidates, and returns their lowest cost.
// They keep their order whatever is in the cache, so that no lattice depends on earlier utterances.
template <bool kComposed>
float Search<kComposed>::apply_models(const Places& sources, float cutoff) {
  const size_t num_events = std::exchange(events_.size, 0);
  const History* const of_source = sources.histories.data();
  const uint32_t start = sources.first_token;
  const uint32_t *const src = events_.src.data(), *const arc = events_.arc.data();
  Composer::Query* const __restrict queries = queries_.make_room(num_events);
  Pending* const __restrict pending = pending_.make_room(num_events);
  const float penalties[] = {0, beams_.word_penalty};
  for (size_t i = 0; i < num_events; ++i) {
    const History history = of_source[src[i] - start];
    const Graph::Event event = graph_->event(arc[i]);
    queries[i] = composer_->query(history.context, event.label);
    pending[i] = {event.weight + penalties[event.label > 0], history.potential};
  }
  composer_->prepare({queries, num_events});

  candidates_.make_room(candidates_.size + num_events);
  size_t size = candidates_.size;
  uint32_t* const __restrict new_src = candidates_.src.data(), * const __restrict new_arc =
                                                                   candidates_.arc.data();
  State* const __restrict states = candidates_.state.data();
  float* const __restrict costs = candidates_.cost.data(), * const __restrict weights =
                                                               candidates_.weight.data();
  History* const __restrict histories = histories_.data();
  float lowest = kInfinity;
  for (size_t i = 0; i < num_events; ++i) {
    const Composer::Transition& taken = composer_->take(queries[i]);
    const float weight = pending[i].weight + taken.cost + (taken.potential - pending[i].potential);
    const float cost = events_.cost[i] + (weight - events_.weight[i]);
    histories[size] = {taken.context, taken.potential};
    new_src[size] = src[i];
    new_arc[size] = arc[i];
    states[size] = events_.state[i];
    costs[size] = cost;
    weights[size] = weight;
    size += cost < cutoff;
    lowest = std::min(lowest, cost);
  }
  candidates_.size = size;
  return lowest;
}

template <bool kComposed>
void Search<kComposed>::make_room_in_table(size_t num_tokens) {
  if (table_.has_room(num_tokens)) return;
  table_.reset(num_tokens);
  uint32_t* const slots = table_.slots();
  for (uint32_t place = 0; place < places_.size(); ++place) {
    const uint32_t context = kComposed ? places_.histories[place].context : 0;
    uint32_t slot = TokenTable::hash(places_.states[place], context) >> table_.shift();
    while (slots[slot] != kNone) slot = (slot + 1) & table_.mask();
    slots[slot] = place;
  }
}

template <bool kComposed>
void Search<kComposed>::add_tokens() {
  const size_t count = candidates_.size, first_link = trellis_.links.size();
  make_room_in_table(places_.size() + count);
  trellis_.links.resize(first_link + count);
  Link* const links = trellis_.links.data() + first_link;
  uint32_t* const destinations = destinations_.make_room(count);
  kernels().link(candidates_, kComposed ? histories_.data() : nullptr, table_.shift(), links,
                 destinations);
  if (kComposed) {
    trellis_.weights.resize(first_link + count);
    std::copy_n(candidates_.weight.data(), count, trellis_.weights.data() + first_link);
  }
  const size_t known = places_.size();
  find_places();

  trellis_.tokens.resize(places_.first_token + places_.size());
  Token* const tokens = trellis_.tokens.data() + places_.first_token;
  clear_tokens(tokens + known, places_.size() - known);
#pragma GCC unroll 4
  for (size_t i = 0; i < count; ++i) {
    Token& token = tokens[destinations[i]];
    links[i].next = std::exchange(token.link, first_link + i);
    token.cost = std::min(links[i].cost, token.cost);
  }
}

// Replaces each candidate's home in destinations_ by its place, which is new if need be.
template <bool kComposed>
__attribute__((noinline)) void Search<kComposed>::find_places() {
  const size_t count = candidates_.size;
  State* const states = places_.states.make_room(count);
  History* const histories = kComposed ? places_.histories.make_room(count) : nullptr;
  const State* const new_states = candidates_.state.data();
  const History* const new_histories = histories_.data();
  uint32_t *const destinations = destinations_.data(), *const slots = table_.slots();
  const uint32_t mask = table_.mask();
  size_t fresh = places_.size();  // The place that the next new token gets.
#pragma GCC unroll 4
  for (size_t i = 0; i < count; ++i) __builtin_prefetch(slots + destinations[i]);
  for (size_t i = 0; i < count; ++i) {
    // A free slot stands for the fresh place, which is made to match first. So one comparison ends
    // the search at a known token or a free slot alike, and it rarely fails.
    const State state = states[fresh] = new_states[i];
    const History history = kComposed ? histories[fresh] = new_histories[i] : History{};
    auto differs = [&](size_t place) {
      return (states[place] ^ state) | (kComposed ? histories[place].context ^ history.context : 0);
    };
    size_t slot = destinations[i], place = std::min<size_t>(slots[slot], fresh);
    while (__builtin_expect(differs(place), 0)) {
      slot = (slot + 1) & mask;
      place = std::min<size_t>(slots[slot], fresh);
    }
    slots[slot] = destinations[i] = place;
    fresh = std::max(fresh, place + 1);
  }
  places_.states.resize(fresh);
  if (kComposed) places_.histories.resize(fresh);
}

template <bool kComposed>
float Search<kComposed>::final_weight(size_t place) const {
  const float weight = graph_->final_weight(places_.states[place]);
  if (kComposed && weight < kInfinity)
    return weight + composer_->final_cost(places_.histories[place].context);
  return weight;
}

template <bool kComposed>
float Search<kComposed>::final_relative_cost() const {
  float best = kInfinity, best_final = kInfinity;
  for (size_t place = 0; place < places_.size(); ++place) {
    const float cost = newest_tokens()[place].cost;
    best = std::min(best, cost);
    best_final = std::min(best_final, cost + final_weight(place));
  }
  return best_final < kInfinity ? best_final - best : kInfinity;
}

template <bool kComposed>
BestPath* Search<kComposed>::best_path() {
  if (places_.size() == 0) return nullptr;
  best_path_.update(trellis_, *graph_);
  return &best_path_;
}

template <bool kComposed>
Lattice Search<kComposed>::lattice(bool use_finals, float beam) {
  if (!trellis_.is_open()) throw InputError("call begin() first");
  std::vector<float> finals(places_.size(), 0);
  for (size_t i = 0; use_finals && i < finals.size(); ++i) finals[i] = final_weight(i);
  return trellis_.lattice(finals, beams_.acoustic_scale, beam);
}

template class Search<false>;
template class Search<true>;

}  // namespace kjuicer
