// A deterministic automaton with failure arcs, as flat arrays; see kjuicer/lm/backoff.py.
#pragma once

#include <algorithm>
#include <vector>

#include "common.h"

namespace kjuicer {

struct LmStep {
  float cost;  // Infinite if the word is impossible; then `next` is -1.
  int32_t next;
};

struct BackoffLmView {
  int32_t start;
  // If set, a state with no back-off takes every word that it has no arc for, free, and stays.
  bool accepts_any;
  Span<uint32_t> first_arcs;     // The arcs of state s are first_arcs[s]..first_arcs[s + 1].
  Span<int32_t> backoff_states;  // Lower than the state's own number; -1 for none.
  Span<float> backoff_costs;
  Span<float> final_costs;  // With back-off resolved; infinite where no sentence can end.
  Span<int32_t> words;      // Rising within a state.
  Span<float> costs;        // Finite.
  Span<int32_t> next_states;

  size_t num_states() const { return final_costs.size; }

  // The state's own arc for a word, or kNone.
  uint32_t find(int32_t state, int32_t word) const {
    const int32_t* at = words.data + first_arcs[state];
    uint32_t size = first_arcs[state + 1] - first_arcs[state];
    if (size == 0) return kNone;
    for (; size > 1; size -= size / 2) at += at[size / 2] <= word ? size / 2 : 0;
    return *at == word ? uint32_t(at - words.data) : kNone;
  }

  // Takes a word, backing off only as far as the first state that has it.
  LmStep step(int32_t state, int32_t word) const {
    for (float cost = 0;; state = backoff_states[state]) {
      if (const uint32_t arc = find(state, word); arc != kNone)
        return {cost + costs[arc], next_states[arc]};
      if (backoff_states[state] < 0)
        return accepts_any ? LmStep{cost, state} : LmStep{kInfinity, -1};
      cost += backoff_costs[state];
    }
  }

  // Throws unless the arrays' lengths agree and the start exists. It takes constant time.
  void check_sizes() const;
  // Throws unless all that is said above holds.
  void check() const;
};

struct LmArcs {
  std::vector<uint32_t> first_arcs;
  std::vector<int32_t> words;
  std::vector<float> costs;
  std::vector<int32_t> next_states;
};

// The arcs with word w renumbered as new_words[w], sorted again. Arcs whose word has a negative
// entry, or none, are dropped.
LmArcs relabel(const BackoffLmView& lm, Span<int32_t> new_words);

}  // namespace kjuicer
