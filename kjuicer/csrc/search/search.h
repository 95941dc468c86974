// Time-synchronous token passing, over a graph alone or composed with language models.
// search.cc says how it works.
#pragma once

#include <memory>
#include <type_traits>

#include "search/best_path.h"
#include "search/composer.h"
#include "search/graph.h"
#include "search/kernels.h"
#include "search/pruning.h"
#include "search/token_table.h"
#include "search/trellis.h"

namespace kjuicer {

template <bool kComposed>
class Search {
 public:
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
  // Where the tokens of a frame are. Two with the same state and context are one.
  struct Places {
    uint32_t first_token = 0;
    Buffer<State> states;
    Buffer<History> histories;  // Of a composed search only.

    size_t size() const { return states.size(); }
  };
  // What is known of an event's weight before the models answer.
  struct Pending {
    float weight;     // Of the arc, without its hint.
    float potential;  // Of the source.
  };

  void step(const float* scores);
  void follow_epsilons(float cutoff);
  bool fill_batch(size_t& next_active, float cutoff, float lowest_frame_cost);
  void list_run(uint32_t src, float cost, uint32_t first, uint32_t end, float limit);
  float score_batch(bool emitting, float cutoff);
  void fetch_long_runs() const;
  float event_cutoff(float cutoff) const;
  float apply_models(const Places& sources, float cutoff);
  void add_tokens();
  void find_places();
  void make_room_in_table(size_t num_tokens);
  Span<Token> newest_tokens() const;
  float final_weight(size_t place) const;

  std::shared_ptr<const Graph> graph_;
  std::optional<Composer> composer_;
  Beams beams_{};
  Trellis trellis_;
  BestPath best_path_;
  Pruner pruner_;
  TokenTable table_;
  Places places_, old_places_;  // Of the newest frame, and the one before.
  std::vector<float> frame_costs_;
  float lowest_frame_cost_ = 0, model_end_cutoff_ = kInfinity;

  Moves active_;  // The first move of each token that is to be extended.
  Batch batch_;
  Candidates candidates_, events_;
  Buffer<History> histories_;      // Of the candidates.
  Buffer<uint32_t> destinations_;  // Of the candidates: first their homes, and then their places.
  Buffer<Composer::Query> queries_;
  Buffer<Pending> pending_;
  Buffer<uint32_t> queue_;
  std::vector<float> expanded_at_;
};

}  // namespace kjuicer
