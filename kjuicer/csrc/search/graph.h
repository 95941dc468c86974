// A decoding graph, laid out for the search.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "fst/fst.h"
#include "search/word_sets.h"

namespace kjuicer {

// A state is named by the index of its first arc, times two, plus one if it has epsilon arcs.
// Its emitting arcs come first, and it always has one: an impossible arc stands in if need be.
// A run of over kShortRun arcs of one kind is sorted by weight, so that a search can stop early.
using State = uint32_t;
inline uint32_t first_arc(State state) { return state >> 1; }
inline bool has_epsilons(State state) { return state & 1; }

struct Arc {
  static constexpr uint32_t kShortRun = 4, kMostLeft = 255, kMostPdfs = 1 << 22;

  State next;
  float weight;
  uint32_t pdf : 22;
  uint32_t enters_model : 1;  // It starts a phone.
  uint32_t has_event : 1;
  uint32_t left : 8;  // This arc and those of its kind after it in its state, up to kMostLeft.
};

struct Labels {
  int32_t input;
  // What a language model must know of the arc: a word, or the complement of the set of words
  // ahead if the arc changes that, or else 0.
  int32_t event;

  int32_t word() const { return event > 0 ? event : 0; }
};

// The number of arcs of one kind that start at `arc`.
inline uint32_t run_length(const Arc* arc) {
  uint32_t skipped = 0;
  while (arc[skipped].left == Arc::kMostLeft) skipped += Arc::kMostLeft - 1;
  return skipped + arc[skipped].left;
}

// What each input label means.
struct InputLabels {
  Span<int32_t> pdfs;          // The column of the scores.
  Span<uint8_t> enters_model;  // May be empty.
};

// Never changes once built, so any number of searches can share it.
class Graph {
 public:
  // Throws on epsilon cycles. `look_ahead` is for a graph with no grammar in it.
  Graph(const FstView& fst, const InputLabels& inputs, bool look_ahead);

  // A copy whose event arcs weigh more, by `hint(set of the source state, event)`.
  Graph with_hints(const std::function<float(uint32_t, int32_t)>& hint) const;

  State start() const { return start_; }
  const Arc* arcs() const { return arcs_.data(); }
  const Labels* labels() const { return labels_.data(); }
  size_t num_pdfs() const { return num_pdfs_; }
  float final_weight(State state) const;
  const WordSets* word_sets() const { return word_sets_.get(); }
  // An arc's weight without its hint.
  float true_weight(uint32_t arc) const {
    return true_weights_.empty() ? arcs_[arc].weight : true_weights_[arc];
  }

 private:
  void add_arc(const FstArc& arc, State next, size_t left, int32_t event,
               const InputLabels& inputs);
  void sort_long_runs();

  State start_;
  size_t num_pdfs_ = 1;
  std::vector<Arc> arcs_;
  std::vector<Labels> labels_;
  std::vector<std::pair<State, float>> finals_;  // Sorted.
  std::shared_ptr<const WordSets> word_sets_;
  std::vector<uint32_t> source_sets_;  // By arc.
  std::vector<float> true_weights_;
};

}  // namespace kjuicer
