// Sums of products in a fixed order. BLAS rounds a row differently according to how many come with
// it, which would make a stream's features depend on the sizes of its pieces.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

// The product of `rows`, [any, inputs], and `matrix`, [inputs, outputs].
std::vector<float> row_products(Span<float> rows, Span<float> matrix, size_t inputs);

// A filter whose weights and place repeat. `weights` is [phases, taps], where `taps` is a multiple
// of 4. With n = `first_phase` + i, output i applies row n % phases to the samples from
// n * `period` / phases on, rounded down. Those of output 0 begin at `first_start` in `signal`,
// which has silence on both sides.
std::vector<float> polyphase_filter(Span<float> signal, Span<float> weights, size_t taps,
                                    size_t period, size_t first_phase, int64_t first_start,
                                    size_t count);

}  // namespace kjuicer
