// Moving a lattice's frames so that each arc holds one word, or one silence.
#pragma once

#include "lattice/lattice.h"

namespace kjuicer {

// A phone's place in a word, in the order of POSITIONS in word_times.py.
enum Position : int32_t { kNonword, kBegin, kEnd, kInternal, kSingleton };

struct TransitionKind {
  int32_t phone, position, is_final, is_self_loop;
};

struct AlignSettings {
  bool reorder;  // Whether a state's self-loops follow the transition out of it.
  int32_t silence_label, partial_word_label;
  size_t max_states, max_work;  // Work is counted in frames handled.
};

// In the order of Outcome in align_words.py.
enum class AlignOutcome { kAligned, kPartial, kMismatched, kTooLarge };

struct Aligned {
  Lattice lattice;
  AlignOutcome outcome;
};

// The lattice must be top-sorted and connected. `kinds` is indexed by transition-id.
Aligned align_words(const LatticeView& lattice, Span<TransitionKind> kinds,
                    const AlignSettings& settings);

}  // namespace kjuicer
