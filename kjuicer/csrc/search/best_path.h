// The best path so far, kept up to date at a cost that does not grow with the utterance.
#pragma once

#include <vector>

#include "search/trellis.h"

namespace kjuicer {

// The best path into a token never changes. So a trace-back from the newest frame can stop at the
// first token that the previous best path also left a frame from, and keep all that came before.
class BestPath {
 public:
  struct Word {
    int32_t id, frame;  // The frame is the one that its arc takes, or else the next.
  };
  // A beginning of the path.
  struct Prefix {
    size_t num_frames = 0, num_words = 0;
    double graph_cost = 0, acoustic_cost = 0;  // The acoustic cost is scaled.
  };

  void reset();
  // Traces back from the best token of the newest frame, which must have one.
  void update(Trellis& trellis, const Graph& graph);

  const std::vector<int32_t>& alignment() const { return alignment_; }
  const std::vector<Word>& words() const { return words_; }
  const Prefix& whole() const { return prefixes_.back(); }
  // How much of the path no update has changed since the previous call.
  Prefix take_unchanged();

 private:
  std::vector<int32_t> alignment_;
  std::vector<Word> words_;
  std::vector<Prefix> prefixes_;  // Up to the path's last token in each frame.
  Prefix unchanged_;
};

}  // namespace kjuicer
