// The record of a CTC search: a node for each hypothesis of each step, and the links between them.
#pragma once

#include <vector>

#include "ctc/lexicon.h"
#include "lattice/lattice.h"

namespace kjuicer::ctc {

// The word of a link that ends a word which no tree has. Its spelling is read off the links.
constexpr int32_t kSpelled = -1;

// The lattice's transition-id for a frame.
inline int32_t frame_id(int32_t token, bool begins_word) { return 1 + 2 * token + begins_word; }

struct Link {
  uint32_t src, dst;
  int32_t id, word;
  float graph, acoustic;
  float cost;                // Of the best path that arrives over this link, as in Node::cost.
  bool is_attached = false;  // Whether its word is written with no space before it.
};

struct SpelledLattice {
  Lattice lattice;
  // For each word that is numbered here: its label or kSpelled, and the written forms of its
  // tokens, followed by a 0. They start with a space unless the word is attached.
  std::vector<int32_t> labels, spellings;
};

class History {
 public:
  struct Node {
    float cost;  // Of the best path here, less an amount that all the step's nodes share.
    uint32_t step;
  };
  // One frame, or a run of frames that are surely blank.
  struct Step {
    uint32_t num_frames;
    float acoustic;  // Of the frames after the first.
  };

  // All in order of time. Node 0 is the start.
  std::vector<Node> nodes{{0, 0}};
  std::vector<Step> steps{{0, 0}};
  std::vector<Link> links;

  bool is_sweep_due() const { return links.size() > next_sweep_; }
  // Drops what is on no path within `beam` of the best path to one of the `alive` nodes, which
  // are numbered anew.
  void sweep(std::vector<uint32_t>& alive, float beam);

  // The paths within `beam` of the best. `ends` are links with no frame and no destination.
  // Words that no tree has are numbered from `first_spelled`, or all if the lexicon is written.
  SpelledLattice lattice(const std::vector<Link>& ends, float beam, const Lexicon& lexicon,
                         int32_t first_spelled) const;

 private:
  static constexpr size_t kFirstSweep = 1 << 17;

  // Given how much worse than the best path some last nodes are, finds that for all others.
  // Returns the links within the beam, and the new number of each node or kNone.
  std::pair<std::vector<Link>, std::vector<uint32_t>> survivors(std::vector<float> excesses,
                                                                float beam) const;

  size_t next_sweep_ = kFirstSweep;
};

}  // namespace kjuicer::ctc
