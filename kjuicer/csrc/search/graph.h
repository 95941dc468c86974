// A decoding graph, laid out for the search.
#pragma once

#include <algorithm>
#include <cstring>
#include <functional>
#include <memory>
#include <vector>

#include "search/word_sets.h"

namespace kjuicer {

// A state is named by the index of its first arc, times two, plus one if it has epsilon arcs.
// Its emitting arcs come first, and it always has one: an impossible arc stands in if need be.
// A run of over kShortRun arcs of one kind is sorted by weight, so that a search can stop early.
using State = uint32_t;
constexpr State kHasEpsilons = 1;
inline uint32_t first_arc(State state) { return state >> 1; }
inline bool has_epsilons(State state) { return state & kHasEpsilons; }

struct Arc {
  static constexpr uint32_t kShortRun = 4, kMostLeft = 255, kMostPdfs = 1 << 22;
  static constexpr int kEntersModelBit = 22, kHasEventBit = 23,
                       kLeftBit = 24;  // Of the third word, on x86.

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

struct Final {
  State state;
  float weight;
};

// Never changes once built, so any number of searches can share it.
class Graph {
 public:
  // Flat arrays with no pointers in them, so that a file can hold them. Raise the version in
  // search/graph_layout.py when they change.
  struct Layout {
    State start;
    size_t num_pdfs;
    Span<Arc> arcs;  // The last is a spare, since a kernel reads a little past an arc.
    Span<Labels> labels;
    Span<Final> finals;  // Sorted.
  };
  // Of a graph with no grammar in it.
  struct LookAhead {
    std::shared_ptr<const WordSets> word_sets;
    std::vector<uint32_t> source_sets;  // By arc.
  };
  // What a composed search needs of an arc that has an event.
  struct Event {
    int32_t label;  // As Labels::event.
    float weight;   // Without its hint.
  };

  // The layout's arrays must outlive the graph.
  Graph(const Layout& layout, LookAhead look_ahead)
      : layout_(layout), look_ahead_(std::move(look_ahead)) {}

  // What an arc with an event weighs more in a copy: `hint` until the models have been asked, and
  // then `share`. If it does not `ask`, it is no longer an event, and keeps its hint.
  struct Reweighing {
    float hint, share;
    bool asks;
  };
  // A copy by `reweigh(set of the source state, event)`.
  Graph with_hints(const std::function<Reweighing(uint32_t, int32_t)>& reweigh) const;

  State start() const { return layout_.start; }
  const Arc* arcs() const { return layout_.arcs.data; }
  size_t num_pdfs() const { return layout_.num_pdfs; }
  float final_weight(State state) const;
  const WordSets* word_sets() const { return look_ahead_.word_sets.get(); }
  Labels labels(uint32_t arc) const { return hinted_ ? hinted_[arc].labels : layout_.labels[arc]; }
  Event event(uint32_t arc) const {
    if (hinted_) return {hinted_[arc].labels.event, hinted_[arc].true_weight};
    return {layout_.labels[arc].event, layout_.arcs[arc].weight};
  }
  void prefetch_event(uint32_t arc) const {
    if (hinted_) return __builtin_prefetch(&hinted_[arc].true_weight);
    __builtin_prefetch(&layout_.labels[arc]);
  }

 private:
  struct HintedLabels {
    Labels labels;
    float true_weight;
  };

  Layout layout_;
  std::shared_ptr<const void> storage_;  // Of a copy with hints.
  LookAhead look_ahead_;
  const HintedLabels* hinted_ = nullptr;  // With hints, these replace the layout's labels.
};

// Sorts the arcs of a long run by weight, equal ones in their order. Each has an item that goes
// with it. Every `left` stays where it is.
template <class Item>
class RunSorter {
 public:
  void sort(Arc* arcs, Item* items, uint32_t length) {
    keys_.resize(length);
    for (uint32_t i = 0; i < length; ++i) keys_[i] = uint64_t(in_order(arcs[i].weight)) << 32 | i;
    std::sort(keys_.begin(), keys_.end());
    arcs_.assign(arcs, arcs + length);
    items_.assign(items, items + length);
    for (uint32_t i = 0; i < length; ++i) {
      arcs[i] = arcs_[uint32_t(keys_[i])];
      arcs[i].left = arcs_[i].left;
      items[i] = items_[uint32_t(keys_[i])];
    }
  }

 private:
  // A number that sorts as the weight does: a negative float's bits count downward.
  static uint32_t in_order(float weight) {
    uint32_t bits;
    std::memcpy(&bits, &weight, sizeof bits);
    return bits >> 31 ? ~bits : bits | 1u << 31;
  }

  std::vector<uint64_t> keys_;
  std::vector<Arc> arcs_;
  std::vector<Item> items_;
};

}  // namespace kjuicer
