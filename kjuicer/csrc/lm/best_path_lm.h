// Any grammar as a deterministic automaton, built as far as it is used.
#pragma once

#include <map>

#include "fst/fst.h"
#include "lm/backoff_lm.h"

namespace kjuicer {

// Gives each sentence the cost of its cheapest path through an acceptor, as a static graph does: a
// back-off arc is an epsilon, which may be taken even where the word is listed.
class BestPathLm {
 public:
  static constexpr int32_t kStart = 0;

  // The grammar must have a start, and each state's arcs sorted by output label.
  explicit BestPathLm(const FstView& grammar);

  LmStep step(int32_t state, int32_t word);
  float final_cost(int32_t state) const;
  // The words that may follow, rising.
  std::vector<int32_t> words_after(int32_t state) const;
  size_t num_states() const { return subsets_.size(); }
  // The grammar's states that have been visited so far, counting repeats.
  size_t work() const { return work_; }

 private:
  // The states of the grammar that the words so far reach, each with the cost still owed there.
  using Subset = std::vector<std::pair<int32_t, double>>;
  using Costs = std::map<int32_t, double>;

  void follow_epsilons(Costs& costs);
  int32_t number(const Costs& costs, double paid);

  FstView grammar_;
  std::vector<Subset> subsets_;
  std::map<Subset, int32_t> numbers_;  // By rounded costs.
  size_t work_ = 0;
};

// Builds all of the automaton. Returns false if that takes more than `max_work`.
bool expand(BestPathLm& lm, size_t max_work, LmArcs& arcs, std::vector<float>& final_costs);

}  // namespace kjuicer
