// A plan of a network (see acoustic/nnet3/plan.py) as steps that run in one call.
//
// Values lie in *slots*, which are matrices with a row for each of some frames. The first slots
// are the features, the i-vector and the rows that the block before has kept. Each step makes the
// next slot from earlier ones. A layer reads its rows where they lie, so splicing copies nothing,
// and a slot's memory is used again once its last reader has run, so it stays in the cache.
//
// Add the steps, and then call `finish`. After that, threads may share the program.
#pragma once

#include <memory>
#include <utility>

#include "acoustic/layer.h"

namespace kjuicer {

class Program {
 public:
  using Shape = std::pair<size_t, size_t>;  // Rows and columns.
  using Place = std::pair<size_t, size_t>;  // A slot and one of its rows.
  // `width` columns from `first`, of each of some rows.
  struct View {
    std::vector<Place> places;
    size_t first, width;
  };
  // `scale` times a view, added to `rows` of a sum from `column` on. Without places, it is a
  // constant.
  struct Term {
    View view;
    float scale;
    std::vector<size_t> rows;
    size_t column;
  };
  // The program runs once for each origin: the frame of the features that is its time 0. The first
  // and last frames repeat. The i-vectors, `kept` and the results have a share for each origin.
  struct Arrays {
    Span<float> features;
    Span<int64_t> origins;
    Span<float> ivectors, kept;
    float *output, *to_keep;
  };

  Program(std::vector<int64_t> input_times, size_t dim, size_t ivector_dim,
          const std::vector<Shape>& kept);

  // These return the slot that the step makes.
  size_t add_layer(std::shared_ptr<const Layer> layer, std::vector<View> inputs);
  size_t add_sum(Shape shape, std::vector<Term> terms);
  // Names the slots, each made by a step, that go to `output` and one after another to `to_keep`.
  void finish(size_t output, const std::vector<size_t>& to_keep);

  Shape output_shape() const { return output_shape_; }
  size_t size_to_keep() const { return sizes_[kToKeep]; }
  void run(const Arrays& arrays) const;

 private:
  enum Home { kScratch, kIvectors, kKept, kOutput, kToKeep, kNumHomes };
  struct Slot {
    size_t rows, width;
    Home home = kScratch;
    size_t offset = 0, stride = 0;  // The offset is for one origin, and grows with their number.
    size_t last_reader = 0;         // The slot that is made by the last step that reads it.
  };
  struct Step {
    std::shared_ptr<const Layer> layer;  // Null for a sum.
    std::vector<View> inputs;
    std::vector<Term> terms;
  };

  void note_reading(const View& view);
  void place(size_t slot, Home home);
  void share_scratch();

  std::vector<int64_t> input_times_;
  std::vector<Slot> slots_;
  std::vector<Step> steps_;
  size_t sizes_[kNumHomes] = {};  // For one origin.
  Shape output_shape_{0, 0};
};

}  // namespace kjuicer
