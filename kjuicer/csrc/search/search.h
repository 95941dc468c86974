// Time-synchronous token passing, over a graph alone or composed with language models.
#pragma once

#include <memory>
#include <type_traits>

#include "search/best_path.h"
#include "search/composer.h"
#include "search/graph.h"
#include "search/pruning.h"
#include "search/token_table.h"
#include "search/trellis.h"

namespace kjuicer {

// Where a token is. Two tokens of a frame with the same key are one.
struct StaticPlace {
  State state;

  uint32_t key() const { return state; }
};

struct ComposedPlace {
  State state;
  uint32_t context;
  float potential;

  uint64_t key() const { return uint64_t(context) << 32 | state; }
};

template <class Place>
class Search {
 public:
  static constexpr bool kComposed = std::is_same_v<Place, ComposedPlace>;
  using Source = std::shared_ptr<const std::conditional_t<kComposed, Models, Graph>>;

  explicit Search(Source source);

  void begin(const Beams& beams);
  // `scores` holds `num_frames` rows of `width` log-likelihoods.
  void advance(const float* scores, size_t num_frames, size_t width);

  // How much more the best path costs if it must end in a final state. Infinite if none can.
  float final_relative_cost() const;
  // The best path so far, to any state, or null if no token has survived.
  BestPath* best_path();
  // The state-level lattice so far, within `beam` or the lattice beam if that is narrower.
  // Without `use_finals`, every active state counts as final.
  Lattice lattice(bool use_finals, float beam);

 private:
  // A token with one of its arcs.
  struct Move {
    uint32_t src, arc;
  };
  struct Candidate {
    Move move;
    float cost, weight;
    Place place;
  };
  struct Query {
    int32_t event;
    float weight;
    Composer::Transition* slot;
  };

  void step(const float* scores);
  void follow_epsilons(float cutoff);
  template <bool kEmitting>
  size_t extend(size_t& next_active, float cutoff);
  size_t list_moves(size_t& next_active, float limit);
  template <bool kEmitting, bool kExtras>
  size_t score_moves(size_t count, float cutoff, float loose);
  size_t apply_models(size_t count, float cutoff);
  void add_tokens(size_t count);
  float lowest_cost(size_t count, float bound) const;
  float final_weight(const Place& place) const;

  std::shared_ptr<const Graph> graph_;
  std::optional<Composer> composer_;
  Beams beams_{};
  Trellis trellis_;
  BestPath best_path_;
  Pruner pruner_;
  TokenTable<decltype(Place().key())> table_;
  Buffer<Place> places_, old_places_;  // Of the tokens in the newest frame, and the one before.
  std::vector<float> frame_costs_;
  float lowest_frame_cost_ = 0, model_end_cutoff_ = kInfinity;

  Buffer<Move> active_, moves_;  // Tokens with their first arcs, and then with each arc.
  Buffer<Candidate> candidates_, events_;
  Buffer<Query> queries_;
  Buffer<uint32_t> destinations_, queue_, misses_;
  std::vector<float> expanded_at_;
};

}  // namespace kjuicer
