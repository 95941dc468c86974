#include "search/kernels.h"

namespace kjuicer {
namespace {

float frame_costs(Span<float> scores, float scale, float offset, float* costs) {
  float lowest = kInfinity;
  for (size_t pdf = 0; pdf < scores.size; ++pdf) {
    costs[pdf] = frame_cost(scores[pdf], scale, offset);
    lowest = std::min(lowest, costs[pdf]);
  }
  return lowest;
}

CostRange cost_range(Span<Token> tokens) {
  CostRange range{tokens[0].cost, tokens[0].cost, 0};
  for (uint32_t i = 1; i < tokens.size; ++i) {
    if (tokens[i].cost < range.lowest) range = {tokens[i].cost, range.highest, i};
    if (tokens[i].cost > range.highest) range.highest = tokens[i].cost;
  }
  return range;
}

// Here and below, each entry is written whether it is wanted or not. Only a wanted one moves the
// end of the list, so the next overwrites the others, and no branch depends on a cost.
void select(Span<Token> tokens, uint32_t first, const State* states, State state_bits, float cutoff,
            Moves& active) {
  size_t size = 0;
  for (uint32_t i = 0; i < tokens.size; ++i) {
    const bool is_wanted = (tokens[i].cost <= cutoff) & ((states[i] & state_bits) == state_bits);
    active.arc[size] = first_arc(states[i]);
    active.src[size] = first + i;
    active.cost[size] = tokens[i].cost;
    size += is_wanted;
  }
  active.size = size;
}

template <bool kComposed>
float score_as(Batch& batch, const MoveRules rules, Candidates& candidates, Candidates* events) {
  Moves &moves = batch.moves, &long_runs = batch.long_runs;
  const size_t size = moves.size, num_leading = batch.num_leading;
  size_t num_candidates = 0, num_events = kComposed ? events->size : 0, num_next = 0, num_long = 0;
  for (size_t i = 0; i < size; ++i) {
    const uint32_t src = moves.src[i], number = moves.arc[i];
    const Arc arc = rules.arcs[number];
    const float before = moves.cost[i], weight = arc.weight + rules.word_penalty * arc.has_event;
    const float cost = before + weight + rules.frame_costs[arc.pdf];
    const bool is_allowed = !(arc.enters_model & (before > rules.model_end_cutoff));
    const bool is_event = kComposed && arc.has_event;
    auto write_candidate = [&](Candidates& list, size_t at) {
      list.src[at] = src;
      list.arc[at] = number;
      list.cost[at] = cost;
      list.state[at] = arc.next;
      if (kComposed) list.weight[at] = weight;
    };
    write_candidate(candidates, num_candidates);
    num_candidates += is_allowed & !is_event & (cost < rules.cutoff);
    if (kComposed) write_candidate(*events, num_events);
    num_events += is_allowed & is_event & (cost < rules.event_cutoff);

    auto write_move = [&](Moves& list, size_t at, uint32_t with_arc) {
      list.src[at] = src;
      list.arc[at] = with_arc;
      list.cost[at] = before;
    };
    if (i >= num_leading) continue;
    if (arc.left > Arc::kShortRun) {
      write_move(long_runs, num_long++, number);
    } else {
      write_move(moves, num_next, number + 1);
      num_next += arc.left > 1;
    }
  }
  candidates.size = num_candidates;
  if (kComposed) events->size = num_events;
  moves.size = num_next;
  long_runs.size = num_long;

  float lowest = kInfinity;
  for (size_t i = 0; i < num_candidates; ++i) lowest = std::min(lowest, candidates.cost[i]);
  return lowest;
}

float score(Batch& batch, const MoveRules& rules, Candidates& candidates, Candidates* events) {
  return events ? score_as<true>(batch, rules, candidates, events)
                : score_as<false>(batch, rules, candidates, events);
}

void link(const Candidates& candidates, const History* histories, int shift, Link* links,
          uint32_t* homes) {
  for (size_t i = 0; i < candidates.size; ++i) {
    __builtin_prefetch(links + i + kLinksAhead, 1);
    links[i] = {candidates.src[i], candidates.arc[i], candidates.cost[i], kNone};
    homes[i] = TokenTable::hash(candidates.state[i], histories ? histories[i].context : 0) >> shift;
  }
}

constexpr Kernels kPlainKernels{frame_costs, cost_range, select, score, link};

}  // namespace

const Kernels& kernels() {
#if KJUICER_X86
  if (simd() == Simd::kAvx512) return kAvx512Kernels;
  if (simd() == Simd::kAvx2) return kAvx2Kernels;
#endif
  return kPlainKernels;
}

}  // namespace kjuicer
