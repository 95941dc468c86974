#include "search/best_path.h"

#include <utility>

namespace kjuicer {
namespace {

constexpr int kLongestTie = 200;  // In links: how far back a tie looks for a word.

// Follows the best links back. Of equal paths, the one whose latest word is lower wins, so that
// homophones are chosen as in a determinized lattice.
struct Tracer {
  const Trellis& trellis;
  const Graph& graph;

  bool is_best(uint32_t link, uint32_t token) const {
    return trellis.links[link].cost == trellis.tokens[token].cost;
  }

  int32_t latest_word(uint32_t link) const {
    for (int steps = 0; link != kNone && steps < kLongestTie; ++steps) {
      if (const int32_t word = graph.labels(trellis.links[link].arc).word()) return word;
      const uint32_t token = trellis.links[link].src;
      link = trellis.tokens[token].link;
      while (link != kNone && !is_best(link, token)) link = trellis.links[link].next;
    }
    return 0;
  }

  // kNone for the token that the utterance starts with.
  uint32_t best_link(uint32_t token) const {
    uint32_t best = kNone;
    for (uint32_t link = trellis.tokens[token].link; link != kNone; link = trellis.links[link].next)
      if (is_best(link, token) && (best == kNone || latest_word(link) < latest_word(best)))
        best = link;
    return best;
  }

  uint32_t best_token() const {
    uint32_t best = trellis.newest_frame_start();
    for (uint32_t token = best + 1; token < trellis.tokens.size(); ++token) {
      const float cost = trellis.tokens[token].cost, lowest = trellis.tokens[best].cost;
      if (cost < lowest ||
          (cost == lowest && latest_word(best_link(token)) < latest_word(best_link(best))))
        best = token;
    }
    return best;
  }
};

}  // namespace

void BestPath::reset() {
  prefixes_.clear();
  unchanged_ = {};
}

void BestPath::update(Trellis& trellis, const Graph& graph) {
  const Tracer tracer{trellis, graph};
  std::vector<uint32_t> new_links;  // Newest first.
  size_t frame = trellis.newest_frame();
  uint32_t token = tracer.best_token();
  bool has_met = trellis.move_bookmark(frame, token);
  for (uint32_t link; !has_met && (link = tracer.best_link(token)) != kNone;) {
    new_links.push_back(link);
    token = trellis.links[link].src;
    if (token < trellis.frame_start(frame)) has_met = trellis.move_bookmark(--frame, token);
  }

  Prefix path = has_met ? prefixes_[frame] : Prefix{};
  if (path.num_frames <= unchanged_.num_frames && path.num_words <= unchanged_.num_words)
    unchanged_ = path;
  prefixes_.resize(path.num_frames);
  alignment_.resize(path.num_frames);
  words_.resize(path.num_words);
  for (; !new_links.empty(); new_links.pop_back()) {
    const uint32_t link = new_links.back();
    const Labels arc = graph.labels(trellis.links[link].arc);
    if (arc.input != 0) prefixes_.push_back(path);
    if (arc.word() != 0) words_.push_back({arc.word(), int32_t(path.num_frames)});
    if (arc.input != 0) {
      alignment_.push_back(arc.input);
      path.acoustic_cost += trellis.acoustic_cost(link, ++path.num_frames);
    }
    path.num_words = words_.size();
    path.graph_cost += trellis.weight(link);
  }
  prefixes_.push_back(path);
}

BestPath::Prefix BestPath::take_unchanged() { return std::exchange(unchanged_, whole()); }

}  // namespace kjuicer
