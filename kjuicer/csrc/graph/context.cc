#include "graph/expansion.h"

namespace kjuicer {
namespace {

// Numbers the sequences of one length, so that sliding one along by a phone is one look-up.
class Windows {
 public:
  explicit Windows(size_t width) : width_(width) {
    phones_.assign(width, 0);
    shifts_.id(pair_key(kNone, 0));  // Label 0 is epsilon.
    history_after_.push_back(history_of(0));
  }

  // The window of a history and one more phone. History 0 is all edge.
  uint32_t extend(uint32_t history, int32_t phone) {
    const uint32_t window = shifts_.id(pair_key(history, phone));
    if (window == history_after_.size()) {
      const size_t tail = size_t(window_of_history_[history]) * width_ + 1;
      for (size_t i = 0; i + 1 < width_; ++i) phones_.push_back(phones_[tail + i]);
      phones_.push_back(phone);
      history_after_.push_back(history_of(window));
    }
    return window;
  }

  uint32_t disambig(int32_t symbol) {
    const uint32_t window = shifts_.id(pair_key(kNone, symbol));
    if (window == history_after_.size()) {
      phones_.insert(phones_.end(), width_, -symbol);
      history_after_.push_back(kNone);
    }
    return window;
  }

  uint32_t history_after(uint32_t window) const { return history_after_[window]; }
  std::vector<int32_t> take() { return std::move(phones_); }

 private:
  uint32_t history_of(uint32_t window) {
    uint32_t node = kNone;
    for (size_t i = 1; i < width_; ++i)
      node = trie_.id(pair_key(node, phones_[size_t(window) * width_ + i]));
    const uint32_t history = histories_.id(node);
    if (history == window_of_history_.size()) window_of_history_.push_back(window);
    return history;
  }

  const size_t width_;
  std::vector<int32_t> phones_;
  Numbering shifts_, trie_, histories_;
  std::vector<uint32_t> history_after_, window_of_history_;
};

}  // namespace

// A state is a history and a state of `fst`. At the end, the phones that still wait for their right
// context are pushed out by edges: state end + n has n of them to go.
InContext compose_context(const FstView& fst, size_t width, size_t central,
                          Span<uint8_t> is_disambig) {
  if (central >= width) throw InputError("the central phone is outside the context");
  Windows windows(width);
  if (fst.start < 0) return {{}, windows.take()};
  const uint32_t end = fst.num_states(), delay = width - 1 - central;
  Numbering pairs;
  Explorer out;
  const auto name = [&](uint32_t history, uint32_t state) {
    return pairs.id(pair_key(state == end ? 0 : history, state));
  };
  OwnedFst result = out.run(name(0, fst.start), [&](uint32_t id) {
    const uint32_t history = pairs.high(id), state = pairs.low(id);
    const auto shift = [&](int32_t phone, int32_t word, float weight, uint32_t next) {
      const uint32_t window = windows.extend(history, phone);
      out.add(window, word, weight, name(windows.history_after(window), next));
    };
    if (state == end) return 0.0f;
    if (state > end) {
      shift(0, 0, 0, state - 1);
      return kInfinity;
    }
    for (const FstArc& arc : fst.arcs_of(state)) {
      if (arc.ilabel == 0 || (size_t(arc.ilabel) < is_disambig.size && is_disambig[arc.ilabel])) {
        out.add(windows.disambig(arc.ilabel), arc.olabel, arc.weight, name(history, arc.next));
      } else {
        shift(arc.ilabel, arc.olabel, arc.weight, arc.next);
      }
    }
    if (delay == 0 || fst.finals[state] == kInfinity) return fst.finals[state];
    shift(0, 0, fst.finals[state], end + delay - 1);
    return kInfinity;
  });
  return {std::move(result), windows.take()};
}

}  // namespace kjuicer
