// A decoding graph, laid out for the search.
#pragma once

#include <vector>

#include "fst/fst.h"

namespace kjuicer {

// A state is named by the index of its first arc, times two, plus one if it has epsilon arcs.
// Its emitting arcs come first, and it always has one: an impossible arc stands in if need be.
using State = uint32_t;
inline uint32_t first_arc(State state) { return state >> 1; }
inline bool has_epsilons(State state) { return state & 1; }

struct Arc {
  static constexpr uint32_t kMostLeft = 255;

  State next;
  float weight;
  uint32_t pdf : 24;
  uint32_t left : 8;  // This arc and those of its kind after it in its state, up to kMostLeft.
};

struct Labels {
  int32_t input, word;
};

// The number of arcs of one kind that start at `arc`.
inline uint32_t run_length(const Arc* arc) {
  uint32_t skipped = 0;
  while (arc[skipped].left == Arc::kMostLeft) skipped += Arc::kMostLeft - 1;
  return skipped + arc[skipped].left;
}

// Never changes once built, so any number of searches can share it.
class Graph {
 public:
  // pdf_of_label[i] is the column of the scores for input label i. Throws on epsilon cycles.
  Graph(const FstView& fst, Span<int32_t> pdf_of_label);

  State start() const { return start_; }
  const Arc* arcs() const { return arcs_.data(); }
  const Labels* labels() const { return labels_.data(); }
  size_t num_arcs() const { return arcs_.size(); }
  size_t num_pdfs() const { return num_pdfs_; }
  float final_weight(State state) const;

 private:
  void add_arcs(Span<FstArc> arcs, bool emitting, const std::vector<State>& names,
                Span<int32_t> pdf_of_label);

  State start_;
  size_t num_pdfs_ = 1;
  std::vector<Arc> arcs_;
  std::vector<Labels> labels_;
  std::vector<std::pair<State, float>> finals_;  // Sorted.
};

}  // namespace kjuicer
