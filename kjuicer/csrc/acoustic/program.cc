#include "acoustic/program.h"

#include <algorithm>

#include "simd.h"

namespace kjuicer {
namespace {

constexpr size_t kFeatures = 0;

void require(bool condition) {
  if (!condition) throw InputError("the inputs of a step of the network do not fit it");
}

// Memory that stays with a thread, so that no call has to ask the system for pages.
float* scratch(size_t size) {
  struct alignas(64) Line {
    float values[16];
  };
  thread_local std::vector<Line> lines;
  if (lines.size() <= size / 16) lines = std::vector<Line>(size / 16 + 1);
  return reinterpret_cast<float*>(lines.data());
}

}  // namespace

Program::Program(std::vector<int64_t> input_times, size_t dim, size_t ivector_dim,
                 const std::vector<Shape>& kept)
    : input_times_(std::move(input_times)) {
  require(dim > 0);
  slots_.push_back({input_times_.size(), dim});
  slots_.push_back({1, ivector_dim});
  place(slots_.size() - 1, kIvectors);
  for (const auto& [rows, width] : kept) {
    slots_.push_back({rows, width});
    place(slots_.size() - 1, kKept);
  }
}

void Program::place(size_t index, Home home) {
  Slot& slot = slots_[index];
  slot.home = home;
  slot.offset = sizes_[home];
  slot.stride = slot.width;
  sizes_[home] += slot.rows * slot.width;
}

void Program::note_reading(const View& view) {
  for (const auto& [slot, row] : view.places) {
    require(slot < slots_.size() && row < slots_[slot].rows);
    require(view.first + view.width <= slots_[slot].width);
    slots_[slot].last_reader = slots_.size();
  }
}

size_t Program::add_layer(std::shared_ptr<const Layer> layer, std::vector<View> inputs) {
  std::vector<size_t> widths;
  for (const View& view : inputs) {
    require(view.places.size() == inputs[0].places.size());
    note_reading(view);
    widths.push_back(view.width);
  }
  require(!inputs.empty() && layer->takes(widths));
  slots_.push_back({inputs[0].places.size(), layer->num_outputs});
  steps_.push_back({std::move(layer), std::move(inputs), {}});
  return slots_.size() - 1;
}

size_t Program::add_sum(Shape shape, std::vector<Term> terms) {
  for (const Term& term : terms) {
    require(term.view.places.empty() || term.view.places.size() == term.rows.size());
    require(term.column + term.view.width <= shape.second);
    for (const size_t row : term.rows) require(row < shape.first);
    note_reading(term.view);
  }
  slots_.push_back({shape.first, shape.second});
  steps_.push_back({nullptr, {}, std::move(terms)});
  return slots_.size() - 1;
}

void Program::finish(size_t output, const std::vector<size_t>& to_keep) {
  const auto place_result = [&](size_t slot, Home home) {
    require(slot != kFeatures && slot < slots_.size() && slots_[slot].home == kScratch);
    place(slot, home);
  };
  place_result(output, kOutput);
  for (const size_t slot : to_keep) place_result(slot, kToKeep);
  output_shape_ = {slots_[output].rows, slots_[output].width};
  share_scratch();
}

// Each slot takes the first gap between those that are still to be read.
void Program::share_scratch() {
  std::vector<const Slot*> live;  // By offset.
  for (size_t index = 0; index < slots_.size(); ++index) {
    Slot& slot = slots_[index];
    if (slot.home != kScratch) continue;
    const auto is_spent = [&](const Slot* other) { return other->last_reader < index; };
    live.erase(std::remove_if(live.begin(), live.end(), is_spent), live.end());
    slot.stride = staggered(slot.width);
    const size_t size = slot.rows * slot.stride;
    auto next = live.begin();
    for (; next != live.end() && (*next)->offset < slot.offset + size; ++next)
      slot.offset = (*next)->offset + (*next)->rows * (*next)->stride;
    live.insert(next, &slot);
    sizes_[kScratch] = std::max(sizes_[kScratch], slot.offset + size);
  }
}

void Program::run(const Arrays& arrays) const {
  const size_t batch = arrays.origins.size, dim = slots_[kFeatures].width;
  require(sizes_[kOutput] > 0 && arrays.features.size > 0 && arrays.features.size % dim == 0);
  require(arrays.ivectors.size == batch * sizes_[kIvectors]);
  require(arrays.kept.size == batch * sizes_[kKept]);
  float* const homes[kNumHomes] = {
      scratch(batch * sizes_[kScratch]), const_cast<float*>(arrays.ivectors.data),
      const_cast<float*>(arrays.kept.data), arrays.output, arrays.to_keep};
  const auto address = [&](size_t index, size_t item, size_t row) {
    const Slot& slot = slots_[index];
    return homes[slot.home] + batch * slot.offset + (item * slot.rows + row) * slot.stride;
  };

  const int64_t last_frame = arrays.features.size / dim - 1;
  for (size_t item = 0; item < batch; ++item) {
    for (size_t row = 0; row < input_times_.size(); ++row) {
      const int64_t time = arrays.origins[item] + input_times_[row];
      const float* frame = &arrays.features[std::clamp<int64_t>(time, 0, last_frame) * dim];
      std::copy_n(frame, dim, address(kFeatures, item, row));
    }
  }

  const auto add = [&](const Term& term, size_t slot, size_t item) {
    const size_t width = term.view.width;
    const float scale = term.scale;
    for (size_t i = 0; i < term.rows.size(); ++i) {
      float* __restrict to = address(slot, item, term.rows[i]) + term.column;
      if (term.view.places.empty()) {
        for (size_t k = 0; k < width; ++k) to[k] += scale;
        continue;
      }
      const auto [source, row] = term.view.places[i];
      const float* __restrict from = address(source, item, row) + term.view.first;
      for (size_t k = 0; k < width; ++k) to[k] += scale * from[k];
    }
  };
  std::vector<const float*> starts;
  std::vector<Rows> inputs;
  size_t slot = slots_.size() - steps_.size();
  for (const Step& step : steps_) {
    const Target target{address(slot, 0, 0), batch * slots_[slot].rows, slots_[slot].stride};
    if (step.layer) {
      starts.resize(step.inputs.size() * target.count);
      inputs.clear();
      const float** start = starts.data();
      for (const View& view : step.inputs) {
        inputs.push_back({start, view.width});
        for (size_t item = 0; item < batch; ++item)
          for (const auto& [source, row] : view.places)
            *start++ = address(source, item, row) + view.first;
      }
      step.layer->apply({inputs.data(), inputs.size()}, target);
    } else {
      std::fill_n(target.values, target.count * target.stride, 0.f);
      with_simd([&] {
        for (size_t item = 0; item < batch; ++item)
          for (const Term& term : step.terms) add(term, slot, item);
      });
    }
    ++slot;
  }
}

}  // namespace kjuicer
