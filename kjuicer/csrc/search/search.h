// Time-synchronous token passing.
#pragma once

#include <memory>

#include "search/graph.h"
#include "search/pruning.h"
#include "search/trellis.h"

namespace kjuicer {

class Search {
 public:
  explicit Search(std::shared_ptr<const Graph> graph) : graph_(std::move(graph)) {}

  void begin(const Beams& beams);
  // `scores` holds `num_frames` rows of `width` log-likelihoods.
  void advance(const float* scores, size_t num_frames, size_t width);

  size_t num_frames() const { return trellis_.num_frames(); }
  bool reached_final() const;
  // The state-level lattice so far. Without `use_finals`, every active state counts as final.
  Lattice lattice(bool use_finals, bool best_only);

 private:
  struct Active {
    uint32_t token, arc;
    float cost;
  };
  struct Candidate {
    uint32_t src, arc;
    float cost;
  };
  struct Slot {
    State state;
    uint32_t token;  // The slot is free unless this token is in the newest frame.
  };

  void step(const float* scores);
  void select_active(float cutoff);
  size_t list_arcs(size_t& next_active);
  size_t score_arcs(size_t count, float cutoff, float& best);
  void add_tokens(size_t count);
  void follow_epsilons(float cutoff);
  void follow_epsilon(uint32_t src, uint32_t arc, float cost, bool is_repeat);
  void make_room(size_t count);
  Slot& slot_of(State state, uint32_t frame_start);
  void free_slots();

  std::shared_ptr<const Graph> graph_;
  Beams beams_{};
  Trellis trellis_;
  Pruner pruner_;
  Buffer<State> states_;  // Of the tokens in the newest frame.
  std::vector<float> frame_costs_;
  Buffer<Active> active_;
  Buffer<Candidate> candidates_;
  Buffer<uint32_t> queue_;
  std::vector<float> expanded_at_;
  std::vector<Slot> slots_;
  int slot_shift_ = 32;
};

}  // namespace kjuicer
