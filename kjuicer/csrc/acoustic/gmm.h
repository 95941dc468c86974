// The log-likelihoods of frames under diagonal GMMs.
//
// A Gaussian's weighted log-likelihood is linear in x, x squared and 1, so all of them together are
// one matrix product. Written out, that product is many times larger than the scores, and summing
// each pdf's share of it takes longer than the product does. So it is made for a few pdfs and
// frames at a time, and summed while it is still in the first cache.
//
// Each frame has a lane (see lanes.h), so its scores do not depend on the frames around it. AVX2
// and AVX-512 give the same scores; without fused multiply-add, the last digits differ.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

// Threads may share one.
class GmmScorer {
 public:
  // `table` has a row for each Gaussian: its factors of x, of x squared, and of 1. Pdf p owns the
  // rows from `offsets[p]` up to `offsets[p + 1]`, at least one.
  GmmScorer(Span<float> table, Span<int64_t> offsets, size_t dim);

  // [frames, pdfs], from [frames, dim].
  void score(const float* features, size_t frames, float* scores) const;

  size_t dim() const { return dim_; }
  size_t num_pdfs() const { return offsets_.size() - 1; }

 private:
  // Pdfs that are scored together.
  struct Group {
    size_t first_pdf, end_pdf;
    size_t first_tile, end_tile;
  };

  template <class L, size_t kVectors>
  void score_panels(const float* features, size_t frames, float* scores) const;

  size_t dim_;
  std::vector<size_t> offsets_;
  std::vector<Group> groups_;
  size_t most_tiles_ = 0;  // In a group.
  // A *tile* is a few Gaussians of one group, whose sums fit the registers. This is [tiles, columns
  // of the table, Gaussians], the order in which the product reads it.
  std::vector<float> tiles_;
};

}  // namespace kjuicer
