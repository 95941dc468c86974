#include "search/trellis.h"

#include <algorithm>
#include <utility>

namespace kjuicer {

void Trellis::Alive::move_to(uint32_t first, uint32_t end) {
  for (uint32_t token : tokens) (*this)[token] = Mark();
  tokens.resize(0);
  start = first;
  if (marks.size() < end - first) marks.resize(end - first);
}

inline bool Trellis::Alive::improve(uint32_t token, float excess) {
  Mark& mark = (*this)[token];
  if (mark.position == kNone) {
    mark.position = tokens.size();
    tokens.push_back(token);
  } else if (!(excess < mark.excess)) {
    return false;
  }
  mark.excess = excess;
  return true;
}

void Trellis::reset(const Graph& graph, float beam, float word_penalty, bool has_weights) {
  graph_ = &graph;
  beam_ = beam;
  word_penalty_ = word_penalty;
  has_weights_ = has_weights;
  tokens.resize(0);
  links.resize(0);
  frames_.clear();
  size_after_sweep_ = size_after_full_sweep_ = last_sweep_frame_ = young_frame_ = 0;
  next_sweep_ = kNursery;
  open_frame(0);
}

void Trellis::open_frame(float offset) {
  frames_.push_back({uint32_t(tokens.size()), uint32_t(links.size()), offset});
}

void Trellis::seed(const std::vector<float>& excesses, float beam) {
  here_.move_to(newest_frame_start(), tokens.size());
  for (size_t i = 0; i < excesses.size(); ++i)
    if (excesses[i] <= beam && excesses[i] < kInfinity) here_.improve(here_.start + i, excesses[i]);
}

static inline void prefetch_link(const Buffer<Link>& links, uint32_t link) {
  __builtin_prefetch(links.data() + (link & -uint32_t(link != kNone)));
}

// Few tokens have an epsilon link. They are picked out first, which also fetches the others' links.
void Trellis::spread_over_epsilons(float beam) {
  const size_t count = here_.tokens.size();
  const uint32_t* const alive = here_.tokens.data();
  uint32_t* const queue = queue_.make_room(count);
  for (size_t i = 0; i < count; ++i) __builtin_prefetch(&tokens[alive[i]]);
  for (size_t i = 0; i < count; ++i) prefetch_link(links, tokens[alive[i]].link);
  size_t size = 0;
  for (size_t i = 0; i < count; ++i) {
    const uint32_t first = tokens[alive[i]].link;
    if (first == kNone) continue;
    prefetch_link(links, links[first].next);
    queue[size] = alive[i];
    size += links[first].src >= here_.start;
  }
  queue_.resize(size);
  for (size_t i = 0; i < queue_.size(); ++i) {
    const Token token = tokens[queue_[i]];
    const float excess = here_[queue_[i]].excess;
    for (uint32_t link = token.link; link != kNone && links[link].src >= here_.start;
         link = links[link].next) {
      const float through = excess + (links[link].cost - token.cost);
      if (through <= beam && here_.improve(links[link].src, through))
        queue_.push_back(links[link].src);
    }
  }
  queue_.resize(0);
}

// Copies the tokens that are alive in a frame, with their links that are on a path within the beam,
// and notes that path's excess for each. As in the kernels, no branch asks whether a link is kept.
void Trellis::keep_links(size_t frame, float beam) {
  const size_t end = frame == newest_frame() ? links.size() : frames_[frame + 1].link;
  const size_t most = end - frames_[frame].link, before = kept_links_.size();
  Link* const kept = kept_links_.make_room(most) + before;
  float* const kept_weights = has_weights_ ? kept_weights_.make_room(most) + before : nullptr;
  float* const excesses = excesses_.make_room(most);
  const Link* const all = links.data();
  size_t size = 0;
  for (const uint32_t number : here_.tokens) {
    const Token token = tokens[number];
    const float excess = here_[number].excess;
    for (uint32_t link = token.link; link != kNone; link = all[link].next) {
      kept[size] = all[link];
      if (kept_weights) kept_weights[size] = weights[link];
      excesses[size] = excess + (all[link].cost - token.cost);
      size += excesses[size] <= beam;
    }
    kept_tokens_.push_back({token.cost, uint32_t(before + size)});
  }
  kept_links_.resize(before + size);
  if (has_weights_) kept_weights_.resize(before + size);
}

// Marks the sources of the links that have just been kept, and names them by their positions.
void Trellis::mark_sources(size_t first_kept, bool is_before_swept) {
  const uint32_t start = here_.start;
  uint32_t* const alive = before_.tokens.make_room(kept_links_.size() - first_kept);
  uint32_t num_alive = 0;
  for (size_t i = first_kept; i < kept_links_.size(); ++i) {
    uint32_t& src = kept_links_[i].src;
    if (src >= start) {
      src = here_[src].position | kSameFrame;
    } else if (!is_before_swept) {
      src -= before_.start;
    } else {
      // Without a branch: a token that has no position yet takes the next.
      Alive::Mark& mark = before_[src];
      alive[num_alive] = src;
      src = std::min(mark.position, num_alive);
      num_alive += mark.position == kNone;
      mark = {std::min(mark.excess, excesses_[i - first_kept]), src};
    }
  }
  before_.tokens.resize(num_alive);
}

// Copies what is alive from the newest frame back to `first_frame`. The frame before that stays as
// it is, so positions in it are the tokens' own.
void Trellis::collect(size_t first_frame, float beam) {
  kept_tokens_.resize(0);
  kept_links_.resize(0);
  kept_weights_.resize(0);
  kept_frames_.assign(1, 0);
  kept_bookmarks_.clear();
  for (size_t frame = frames_.size(); frame-- > first_frame;) {
    before_.move_to(frame ? frames_[frame - 1].token : 0, frames_[frame].token);
    spread_over_epsilons(beam);
    const size_t first_kept = kept_links_.size();
    keep_links(frame, beam);
    mark_sources(first_kept, frame > first_frame);
    kept_frames_.push_back(kept_tokens_.size());
    const uint32_t bookmark = frames_[frame].bookmark;
    kept_bookmarks_.push_back(bookmark == kNone ? kNone : here_.marks[bookmark].position);
    std::swap(here_, before_);
  }
}

void Trellis::compact(size_t first_frame) {
  uint32_t token = frames_[first_frame].token, link = frames_[first_frame].link;
  for (size_t frame = first_frame; frame < frames_.size(); ++frame) {
    const uint32_t before = frame ? frames_[frame - 1].token : 0, here = token;
    frames_[frame].token = token;
    frames_[frame].link = link;
    const size_t age = frames_.size() - 1 - frame;
    frames_[frame].bookmark = kept_bookmarks_[age];
    for (uint32_t kept = kept_frames_[age]; kept < kept_frames_[age + 1]; ++kept) {
      const uint32_t first = kept ? kept_tokens_[kept - 1].link : 0, end = kept_tokens_[kept].link;
      tokens[token++] = {kept_tokens_[kept].cost, first < end ? link : kNone};
      for (uint32_t i = first; i < end; ++i, ++link) {
        Link moved = kept_links_[i];
        moved.src = moved.src & kSameFrame ? here + (moved.src ^ kSameFrame) : before + moved.src;
        moved.next = i + 1 < end ? link + 1 : kNone;
        links[link] = moved;
        if (has_weights_) weights[link] = kept_weights_[i];
      }
    }
  }
  tokens.resize(token);
  links.resize(link);
}

// Most sweeps cover the frames since the sweep before last. Sweeping everything only when the
// survivors have doubled keeps the time linear in the length of the utterance.
void Trellis::sweep() {
  const bool is_full = size_after_sweep_ > 2 * size_after_full_sweep_ + kNursery;
  const size_t first_frame = is_full ? 0 : young_frame_;
  seed(std::vector<float>(tokens.size() - newest_frame_start(), 0), beam_);
  collect(first_frame, beam_);
  compact(first_frame);
  size_after_sweep_ = tokens.size() + links.size();
  // What has just survived counts as new, so that a hard stretch takes no more memory.
  const size_t young = std::min(kept_tokens_.size() + kept_links_.size(), kNursery / 2);
  next_sweep_ = size_after_sweep_ + kNursery - young;
  if (first_frame == 0) size_after_full_sweep_ = size_after_sweep_;
  young_frame_ = last_sweep_frame_;
  last_sweep_frame_ = frames_.size() - 1;
}

Lattice Trellis::lattice(const std::vector<float>& finals, float acoustic_scale, float beam) {
  beam = std::min(beam, beam_);
  std::vector<float> excesses(finals.size());
  for (size_t i = 0; i < finals.size(); ++i)
    excesses[i] = tokens[newest_frame_start() + i].cost + finals[i];
  const auto best = std::min_element(excesses.begin(), excesses.end());
  if (best == excesses.end() || !(*best < kInfinity)) return {};
  const float best_cost = *best;
  for (float& excess : excesses) excess -= best_cost;
  seed(excesses, beam);

  std::vector<float> kept_finals;
  for (uint32_t token : here_.tokens) kept_finals.push_back(finals[token - here_.start]);
  collect(0, beam);
  Lattice out = kept_lattice(acoustic_scale, kept_finals);
  if (kept_links_.capacity() > kNursery / 2) {  // Determinization needs the room.
    kept_tokens_.release();
    kept_links_.release();
    kept_weights_.release();
  }
  out.sort_arcs();
  return top_sorted(out.view());
}

Lattice Trellis::kept_lattice(float acoustic_scale, const std::vector<float>& finals) const {
  Lattice out;
  out.num_states = kept_tokens_.size();
  out.arcs.reserve(finals.size() + kept_links_.size());
  out.ids.reserve(kept_links_.size());
  for (float final : finals)
    out.arcs.push_back({int32_t(out.arcs.size()), kFinal, 0, final, 0, 0, 0});
  std::vector<std::pair<uint32_t, uint32_t>> last_way(out.num_states, {kNone, kNone});
  uint32_t i = 0;
  for (size_t age = 0; age < frames_.size(); ++age) {
    const double offset = frames_[frames_.size() - 1 - age].offset;
    for (uint32_t dst = kept_frames_[age]; dst < kept_frames_[age + 1]; ++dst) {
      if (i == kept_tokens_[dst].link) out.start = dst;  // The only token that nothing leads to.
      for (; i < kept_tokens_[dst].link; ++i) {
        const Link& link = kept_links_[i];
        const bool emits = !(link.src & kSameFrame);
        const uint32_t src = kept_frames_[age + emits] + (link.src & ~kSameFrame);
        // A token that was reached again, more cheaply, took its epsilon arcs again.
        const std::pair<uint32_t, uint32_t> way{dst, link.arc};
        if (!emits && std::exchange(last_way[src], way) == way) continue;
        const float weight = has_weights_ ? kept_weights_[i] : graph_weight(link.arc);
        const double scaled = double(link.cost) - kept_tokens_[src].cost - weight - offset;
        const int32_t begin = out.ids.size();
        const Labels labels = graph_->labels(link.arc);
        if (emits) out.ids.push_back(labels.input);
        out.arcs.push_back({int32_t(src), int32_t(dst), labels.word(), weight,
                            emits ? float(scaled / acoustic_scale) : 0, begin, begin + emits});
      }
    }
  }
  return out;
}

}  // namespace kjuicer
