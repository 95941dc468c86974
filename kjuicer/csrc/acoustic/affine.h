// An affine layer of a network, with what usually follows it, for a few frames at a time.
//
// A stream scores about eight frames in a call, so each weight is used eight times for being
// fetched from memory. A BLAS library first rearranges the weights, which costs more than the
// product. Here they are arranged once, in the order in which they are read. Each output is summed
// in one order, however many frames come together.
#pragma once

#include "acoustic/layer.h"

namespace kjuicer {

// What the weights and inputs of a product are rounded to. Sums have 32 bits in all three.
// For kInt8, each output's weights and each row of inputs have a scale of their own.
enum class Precision { kFloat32, kBfloat16, kInt8 };

// Whether the processor, at the level of `simd()`, has an instruction that is made for it.
bool has_instruction_for(Precision precision);

// output = max(weights * input + bias, floor) + bypass_scale * bypass
class PackedAffine : public Layer {
 public:
  // Four bytes, which an instruction multiplies by four others and adds to a sum.
  using Word = uint32_t;
  enum class Format {
    kFloat,
    kRoundedFloat,  // A bfloat16 as a float, where there is no instruction for it.
    kTwoBfloats,
    kFourBytes,
  };
  static constexpr size_t kPanel = 32;  // Outputs whose weights lie together.
  struct alignas(64) Line {
    Word words[kPanel];
  };

  // `weights` has a row for each output.
  PackedAffine(Span<float> weights, Span<float> bias, Span<float> floor, float bypass_scale,
               Precision precision);

  // The input is its parts side by side. If `bypass_scale` is not 0, the last part is the bypass.
  bool takes(const std::vector<size_t>& widths) const override;
  void apply(Span<Rows> parts, Target output) const override;

 private:
  float write_row(Span<Rows> parts, size_t row, bool is_weights, Word* words) const;

  Format format_;
  int mixing_rounds_ = 0;
  size_t num_inputs_, num_words_;
  // For each panel: a few lines of numbers for each output, and a line of weights for each word.
  std::vector<Line> lines_;
  float bypass_scale_;
};

}  // namespace kjuicer
