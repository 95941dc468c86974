// Lays an FST out for the search, a block of states at a time, so that it need not be in memory.
#pragma once

#include <optional>
#include <vector>

#include "fst/fst.h"
#include "search/buffer.h"
#include "search/graph.h"

namespace kjuicer {

// A state is named after where its arcs will be, and an arc holds the name of its destination. So
// give all the blocks in order to `count`, which finds the names, and then again to `convert`.
class GraphBuilder {
 public:
  // By input label: the column of the scores, and whether it starts a phone. The second may be
  // empty.
  GraphBuilder(int64_t start, size_t num_states, Span<int32_t> pdfs, Span<uint8_t> enters_model);

  // A state as OpenFst's const files have it.
  struct ConstState {
    float final;
    uint32_t first, arcs, no_input, no_output;
  };
  // A block's part of Graph::Layout.
  struct Converted {
    Buffer<Arc> arcs;
    Buffer<Labels> labels;
  };
  // The rest of it.
  struct Ending {
    State start;
    size_t num_pdfs;
    std::vector<Final> finals;
  };

  // For a graph with no grammar in it, before `convert`. `base` may be null; see WordSets.
  void look_ahead(const FstView& fst, const Graph* base);
  void count(const FstView& block);
  void count(Span<ConstState> block);
  size_t num_arcs() const { return num_arcs_ + 1; }  // Of the layout, with its spare.
  // Nothing if the block is not as it was counted.
  std::optional<Converted> convert(const FstView& block);
  // Nothing if the graph has an epsilon cycle.
  std::optional<Ending> finish();
  Graph::LookAhead take_look_ahead() { return std::move(look_ahead_); }

 private:
  struct Input {
    uint32_t pdf;  // kNone if the model lacks the label.
    bool enters_model;
  };
  // How many arcs of each kind a state has in the layout.
  struct Runs {
    size_t emitting, epsilons;
  };

  void open_block(const FstView& block, size_t first_state);
  template <class RunsOf>
  void add_names(size_t count, RunsOf runs_of);
  size_t first_arc_of(size_t state) const;
  Runs runs_of(const FstView& block, size_t state) const;
  template <bool kLooksAhead>
  bool convert_states(const FstView& block, Arc* arcs, Labels* labels);
  bool has_epsilon_cycle() const;

  const int64_t start_;
  const size_t num_states_;
  std::vector<Input> inputs_;
  Buffer<State> names_;
  size_t num_arcs_ = 0, num_converted_ = 0, num_pdfs_ = 1;
  Buffer<uint32_t> epsilons_before_;  // By arc of the block.
  // The epsilon arcs into a state that has more, as only those can be on a cycle. Sorted by source.
  std::vector<std::pair<State, State>> chained_epsilons_;
  std::vector<uint32_t> set_of_state_;
  Graph::LookAhead look_ahead_;
  RunSorter<Labels> sorter_;
  std::vector<Final> finals_;
};

}  // namespace kjuicer
