#include "search/lm_index.h"

#include <cmath>

#include "search/buffer.h"

namespace kjuicer {

LmIndex::LmIndex(const BackoffLmView& lm) : BackoffLmView(lm) {
  for (int32_t word : words) num_words_ = std::max(num_words_, uint32_t(word) + 1);
  word_share_ = kNone / (num_words_ + 1);
  sums_.reserve(costs.size + 1);
  prefer_huge_pages(sums_.data(), costs.size * sizeof(uint32_t));
  sums_.push_back(0);
  std::vector<float> shares;
  for (size_t state = 0; state < num_states(); ++state) {
    // A grammar's weights need not be probabilities, but a state's sum must not wrap to zero.
    const Span<float> own{costs.data + first_arcs[state],
                          first_arcs[state + 1] - first_arcs[state]};
    double total = 0;
    shares.clear();
    for (float cost : own) total += shares.emplace_back(std::exp(-std::max(cost, 0.f)));
    const double unit = kUnit / std::max(total, 1.0);
    for (float share : shares) sums_.push_back(sums_.back() + 1 + uint32_t(unit * share));
  }
  const size_t num_blocks = num_words_ / 32 + 1;
  fewest_arcs_ = std::max<size_t>(num_blocks / 3, 4);  // At most 24 bytes for each arc indexed.
  size_t size = 0;
  for (size_t state = 0; state < num_states(); ++state) {
    if (first_arcs[state + 1] - first_arcs[state] < fewest_arcs_) continue;
    first_block_.resize(state + 1, size);
    size += num_blocks;
  }
  blocks_.reserve(size);
  prefer_huge_pages(blocks_.data(), size * sizeof(Block));
  for (size_t state = 0; state < first_block_.size(); ++state) {
    uint32_t arc = first_arcs[state];
    const uint32_t last = first_arcs[state + 1];
    for (size_t block = 0; block < num_blocks && last - first_arcs[state] >= fewest_arcs_;
         ++block) {
      blocks_.push_back({0, arc});
      for (; arc < last && size_t(words[arc]) / 32 == block; ++arc)
        blocks_.back().bits |= 1u << words[arc] % 32;
    }
  }
}

}  // namespace kjuicer
