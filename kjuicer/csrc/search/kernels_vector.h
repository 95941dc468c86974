// The kernels of kernels.cc, over many lanes at once. This is the body of kernels_avx2.cc and of
// kernels_avx512.cc, which include it inside a namespace after they have defined:
//
//   KJUICER_VECTOR       the attribute that allows their instructions
//   kLanes               how many lanes a vector has
//   Floats, Ints         vectors, which C++'s operators work on lane by lane
//   less, at_most        comparisons, which give a mask: a number with one bit for each lane
//   is_negative          the mask of the lanes' highest bits
//   Packer               made from a mask; stores the chosen lanes of a vector side by side
//   first_fields         a vector, from kLanes rows of two fields
//   transposed           four vectors, from kLanes rows of four fields
//   store_rows           the reverse of that
//
// There is no gather instruction here: on many servers it is slower than separate loads.

static_assert(kLanes <= Buffer<float>::kSpare);

constexpr size_t kCacheLine = 64;

template <class Vector, class T>
KJUICER_VECTOR inline Vector load(const T* values) {
  Vector vector;
  std::memcpy(&vector, values, sizeof vector);
  return vector;
}

KJUICER_VECTOR inline Floats all(float value) { return value - Floats{}; }

KJUICER_VECTOR inline Ints lane_numbers() {
  static constexpr uint32_t kNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load<Ints>(kNumbers);
}

// The lanes before the `end` of a list, if the first lane holds entry `first`.
inline uint32_t used_lanes(ptrdiff_t first, ptrdiff_t end) {
  return (1u << std::clamp<ptrdiff_t>(end - first, 0, kLanes)) - 1;
}

KJUICER_VECTOR inline Floats lower(Floats a, Floats b) { return a < b ? a : b; }

KJUICER_VECTOR inline float lowest_lane(Floats values) {
  float lowest = values[0];
  for (size_t lane = 1; lane < kLanes; ++lane) lowest = std::min(lowest, values[lane]);
  return lowest;
}

KJUICER_VECTOR float frame_costs(Span<float> scores, float scale, float offset, float* costs) {
  Floats low = all(kInfinity);
  size_t pdf = 0;
  for (; pdf + kLanes <= scores.size; pdf += kLanes) {
    const Floats scaled = scale * load<Floats>(&scores[pdf]);
    const Floats cost = scaled < kLargestMagnitude ? offset - scaled : all(kInfinity);
    std::memcpy(costs + pdf, &cost, sizeof cost);
    low = lower(low, cost);
  }
  float lowest = lowest_lane(low);
  for (; pdf < scores.size; ++pdf)
    lowest = std::min(lowest, costs[pdf] = frame_cost(scores[pdf], scale, offset));
  return lowest;
}

KJUICER_VECTOR CostRange cost_range(Span<Token> tokens) {
  Floats low = all(tokens[0].cost), negated_high = -low;
  size_t i = 0;
  for (; i + kLanes <= tokens.size; i += kLanes) {
    const Floats costs = first_fields(&tokens[i]);
    low = lower(low, costs);
    negated_high = lower(negated_high, -costs);
  }
  float lowest = lowest_lane(low), highest = -lowest_lane(negated_high);
  for (; i < tokens.size; ++i) {
    lowest = std::min(lowest, tokens[i].cost);
    highest = std::max(highest, tokens[i].cost);
  }
  for (uint32_t first = 0; first < tokens.size; first += kLanes) {
    const uint32_t found = at_most(first_fields(&tokens[first]), all(lowest));
    if (found) return {lowest, highest, first + __builtin_ctz(found)};
  }
  return {lowest, highest, 0};
}

// Appends to Moves. It holds the columns' addresses, so that they can stay in registers.
struct MoveWriter {
  uint32_t *src, *arc;
  float* cost;
  size_t size = 0;

  explicit MoveWriter(Moves& list)
      : src(list.src.data()), arc(list.arc.data()), cost(list.cost.data()) {}

  KJUICER_VECTOR void add(uint32_t lanes, Ints sources, Ints arcs, Floats costs) {
    const Packer packer(lanes);
    packer.store(src + size, sources);
    packer.store(arc + size, arcs);
    packer.store(cost + size, Ints(costs));
    size += __builtin_popcount(lanes);
  }
};

KJUICER_VECTOR void select(Span<Token> tokens, uint32_t first, const State* states,
                           State state_bits, float cutoff, Moves& active) {
  MoveWriter writer(active);
  for (uint32_t i = 0; i < tokens.size; i += kLanes) {
    const Ints names = load<Ints>(states + i), first_arcs = names >> 1;
    const Floats costs = first_fields(&tokens[i]);
    const uint32_t wanted = at_most(costs, all(cutoff)) &
                            is_negative(Ints((names & state_bits) == state_bits)) &
                            used_lanes(i, tokens.size);
    writer.add(wanted, first + i + lane_numbers(), first_arcs, costs);
  }
  active.size = writer.size;
}

// The three fields of an arc, and the frame's cost for it in place of the four bytes that follow.
struct ArcRow {
  const Arc* arcs;
  const float* frame_costs;
  const uint32_t* numbers;

  KJUICER_VECTOR __m128 operator()(size_t lane) const {
    const Arc* arc = arcs + numbers[lane];
    const __m128 fields = _mm_loadu_ps(reinterpret_cast<const float*>(arc));
    return _mm_blend_ps(_mm_broadcast_ss(frame_costs + arc->pdf), fields, 0b0111);
  }
};

// As MoveWriter, for Candidates.
template <bool kHasWeights>
struct CandidateWriter {
  uint32_t *src, *arc, *state;
  float *cost, *weight;
  size_t size = 0;

  explicit CandidateWriter(Candidates& list)
      : src(list.src.data()),
        arc(list.arc.data()),
        state(list.state.data()),
        cost(list.cost.data()),
        weight(list.weight.data()) {}

  KJUICER_VECTOR void add(uint32_t lanes, Ints sources, Ints arcs, Ints states, Floats costs,
                          Floats weights) {
    const Packer packer(lanes);
    packer.store(src + size, sources);
    packer.store(arc + size, arcs);
    packer.store(state + size, states);
    packer.store(cost + size, Ints(costs));
    if (kHasWeights) packer.store(weight + size, Ints(weights));
    size += __builtin_popcount(lanes);
  }
};

template <bool kComposed>
KJUICER_VECTOR float score_as(Batch& batch, const MoveRules rules, Candidates& candidates,
                              Candidates& events) {
  const size_t size = batch.moves.size, num_leading = batch.num_leading;
  // The next moves replace those that have been read.
  MoveWriter moves(batch.moves), to_long_runs(batch.long_runs);
  CandidateWriter<kComposed> to_candidates(candidates), to_events(events);
  if (kComposed) to_events.size = events.size;
  // The lanes past the end get a move that no cutoff lets through.
  std::fill_n(moves.arc + size, kLanes, 0);
  std::fill_n(moves.cost + size, kLanes, kInfinity);
  for (size_t i = 0; i < size; i += kLanes) {
    const auto [next, own_weight, flags, heard] =
        transposed(ArcRow{rules.arcs, rules.frame_costs, moves.arc + i});
    // A shift brings a flag to the highest bit.
    const Ints event_flag = Ints(flags) << (31 - Arc::kHasEventBit);
    const Ints entry_flag = Ints(flags) << (31 - Arc::kEntersModelBit);
    const Floats before = load<Floats>(moves.cost + i);
    const Floats weight = own_weight + (event_flag >> 31 ? all(rules.word_penalty) : Floats{});
    const Floats cost = before + weight + heard;
    const uint32_t barred = is_negative(entry_flag) & less(all(rules.model_end_cutoff), before);
    const uint32_t is_event = kComposed ? is_negative(event_flag) : 0;
    const Ints src = load<Ints>(moves.src + i), arc = load<Ints>(moves.arc + i);
    to_candidates.add(less(cost, all(rules.cutoff)) & ~barred & ~is_event, src, arc, Ints(next),
                      cost, weight);
    if (kComposed)
      to_events.add(less(cost, all(rules.event_cutoff)) & ~barred & is_event, src, arc, Ints(next),
                    cost, weight);

    const Ints left = Ints(flags) >> Arc::kLeftBit;
    const uint32_t leads = used_lanes(i, num_leading) & is_negative(1 - left);
    const uint32_t is_long = is_negative(Arc::kShortRun - left);
    moves.add(leads & ~is_long, src, arc + 1, before);
    to_long_runs.add(leads & is_long, src, arc, before);
  }
  candidates.size = to_candidates.size;
  if (kComposed) events.size = to_events.size;
  batch.moves.size = moves.size;
  batch.long_runs.size = to_long_runs.size;

  std::fill_n(to_candidates.cost + to_candidates.size, kLanes, kInfinity);
  Floats low = all(kInfinity);
  for (size_t i = 0; i < to_candidates.size; i += kLanes)
    low = lower(low, load<Floats>(to_candidates.cost + i));
  return lowest_lane(low);
}

float score(Batch& batch, const MoveRules& rules, Candidates& candidates, Candidates* events) {
  return events ? score_as<true>(batch, rules, candidates, *events)
                : score_as<false>(batch, rules, candidates, candidates);
}

KJUICER_VECTOR void link(const Candidates& candidates, const History* histories, int shift,
                         Link* links, uint32_t* homes) {
  const uint32_t *const src = candidates.src.data(), *const arc = candidates.arc.data();
  const State* const states = candidates.state.data();
  const float* const costs = candidates.cost.data();
  for (size_t i = 0, size = candidates.size; i < size; i += kLanes) {
    for (size_t j = 0; j < kLanes; j += kCacheLine / sizeof(Link))
      __builtin_prefetch(links + i + j + kLinksAhead, 1);
    store_rows(links + i,
               {load<Floats>(src + i), load<Floats>(arc + i), load<Floats>(costs + i), Floats{}});
    const Ints contexts = histories ? Ints(first_fields(histories + i)) : Ints{};
    const Ints home = (load<Ints>(states + i) * TokenTable::kStateFactor +
                       contexts * TokenTable::kContextFactor) >>
                      shift;
    std::memcpy(homes + i, &home, sizeof home);
  }
}
