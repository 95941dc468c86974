// Whether an arc survives, and whether its state is new, are coin flips to a branch predictor. So
// a frame passes in batches through short loops that do not branch on them. Each loop also knows
// early where it will store, since many servers let no load overtake a store to an unknown address.
#include "search/search.h"

namespace kjuicer {
namespace {

constexpr size_t kBatch = 128;  // Tokens in flight at once; they stay in the first-level cache.

template <class Take>
inline void for_bits(uint64_t bits, Take take) {
  for (; bits; bits &= bits - 1) take(__builtin_ctzll(bits));
}

// Calls `take(i)` for each i below `count` that passes `test`, with one hard branch in 64.
template <class Test, class Take>
inline void select(size_t count, Test test, Take take) {
  for (size_t first = 0; first < count; first += 64) {
    uint64_t passed = 0;
    for (size_t i = std::min<size_t>(count - first, 64); i-- > 0;)
      passed = 2 * passed + test(first + i);
    for_bits(passed, [&](size_t i) { take(first + i); });
  }
}

}  // namespace

template <class Place>
Search<Place>::Search(Source source) {
  if constexpr (kComposed) {
    graph_ = source->graph;
    composer_.emplace(std::move(source));
  } else {
    graph_ = std::move(source);
  }
}

template <class Place>
void Search<Place>::begin(const Beams& beams) {
  beams_ = beams;
  trellis_.reset(beams.lattice_beam);
  best_path_.reset();
  Place start{};
  start.state = graph_->start();
  if constexpr (kComposed) start.context = composer_->begin();
  table_.clear();
  table_.open_frame(1);
  table_.find_or_add(start.key(), table_.home(start.key()), 0, 0);
  trellis_.tokens.push_back({0, kNone});
  places_.resize(0);
  places_.push_back(start);
  follow_epsilons(beams.beam);
}

template <class Place>
void Search<Place>::advance(const float* scores, size_t num_frames, size_t width) {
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

template <class Place>
void Search<Place>::step(const float* scores) {
  if (trellis_.is_sweep_due()) {
    trellis_.sweep();
    table_.clear();
  }
  if (places_.size() == 0) return trellis_.open_frame(0);
  const uint32_t start = trellis_.newest_frame_start();
  const Span<Token> tokens{&trellis_.tokens[start], places_.size()};
  const Cutoff cutoff = pruner_.cutoff(tokens, beams_);
  model_end_cutoff_ = tokens[cutoff.best].cost + beams_.model_end_beam;

  // Costs restart from zero in each frame, which keeps their precision in long utterances.
  const float offset = -tokens[cutoff.best].cost, scale = beams_.acoustic_scale;
  frame_costs_.resize(graph_->num_pdfs());
  for (size_t pdf = 0; pdf < frame_costs_.size(); ++pdf) {
    const float score = scale * scores[pdf];
    frame_costs_[pdf] = score < kLargestMagnitude ? offset - score : kInfinity;
  }
  lowest_frame_cost_ = *std::min_element(frame_costs_.begin(), frame_costs_.end());
  table_.open_frame(tokens.size);
  trellis_.open_frame(offset);
  old_places_.swap(places_);
  places_.resize(0);

  // The best token's arcs give a first bound.
  const Place* places = old_places_.data();
  active_.resize(tokens.size);
  Move* active = active_.data();
  active[0] = {start + cutoff.best, first_arc(places[cutoff.best].state)};
  active_.resize(1);
  size_t next = 0;
  float best = lowest_cost(extend<true>(next, kInfinity), kInfinity);

  size_t num_active = 0;
  select(
      tokens.size, [&](size_t i) { return tokens[i].cost <= cutoff.cost; },
      [&](uint32_t i) { active[num_active++] = {start + i, first_arc(places[i].state)}; });
  active_.resize(num_active);
  for (next = 0; next < num_active;) {
    const size_t count = extend<true>(next, best + cutoff.next_beam);
    best = lowest_cost(count, best);
    add_tokens(count);
  }
  follow_epsilons(best + cutoff.next_beam);
}

// In rounds: each extends the tokens that the one before made or improved.
template <class Place>
void Search<Place>::follow_epsilons(float cutoff) {
  const uint32_t start = trellis_.newest_frame_start();
  const Arc* arcs = graph_->arcs();
  queue_.resize(0);
  select(
      places_.size(), [&](size_t i) { return has_epsilons(places_[i].state); },
      [&](uint32_t i) { queue_.push_back(i); });
  expanded_at_.clear();
  for (size_t round = 1; queue_.size() > 0; ++round) {
    if (round % 1024 == 0) check_interrupt();
    expanded_at_.resize(places_.size(), cutoff);
    active_.resize(0);
    for (size_t i = 0; i < queue_.size(); ++i) {
      const uint32_t index = queue_[i];
      const float cost = trellis_.tokens[start + index].cost;
      if (!(cost < expanded_at_[index])) continue;
      expanded_at_[index] = cost;
      active_.push_back({start + index, first_arc(places_[index].state)});
      __builtin_prefetch(arcs + first_arc(places_[index].state));
    }
    for (size_t i = 0; i < active_.size(); ++i) active_[i].arc += run_length(arcs + active_[i].arc);
    queue_.resize(0);
    for (size_t next = 0; next < active_.size();) {
      const size_t count = extend<false>(next, cutoff);
      add_tokens(count);
      select(
          count, [&](size_t i) { return has_epsilons(candidates_[i].place.state); },
          [&](size_t i) { queue_.push_back(destinations_[i] - start); });
    }
  }
}

// Makes candidates of the next batch of active tokens, and returns how many are below the cutoff.
template <class Place>
template <bool kEmitting>
size_t Search<Place>::extend(size_t& next_active, float cutoff) {
  float loose = cutoff - std::min(beams_.word_penalty, 0.f);  // Before a word's costs are known.
  if constexpr (kComposed) loose += composer_->most_gain();
  const size_t num_moves = list_moves(next_active, loose - (kEmitting ? lowest_frame_cost_ : 0));
  const bool has_extras = beams_.model_end_beam < kInfinity || beams_.word_penalty != 0;
  const size_t count = has_extras ? score_moves<kEmitting, true>(num_moves, cutoff, loose)
                                  : score_moves<kEmitting, false>(num_moves, cutoff, loose);
  return kComposed ? apply_models(count, cutoff) : count;
}

template <class Place>
size_t Search<Place>::list_moves(size_t& next_active, float limit) {
  const Arc* arcs = graph_->arcs();
  const Move* active = active_.data() + next_active;
  const size_t size = std::min(kBatch, active_.size() - next_active);
  next_active += size;
  const size_t ahead = std::min(size, active_.size() - next_active);
  uint32_t lengths[kBatch];
  size_t total = 0;
  for (size_t i = 0; i < size; ++i) {
    if (i < ahead) __builtin_prefetch(arcs + active[size + i].arc);
    total += lengths[i] = run_length(arcs + active[i].arc);
  }
  Move *const first = moves_.make_room(total + Arc::kShortRun), *out = first;
  uint32_t long_runs[kBatch], num_long = 0;
  for (size_t i = 0; i < size; ++i) {
    const auto [src, arc] = active[i];
    for (uint32_t j = 0; j < Arc::kShortRun; ++j) out[j] = {src, arc + j};
    out += std::min(lengths[i], Arc::kShortRun);
    long_runs[num_long] = i;
    num_long += lengths[i] > Arc::kShortRun;
  }
  for (uint32_t i : Span<uint32_t>{long_runs, num_long}) {
    const auto [src, arc] = active[i];
    const float room = limit - trellis_.tokens[src].cost;
    for (uint32_t a = arc + Arc::kShortRun, end = arc + lengths[i];
         a < end && !(arcs[a].weight > room); ++a)
      *out++ = {src, a};
  }
  return out - first;
}

// The extras are model-end pruning and the word penalty.
// Moves that the models must judge go to events_, and the others straight to candidates_.
template <class Place>
template <bool kEmitting, bool kExtras>
size_t Search<Place>::score_moves(size_t count, float cutoff, float loose) {
  const Arc* arcs = graph_->arcs();
  const Token* tokens = trellis_.tokens.data();
  const float* frame_costs = frame_costs_.data();
  const Move* moves = moves_.data();
  const Place* places = kEmitting ? old_places_.data() : places_.data();
  const uint32_t start = trellis_.newest_frame_start() - (kEmitting ? old_places_.size() : 0);
  const float model_end_cutoff = model_end_cutoff_;
  const float penalty = kComposed ? 0 : beams_.word_penalty;  // Else apply_models adds it.
  auto weight = [&](const Arc& arc) {
    return kExtras && arc.has_event ? arc.weight + penalty : arc.weight;
  };
  if (kComposed) cutoff = loose;
  events_.resize(0);
  Candidate *const first = candidates_.make_room(count + 1), *out = first;
  Candidate *const first_event = events_.make_room(kComposed ? count : 0), *event = first_event;
  for (; count > 0; count -= std::min<size_t>(count, 64), moves += 64) {
    float costs[64];
    uint64_t passed = 0, has_event = 0;
    for (size_t i = std::min<size_t>(count, 64); i-- > 0;) {
      const Arc& arc = arcs[moves[i].arc];
      const float before = tokens[moves[i].src].cost;
      const float cost = costs[i] =
          before + weight(arc) + (kEmitting ? frame_costs[arc.pdf] : -0.f);
      const bool is_cut = kExtras && arc.enters_model & (before > model_end_cutoff);
      passed = 2 * passed + ((cost < cutoff) & !is_cut);
      has_event = 2 * has_event + (kComposed && arc.has_event);
    }
    auto candidate = [&](size_t i) {
      const Arc& arc = arcs[moves[i].arc];
      Place place = kComposed ? places[moves[i].src - start] : Place();
      place.state = arc.next;
      return Candidate{moves[i], costs[i], weight(arc), place};
    };
    for_bits(passed & ~has_event, [&](size_t i) { *out++ = candidate(i); });
    for_bits(passed & has_event, [&](size_t i) {
      __builtin_prefetch(graph_->labels() + moves[i].arc);
      *event++ = candidate(i);
    });
  }
  events_.resize(event - first_event);
  return out - first;
}

// Adds the events that survive the models' costs to the `count` candidates.
template <class Place>
size_t Search<Place>::apply_models(size_t count, float cutoff) {
  if constexpr (kComposed) {
    Candidate* events = events_.data();
    Query* queries = queries_.make_room(events_.size());
    for (size_t i = 0; i < events_.size(); ++i) {
      const int32_t event = graph_->labels()[events[i].move.arc].event;
      const float penalty = event > 0 ? beams_.word_penalty : 0;
      queries[i] = {event, graph_->true_weight(events[i].move.arc) + penalty,
                    composer_->slot(events[i].place.context, event)};
      __builtin_prefetch(queries[i].slot);
    }
    auto apply = [&](size_t i, const Composer::Transition& taken) {
      Candidate& event = events[i];
      const float weight =
          queries[i].weight + taken.cost + (taken.potential - event.place.potential);
      event.cost += weight - event.weight;
      event.weight = weight;
      event.place = {event.place.state, taken.context, taken.potential};
    };
    // What the cache lacks waits, while the memory that it needs is fetched.
    misses_.resize(0);
    for (size_t i = 0; i < events_.size(); ++i) {
      if (queries[i].slot->answers(events[i].place.context, queries[i].event)) {
        apply(i, *queries[i].slot);
      } else {
        composer_->prefetch(events[i].place.context, queries[i].event);
        misses_.push_back(i);
      }
    }
    const Span<uint32_t> misses{misses_.data(), misses_.size()};
    for (uint32_t i : misses) composer_->prefetch_more(events[i].place.context, queries[i].event);
    for (uint32_t i : misses)
      apply(i, composer_->take(events[i].place.context, queries[i].event, queries[i].slot));
    Candidate* candidates = candidates_.data();
    select(
        events_.size(), [&](size_t i) { return events[i].cost < cutoff; },
        [&](size_t i) { candidates[count++] = events[i]; });
  }
  return count;
}

template <class Place>
float Search<Place>::lowest_cost(size_t count, float bound) const {
  for (size_t i = 0; i < count; ++i) bound = std::min(bound, candidates_[i].cost);
  return bound;
}

template <class Place>
void Search<Place>::add_tokens(size_t count) {
  const uint32_t start = trellis_.newest_frame_start();
  if (table_.reserve(places_.size() + count)) {
    for (uint32_t i = 0; i < places_.size(); ++i)
      table_.find_or_add(places_[i].key(), table_.home(places_[i].key()), start, start + i);
  }
  const Candidate* candidates = candidates_.data();
  uint32_t* destinations = destinations_.make_room(count);
  const uint32_t first_fresh = trellis_.tokens.size(), first_link = trellis_.links.size();
  trellis_.links.resize(first_link + count);
  Link* links = trellis_.links.data() + first_link;
  for (size_t i = 0; i < count; ++i) destinations[i] = table_.home(candidates[i].place.key());
  uint32_t fresh = first_fresh;
  for (size_t i = 0; i < count; ++i) {
    destinations[i] = table_.find_or_add(candidates[i].place.key(), destinations[i], start, fresh);
    // The trellis is far larger than the cache, and this loop leaves the memory idle.
    __builtin_prefetch(links + i, 1);
    __builtin_prefetch(trellis_.tokens.data() + fresh, 1);
    fresh += destinations[i] == fresh;
  }

  trellis_.tokens.resize(fresh);
  places_.resize(fresh - start);
  Token* tokens = trellis_.tokens.data();
  Place* places = places_.data();
  std::fill(tokens + first_fresh, tokens + fresh, Token{kInfinity, kNone});
  for (size_t i = 0; i < count; ++i) {
    const Candidate& candidate = candidates[i];
    const uint32_t dst = destinations[i];
    const Token old = tokens[dst];
    tokens[dst] = {std::min(candidate.cost, old.cost), uint32_t(first_link + i)};
    places[dst - start] = candidate.place;
    links[i] = {candidate.move.src, candidate.move.arc, candidate.cost, candidate.weight, old.link};
  }
}

template <class Place>
float Search<Place>::final_weight(const Place& place) const {
  const float weight = graph_->final_weight(place.state);
  if constexpr (kComposed) return weight + composer_->final_cost(place.context);
  return weight;
}

template <class Place>
float Search<Place>::final_relative_cost() const {
  float best = kInfinity, best_final = kInfinity;
  for (size_t i = 0; i < places_.size(); ++i) {
    const float cost = trellis_.tokens[trellis_.newest_frame_start() + i].cost;
    best = std::min(best, cost);
    best_final = std::min(best_final, cost + final_weight(places_[i]));
  }
  return best_final < kInfinity ? best_final - best : kInfinity;
}

template <class Place>
BestPath* Search<Place>::best_path() {
  if (places_.size() == 0) return nullptr;
  best_path_.update(trellis_, graph_->labels());
  return &best_path_;
}

template <class Place>
Lattice Search<Place>::lattice(bool use_finals, float beam) {
  if (!trellis_.is_open()) throw InputError("call begin() first");
  std::vector<float> finals(places_.size(), 0);
  for (size_t i = 0; use_finals && i < finals.size(); ++i) finals[i] = final_weight(places_[i]);
  return trellis_.lattice(finals, graph_->labels(), beams_.acoustic_scale, beam);
}

template class Search<StaticPlace>;
template class Search<ComposedPlace>;

}  // namespace kjuicer
