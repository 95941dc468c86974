// Log-likelihoods that an alignment asks for one at a time, frame after frame.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

class FrameScores {
 public:
  virtual ~FrameScores() = default;
  virtual float at(size_t frame, size_t pdf) = 0;

  size_t num_frames = 0, num_pdfs = 0;
};

// A matrix of [frames, pdfs].
class MatrixScores : public FrameScores {
 public:
  MatrixScores(const float* scores, size_t frames, size_t pdfs) : scores_(scores) {
    num_frames = frames;
    num_pdfs = pdfs;
  }
  float at(size_t frame, size_t pdf) override { return scores_[frame * num_pdfs + pdf]; }

 private:
  const float* scores_;
};

// Diagonal GMMs. A pdf is scored only when it is asked for, and then for a few frames at once.
class GmmScores : public FrameScores {
 public:
  static constexpr size_t kBlock = 8;

  // Each row of `table` has a Gaussian's factors of x, x squared and 1.
  GmmScores(Span<float> table, Span<int64_t> offsets, Span<float> features, size_t dim);
  float at(size_t frame, size_t pdf) override;

 private:
  void load_block(size_t block);

  Span<float> table_, features_;
  Span<int64_t> offsets_;
  size_t dim_, loaded_ = -1;
  std::vector<float> powers_;     // [2 * dim, kBlock]
  std::vector<float> terms_;      // [a pdf's Gaussians, kBlock]
  std::vector<float> scores_;     // [pdfs, kBlock]
  std::vector<size_t> block_of_;  // Which frames each pdf's scores are for.
};

}  // namespace kjuicer
