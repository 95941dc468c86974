#include "search/trellis.h"

#include <algorithm>
#include <utility>

namespace kjuicer {

void Trellis::Alive::move_to(uint32_t first, uint32_t end) {
  for (uint32_t token : tokens) (*this)[token] = Mark();
  tokens.clear();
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

void Trellis::reset(float beam) {
  beam_ = beam;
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

// Visits the links into a token that are on a path within the beam, with that path's excess.
template <class Visit>
inline void Trellis::for_links(uint32_t token, float excess, float beam, bool epsilons_only,
                               Visit visit) const {
  const float cost = tokens[token].cost;
  for (uint32_t i = tokens[token].link; i != kNone; i = links[i].next) {
    const Link& link = links[i];
    if (epsilons_only && link.src < here_.start) return;
    const float through = excess + (link.cost - cost);
    if (!(through <= beam)) continue;
    visit(link, through);
  }
}

void Trellis::seed(const std::vector<float>& excesses, float beam) {
  here_.move_to(newest_frame_start(), tokens.size());
  for (size_t i = 0; i < excesses.size(); ++i)
    if (excesses[i] <= beam && excesses[i] < kInfinity) here_.improve(here_.start + i, excesses[i]);
}

void Trellis::spread_over_epsilons(float beam) {
  queue_ = here_.tokens;
  for (size_t i = 0; i < queue_.size(); ++i) {
    if (i + 16 < queue_.size()) __builtin_prefetch(&tokens[queue_[i + 16]]);
    if (i + 8 < queue_.size())
      __builtin_prefetch(links.data() + (tokens[queue_[i + 8]].link + 1) - 1);
    for_links(queue_[i], here_[queue_[i]].excess, beam, true, [&](const Link& link, float excess) {
      if (here_.improve(link.src, excess)) queue_.push_back(link.src);
    });
  }
}

// Copies what is alive from the newest frame back to `first_frame`. The frame before that stays as
// it is, so positions in it are the tokens' own.
void Trellis::collect(size_t first_frame, float beam) {
  kept_tokens_.resize(0);
  kept_links_.resize(0);
  kept_frames_.assign(1, 0);
  kept_bookmarks_.clear();
  for (size_t frame = frames_.size(); frame-- > first_frame;) {
    before_.move_to(frame ? frames_[frame - 1].token : 0, frames_[frame].token);
    spread_over_epsilons(beam);
    for (uint32_t token : here_.tokens) {
      for_links(token, here_[token].excess, beam, false, [&](Link link, float excess) {
        if (link.src >= here_.start) {
          link.src = here_[link.src].position | kSameFrame;
        } else if (frame == first_frame) {
          link.src -= before_.start;
        } else {
          before_.improve(link.src, excess);
          link.src = before_[link.src].position;
        }
        kept_links_.push_back(link);
      });
      kept_tokens_.push_back({tokens[token].cost, uint32_t(kept_links_.size())});
    }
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

Lattice Trellis::lattice(const std::vector<float>& finals, const Labels* labels,
                         float acoustic_scale, float beam) {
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
  Lattice out = kept_lattice(labels, acoustic_scale, kept_finals);
  if (kept_links_.capacity() > kNursery / 8) {  // Determinization needs the room.
    kept_tokens_.release();
    kept_links_.release();
  }
  out.sort_arcs();
  return top_sorted(out.view());
}

Lattice Trellis::kept_lattice(const Labels* labels, float acoustic_scale,
                              const std::vector<float>& finals) const {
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
        const double scaled = double(link.cost) - kept_tokens_[src].cost - link.weight - offset;
        const int32_t begin = out.ids.size();
        if (emits) out.ids.push_back(labels[link.arc].input);
        out.arcs.push_back({int32_t(src), int32_t(dst), labels[link.arc].word(), link.weight,
                            emits ? float(scaled / acoustic_scale) : 0, begin, begin + emits});
      }
    }
  }
  return out;
}

}  // namespace kjuicer
