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

  // For a graph with no grammar in it, before `convert`. `base` may be null; see WordSets.
  void look_ahead(const FstView& fst, const Graph* base);
  void count(const FstView& block);
  void convert(const FstView& block);
  // Nothing if the graph has an epsilon cycle.
  std::optional<Graph> finish();

 private:
  struct Input {
    uint32_t pdf;  // kNone if the model lacks the label.
    bool enters_model;
  };
  struct Storage {
    Buffer<Arc> arcs;
    Buffer<Labels> labels;
    std::vector<Final> finals;
  };
  // How many arcs of each kind a state has in the layout.
  struct Runs {
    size_t emitting, epsilons;
  };

  void open_block(const FstView& block, size_t first_state);
  Runs runs_of(const FstView& block, size_t state) const;
  template <bool kLooksAhead>
  void convert_states(const FstView& block);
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
  std::shared_ptr<Storage> storage_ = std::make_shared<Storage>();
};

}  // namespace kjuicer
