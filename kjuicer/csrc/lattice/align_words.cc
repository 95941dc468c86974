#include "lattice/align_words.h"

#include <algorithm>
#include <deque>
#include <string_view>
#include <unordered_map>

#include "lattice/paths.h"

namespace kjuicer {
namespace {

// A state of the result is a state of the input, with the frames and words that were read on the
// way to it and belong to later arcs. Its arcs come from a depth-first walk of the input, where
// each branch stops once it has read a unit: a silence phone, or a word's phones and label.
class Aligner {
 public:
  Aligner(const LatticeView& lattice, Span<TransitionKind> kinds, const AlignSettings& settings)
      : in_(lattice), first_(lattice.first_arcs()), kinds_(kinds), settings_(settings) {}

  Aligned run() {
    out_.start = state_for(in_.start, 0, 0);
    for (int32_t state = 0; state < out_.num_states && !failed(); ++state) expand(state);
    return {failed() ? Lattice() : std::move(out_), outcome_};
  }

 private:
  struct Walk {
    int32_t state;
    size_t num_frames, num_words;  // How much of frames_ and words_ is this branch's.
    size_t unit = 0;               // The frames known to belong to the first unit.
    bool closed = false;           // Whether they include the unit's last transition.
    double graph = 0, acoustic = 0;
  };

  bool failed() const { return outcome_ > AlignOutcome::kPartial; }
  void report(AlignOutcome outcome) { outcome_ = std::max(outcome_, outcome); }
  const TransitionKind& kind(size_t frame) const { return kinds_[frames_[frame]]; }

  void spend(size_t work) {
    if (++steps_ % 4096 == 0) check_interrupt();
    work_ += work + 1;
    if (work_ > settings_.max_work || size_t(out_.num_states) > settings_.max_states)
      report(AlignOutcome::kTooLarge);
  }

  // The state that is left after taking some frames and words from the front.
  int32_t state_for(int32_t state, size_t frames_taken, size_t words_taken) {
    std::vector<int32_t> key{state, int32_t(words_.size() - words_taken)};
    key.insert(key.end(), words_.begin() + words_taken, words_.end());
    key.insert(key.end(), frames_.begin() + frames_taken, frames_.end());
    const std::string_view bytes(reinterpret_cast<const char*>(key.data()), key.size() * 4);
    const auto [entry, is_new] = numbers_.emplace(bytes, out_.num_states);
    if (is_new) {
      keys_.push_back(std::move(key));  // The move keeps the bytes where they are.
      ++out_.num_states;
    }
    return entry->second;
  }

  void expand(int32_t source) {
    const std::vector<int32_t>& key = keys_[source];
    words_.assign(key.begin() + 2, key.begin() + 2 + key[1]);
    frames_.assign(key.begin() + 2 + key[1], key.end());
    visit(source, {key[0], frames_.size(), words_.size()});
    while (!branches_.empty() && !failed()) {
      auto [walk, a] = branches_.back();
      branches_.pop_back();
      const LatticeArc& arc = in_.arcs[a];
      frames_.resize(walk.num_frames);
      words_.resize(walk.num_words);
      frames_.insert(frames_.end(), in_.ids.data + arc.begin, in_.ids.data + arc.end);
      if (arc.word) words_.push_back(arc.word);
      spend(arc.end - arc.begin);
      visit(source, {target(in_, arc), frames_.size(), words_.size(), walk.unit, walk.closed,
                     walk.graph + arc.graph, walk.acoustic + arc.acoustic});
    }
  }

  // Extends the first unit, and returns whether a frame of the next one follows it.
  bool find_end_of_unit(Walk& walk) {
    for (; walk.unit < frames_.size(); ++walk.unit) {
      const TransitionKind &head = kind(0), &here = kind(walk.unit);
      if (walk.closed && !(settings_.reorder && here.is_self_loop)) return true;
      const bool fits =
          here.phone == head.phone
              ? head.position != kEnd && head.position != kInternal
              : head.position == kBegin && here.position != kBegin && here.position != kSingleton;
      if (!fits) report(AlignOutcome::kMismatched);
      walk.closed |= here.is_final && (head.position != kBegin || here.position == kEnd);
    }
    return false;
  }

  void visit(int32_t source, Walk walk) {
    const bool is_whole = find_end_of_unit(walk);
    if (is_whole && kind(0).position == kNonword) {
      emit(source, walk, settings_.silence_label, walk.unit, 0);
    } else if (is_whole && !words_.empty()) {
      emit(source, walk, words_[0], walk.unit, 1);
    } else if (walk.state == in_.num_states) {
      finish(source, walk);
    } else {
      // The last arc is walked first, so that homophones tie in the result as they do in Kaldi's.
      for (uint32_t a = first_[walk.state]; a < first_[walk.state + 1]; ++a)
        branches_.emplace_back(walk, a);
    }
  }

  // At the end of a path, what is left is one unit. Words that have no frames are dropped.
  void finish(int32_t source, const Walk& walk) {
    if (frames_.empty()) {
      if (!words_.empty()) report(AlignOutcome::kPartial);
      // A state has one final weight, so only its first way to the end can be one.
      if (last_final_ == source) return emit(source, walk, 0, 0, words_.size());
      last_final_ = source;
      out_.arcs.push_back({source, kFinal, 0, float(walk.graph), float(walk.acoustic), 0, 0});
      return;
    }
    const bool is_silence = kind(0).position == kNonword;
    if (!walk.closed || words_.size() != (is_silence ? 0 : 1)) report(AlignOutcome::kPartial);
    const int32_t label = is_silence ? settings_.silence_label : settings_.partial_word_label;
    emit(source, walk, words_.empty() ? label : words_[0], frames_.size(), words_.size());
  }

  void emit(int32_t source, const Walk& walk, int32_t label, size_t frames, size_t words) {
    const int32_t begin = out_.ids.size();
    out_.ids.insert(out_.ids.end(), frames_.begin(), frames_.begin() + frames);
    out_.arcs.push_back({source, state_for(walk.state, frames, words), label, float(walk.graph),
                         float(walk.acoustic), begin, int32_t(out_.ids.size())});
    spend(frames_.size());
  }

  const LatticeView& in_;
  const std::vector<uint32_t> first_;
  const Span<TransitionKind> kinds_;
  const AlignSettings settings_;

  Lattice out_;
  AlignOutcome outcome_ = AlignOutcome::kAligned;
  size_t steps_ = 0, work_ = 0;
  int32_t last_final_ = -1;
  // For each state of the result: the input's state, the number of words, the words, the frames.
  std::deque<std::vector<int32_t>> keys_;
  std::unordered_map<std::string_view, int32_t> numbers_;
  std::vector<int32_t> frames_, words_;
  std::vector<std::pair<Walk, uint32_t>> branches_;  // Each with the arc that it reads next.
};

}  // namespace

Aligned align_words(const LatticeView& lattice, Span<TransitionKind> kinds,
                    const AlignSettings& settings) {
  for (int32_t id : lattice.ids)
    if (size_t(id) >= kinds.size) throw InputError("a transition-id is not the model's");
  return Aligner(lattice, kinds, settings).run();
}

}  // namespace kjuicer
