#include <algorithm>

#include "bindings.h"
#include "ivector/estimate.h"

namespace kjuicer {
namespace {

using State = nb::ndarray<double, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
// The Gaussians of a frame, the least posterior, the scale of posteriors, and the largest count.
using Settings = std::tuple<size_t, double, double, double>;

// For each frame, `count` pairs of a Gaussian and the bits of its log-likelihood.
OutArray<int32_t> select(InArray<float, 2> log_likelihoods, size_t count) {
  const size_t frames = log_likelihoods.shape(0), num_gaussians = log_likelihoods.shape(1);
  if (count == 0 || count > num_gaussians) throw InputError("cannot select so many Gaussians");
  std::vector<Share> best(frames * count);
  for (size_t frame = 0; frame < frames; ++frame) {
    select_gaussians(log_likelihoods.data() + frame * num_gaussians, num_gaussians,
                     &best[frame * count], count);
  }
  return to_array<int32_t>(std::move(best));
}

// Adds the frames to `sums`, and gives the i-vector, less its prior, after each of `ends` frames.
OutArray<float> estimate_ivectors(InArray<float, 3> linear, InArray<float, 2> quadratic,
                                  InArray<int32_t> selections, InArray<float, 2> features,
                                  InArray<float> weights, InArray<int32_t> ends, Settings settings,
                                  double prior_offset, int solver_steps, State sums,
                                  State ivector) {
  const auto [selected, min_post, scale, max_count] = settings;
  const IvectorModel model{linear.shape(0),  linear.shape(1), linear.shape(2), linear.data(),
                           quadratic.data(), selected,        min_post,        scale,
                           max_count,        prior_offset,    solver_steps};
  const size_t frames = weights.size();
  const Span<Share> shares = records<Share>(selections);
  const auto is_stray = [&](Share share) { return size_t(share.gaussian) >= model.num_gaussians; };
  if (std::any_of(shares.data, shares.data + shares.size, is_stray) ||
      quadratic.size() != model.num_gaussians * model.packed_size() ||
      shares.size != frames * selected || features.size() != frames * model.feature_dim ||
      ivector.size() != model.dim || sums.size() != 1 + model.dim + model.packed_size() ||
      !model.dim || !selected) {
    throw InputError("the arrays of the i-vector extractor disagree in size");
  }
  return to_array<float>(without_gil([&] {
    IvectorEstimator estimator(model, sums.data(), ivector.data());
    std::vector<float> result;
    size_t frame = 0;
    const auto add_until = [&](size_t end) {
      for (; frame < std::min(end, frames); ++frame) {
        estimator.add_frame(shares.data + frame * model.num_selected,
                            features.data() + frame * model.feature_dim, weights.data()[frame]);
      }
      estimator.flush();
    };
    for (size_t i = 0; i < ends.size(); ++i) {
      add_until(ends.data()[i]);
      estimator.solve();
      result.push_back(ivector.data()[0] - prior_offset);
      result.insert(result.end(), ivector.data() + 1, ivector.data() + model.dim);
    }
    if (frame < frames) add_until(frames);
    return result;
  }));
}

const Bindings bindings([](nb::module_& module) {
  module.def("select_gaussians", select, "log_likelihoods"_a, "count"_a);
  module.def("estimate_ivectors", estimate_ivectors, "linear"_a, "quadratic"_a, "selections"_a,
             "features"_a, "weights"_a, "ends"_a, "settings"_a, "prior_offset"_a, "solver_steps"_a,
             "sums"_a.noconvert(), "ivector"_a.noconvert());
});

}  // namespace
}  // namespace kjuicer
