// Sequences of transition-ids that share their prefixes.
#pragma once

#include <algorithm>
#include <vector>

#include "common.h"

namespace kjuicer {

// Each node stands for the sequence from the root to it, and equal sequences have the same node.
class AlignmentTrie {
 public:
  static constexpr uint32_t kRoot = 0;

  uint32_t extend(uint32_t parent, int32_t id) {
    for (uint32_t node = nodes_[parent].child; node != kNone; node = nodes_[node].sibling)
      if (nodes_[node].id == id) return node;
    const Node above = nodes_[parent];
    if (above.depth + 1 == powers_.size()) powers_.push_back(times(powers_.back(), kBase));
    nodes_[parent].child = nodes_.size();
    nodes_.push_back({plus(times(above.hash, kBase), uint64_t(uint32_t(id)) + 1), parent, kNone,
                      above.child, above.depth + 1, id, 0});
    return nodes_.size() - 1;
  }

  // The longest common prefix of the nodes of some items, in time linear in the subtree they span.
  template <class Items>
  uint32_t common_prefix(const Items& items) {
    ++stamp_;
    uint32_t top = items[0].node;
    nodes_[top].stamp = stamp_;
    for (const auto& item : items) {
      for (uint32_t node = item.node; nodes_[node].stamp != stamp_ && node != top;) {
        if (nodes_[node].depth > nodes_[top].depth) {
          nodes_[node].stamp = stamp_;
          node = nodes_[node].parent;
        } else {
          top = nodes_[top].parent;
          nodes_[top].stamp = stamp_;
        }
      }
    }
    return top;
  }

  // A 61-bit fingerprint of the sequence between a prefix and a node.
  uint64_t fingerprint(uint32_t prefix, uint32_t node) const {
    const uint64_t shift = powers_[nodes_[node].depth - nodes_[prefix].depth];
    return plus(nodes_[node].hash, kPrime - times(nodes_[prefix].hash, shift));
  }

  void append(uint32_t prefix, uint32_t node, std::vector<int32_t>& out) const {
    size_t position = out.size() + nodes_[node].depth - nodes_[prefix].depth;
    out.resize(position);
    for (; node != prefix; node = nodes_[node].parent) out[--position] = nodes_[node].id;
  }

  size_t bytes() const { return nodes_.size() * sizeof(Node); }

 private:
  struct Node {
    uint64_t hash;
    uint32_t parent, child, sibling, depth;
    int32_t id;
    uint32_t stamp;
  };
  static constexpr uint64_t kPrime = (uint64_t(1) << 61) - 1, kBase = 0x0b5ad4eceda1ce2a;

  static uint64_t plus(uint64_t a, uint64_t b) { return a + b >= kPrime ? a + b - kPrime : a + b; }
  static uint64_t times(uint64_t a, uint64_t b) {
    const __uint128_t product = __uint128_t(a) * b;
    return plus(uint64_t(product) & kPrime, uint64_t(product >> 61));
  }

  std::vector<Node> nodes_{{0, kRoot, kNone, kNone, 0, 0, 0}};
  std::vector<uint64_t> powers_{1};
  uint32_t stamp_ = 0;
};

}  // namespace kjuicer
