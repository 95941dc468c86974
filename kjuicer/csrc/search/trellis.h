// The record of a search: its tokens and the links between them, in flat arrays in frame order.
#pragma once

#include <utility>
#include <vector>

#include "lattice/lattice.h"
#include "search/buffer.h"
#include "search/graph.h"

namespace kjuicer {

struct Token {
  float cost;     // Of the best path here, plus the offsets of the frames so far.
  uint32_t link;  // The first of the links that lead here. Epsilon links come first.
};

// Links point backward, so a sweep from the newest frame meets only what is still alive.
struct Link {
  uint32_t src, arc;
  float cost;  // Of the best path that arrives over this link.
  uint32_t next;
};

class Trellis {
 public:
  Buffer<Token> tokens;
  Buffer<Link> links;
  Buffer<float> weights;  // Of the links, if they are not just the graph's.

  void reset(const Graph& graph, float beam, float word_penalty, bool has_weights);
  // Tokens appended from now on are in a new frame. `offset` is added to its acoustic costs.
  void open_frame(float offset);
  uint32_t newest_frame_start() const { return frames_.back().token; }
  size_t newest_frame() const { return frames_.size() - 1; }
  uint32_t frame_start(size_t frame) const { return frames_[frame].token; }
  bool is_open() const { return !frames_.empty(); }
  // The scaled acoustic cost of an emitting link into a frame.
  double acoustic_cost(uint32_t link, size_t frame) const {
    return double(links[link].cost) - tokens[links[link].src].cost - weight(link) -
           frames_[frame].offset;
  }
  float weight(uint32_t link) const {
    return has_weights_ ? weights[link] : graph_weight(links[link].arc);
  }
  // Each frame has a bookmark, which stays on its token when a sweep numbers the tokens anew.
  // Says whether it was on this token already.
  bool move_bookmark(size_t frame, uint32_t token) {
    const uint32_t position = token - frames_[frame].token;
    return std::exchange(frames_[frame].bookmark, position) == position;
  }

  bool is_sweep_due() const { return links.size() + tokens.size() > next_sweep_; }
  // Drops what is on no path within the beam of the best path to a token of the newest frame.
  // The tokens of that frame keep their order.
  void sweep();

  // The paths within `beam` of the best, given a final weight for each token of the newest frame.
  // Acoustic costs are divided by `acoustic_scale`.
  Lattice lattice(const std::vector<float>& finals, float acoustic_scale, float beam);

 private:
  // Sweeps after this many new tokens and links. More saves little time, and costs memory.
  static constexpr size_t kNursery = 3 << 19;
  // In kept_links_, a source is a position in its frame, with this bit if that is the link's own.
  static constexpr uint32_t kSameFrame = 1u << 31;

  struct Frame {
    uint32_t token, link;  // Where the frame's tokens and links start.
    float offset;
    uint32_t bookmark = kNone;  // A position among its tokens.
  };
  // The tokens of one frame that a sweep has reached.
  struct Alive {
    struct Mark {
      float excess = kInfinity;  // Of the best complete path through the token, over the best.
      uint32_t position = kNone;
    };
    uint32_t start = 0;
    std::vector<Mark> marks;  // By token - start.
    Buffer<uint32_t> tokens;  // By position.

    void move_to(uint32_t first, uint32_t end);
    bool improve(uint32_t token, float excess);
    Mark& operator[](uint32_t token) { return marks[token - start]; }
  };

  void seed(const std::vector<float>& excesses, float beam);
  void collect(size_t first_frame, float beam);
  void keep_links(size_t frame, float beam);
  void mark_sources(size_t first_kept, bool is_before_swept);
  void spread_over_epsilons(float beam);
  float graph_weight(uint32_t number) const {
    const Arc& arc = graph_->arcs()[number];
    return arc.has_event ? arc.weight + word_penalty_ : arc.weight;
  }
  Lattice kept_lattice(float acoustic_scale, const std::vector<float>& finals) const;
  void compact(size_t first_frame);

  const Graph* graph_ = nullptr;
  float beam_ = 0, word_penalty_ = 0;
  bool has_weights_ = false;
  std::vector<Frame> frames_;
  size_t next_sweep_ = kNursery, size_after_sweep_ = 0, size_after_full_sweep_ = 0;
  size_t last_sweep_frame_ = 0, young_frame_ = 0;

  // What a sweep keeps, newest frame first. A kept token's link is the end of its kept links.
  Alive here_, before_;
  Buffer<uint32_t> queue_;
  Buffer<float> excesses_;
  Buffer<Token> kept_tokens_;
  Buffer<Link> kept_links_;
  Buffer<float> kept_weights_;
  std::vector<uint32_t> kept_bookmarks_;
  std::vector<uint32_t> kept_frames_;  // Where each frame starts in kept_tokens_, and the end.
};

}  // namespace kjuicer
