// Moore's refinement, in which a round looks only at the states whose successors have just moved.
#include <algorithm>
#include <numeric>
#include <tuple>
#include <utility>

#include "fst/operations.h"

namespace kjuicer {
namespace {

class Refiner {
 public:
  explicit Refiner(const FstView& fst)
      : fst_(fst),
        predecessors_(fst),
        block_of_(fst.num_states()),
        blocks_{{uint32_t(fst.num_states())}},
        suspects_(fst.num_states()),
        is_suspect_(fst.num_states()) {
    std::iota(suspects_.begin(), suspects_.end(), 0);
  }

  // The block of each state.
  std::vector<uint32_t> run() {
    for (size_t round = 0; !suspects_.empty(); check_now_and_then(++round)) {
      group_suspects();
      split_blocks();
      find_suspects();
    }
    return std::move(block_of_);
  }

 private:
  struct Block {
    uint32_t size;
    uint32_t suspects = 0, largest = kNone;  // Its largest group.
  };
  struct Group {
    uint32_t block, size;
  };

  // A 64-bit hash stands for a state's block, final weight and arcs in any order. Two states that
  // it confused in one round would be told apart again whenever a successor moved.
  uint64_t signature(uint32_t state) const {
    uint64_t hash = scramble(scramble(block_of_[state] + 1) + quantized(fst_.finals[state]));
    for (const FstArc& arc : fst_.arcs_of(state)) {
      const uint64_t labels = scramble(~pair_key(arc.ilabel, arc.olabel));
      hash += scramble(scramble(labels + quantized(arc.weight)) + block_of_[arc.next]);
    }
    return hash;
  }

  void group_suspects() {
    constexpr size_t kBatch = 64;
    Numbering signatures;
    groups_.clear();
    group_of_.resize(suspects_.size());
    for (size_t first = 0; first < suspects_.size(); first += kBatch) {
      const size_t count = std::min(kBatch, suspects_.size() - first);
      uint64_t hashes[kBatch];
      for (size_t i = 0; i < count; ++i)
        signatures.prefetch(hashes[i] = signature(suspects_[first + i]));
      for (size_t i = 0; i < count; ++i) {
        check_now_and_then(first + i);
        const uint32_t group = group_of_[first + i] = signatures.id(hashes[i]);
        if (group == groups_.size()) groups_.push_back({block_of_[suspects_[first + i]], 0});
        ++groups_[group].size;
      }
    }
  }

  // Each group becomes a block. If all of a block were suspects, its largest group stays in it.
  void split_blocks() {
    for (uint32_t g = 0; g < groups_.size(); ++g) {
      Block& block = blocks_[groups_[g].block];
      if (block.suspects == 0 || groups_[g].size > groups_[block.largest].size) block.largest = g;
      block.suspects += groups_[g].size;
    }
    for (uint32_t g = 0; g < groups_.size(); ++g) {
      Group& group = groups_[g];
      Block& block = blocks_[group.block];
      if (block.suspects == block.size && block.largest == g) {
        block.suspects = kNone;
        continue;
      }
      block.size -= group.size;
      if (block.suspects != kNone) block.suspects -= group.size;
      group.block = blocks_.size();
      blocks_.push_back({group.size});
    }
    for (const Group& group : groups_) blocks_[group.block].suspects = 0;
  }

  void find_suspects() {
    size_t moved = 0;
    for (size_t i = 0; i < suspects_.size(); ++i) {
      const uint32_t state = suspects_[i], block = groups_[group_of_[i]].block;
      if (std::exchange(block_of_[state], block) != block) suspects_[moved++] = state;
    }
    std::vector<uint32_t>& found = group_of_;
    found.clear();
    for (size_t i = 0; i < moved; ++i) {
      for (uint32_t source : predecessors_.of(suspects_[i])) {
        if (!is_suspect_[source]) found.push_back(source);
        is_suspect_[source] = true;
      }
    }
    if (found.size() > fst_.num_states() / 64) {  // In order, the next round reads memory faster.
      found.clear();
      for (uint32_t state = 0; state < fst_.num_states(); ++state)
        if (is_suspect_[state]) found.push_back(state);
    }
    suspects_.clear();
    for (uint32_t state : found) {
      is_suspect_[state] = false;
      if (blocks_[block_of_[state]].size > 1) suspects_.push_back(state);
    }
  }

  const FstView& fst_;
  const Predecessors predecessors_;
  std::vector<uint32_t> block_of_;
  std::vector<Block> blocks_;
  std::vector<uint32_t> suspects_, group_of_;
  std::vector<Group> groups_;
  std::vector<bool> is_suspect_;
};

}  // namespace

OwnedFst minimize(const FstView& fst) {
  if (fst.start < 0) return {};
  std::vector<uint32_t> leader = Refiner(fst).run();
  {
    std::vector<uint32_t> first_of_block(fst.num_states(), kNone);
    for (uint32_t state = 0; state < leader.size(); ++state) {
      uint32_t& first = first_of_block[leader[state]];
      leader[state] = first = std::min(first, state);
    }
  }
  Explorer out;
  std::vector<FstArc> arcs;
  const auto fields = [](const FstArc& a) { return std::tie(a.ilabel, a.olabel, a.next); };
  return out.run(leader[fst.start], [&](uint32_t state) {
    arcs.assign(fst.arcs_of(state).begin(), fst.arcs_of(state).end());
    for (FstArc& arc : arcs) arc.next = leader[arc.next];
    std::sort(arcs.begin(), arcs.end(), [&](const FstArc& a, const FstArc& b) {
      return fields(a) != fields(b) ? fields(a) < fields(b) : a.weight < b.weight;
    });
    for (size_t i = 0; i < arcs.size(); ++i)
      if (i == 0 || fields(arcs[i]) != fields(arcs[i - 1]))
        out.add(arcs[i].ilabel, arcs[i].olabel, arcs[i].weight, arcs[i].next);
    return fst.finals[state];
  });
}

}  // namespace kjuicer
