#include "lm/kenlm.h"

#include <cmath>
#include <cstring>

namespace kjuicer {
namespace {

constexpr size_t kMostOrders = 32, kFewestSlots = 256;
constexpr uint64_t kMostProbes = 1 << 16;  // A sound table has an empty bucket far sooner.
constexpr float kLog10 = 2.302585093f, kLargestLog = 99;

float as_float(uint32_t bits) {
  float value;
  std::memcpy(&value, &bits, sizeof value);
  return value;
}

float cost_of(float log10) {
  return kLog10 * (std::fabs(log10) < kLargestLog ? -log10 : kLargestLog);
}

// The sign of a probability is a flag, and so is that of a back-off weight of zero.
KenLm::Entry entry_of(float probability, float backoff) {
  return {cost_of(-std::fabs(probability)), cost_of(backoff),
          backoff != 0 || !std::signbit(backoff), 0, 0};
}

}  // namespace

KenLm::KenLm(Span<uint8_t> file, bool is_trie, std::vector<KenLmLevel> levels,
             uint32_t sentence_start, uint32_t sentence_end)
    : sentence_start(sentence_start),
      sentence_end(sentence_end),
      file_(file),
      is_trie_(is_trie),
      levels_(std::move(levels)) {
  bool is_sound = order() >= 2 && order() <= kMostOrders;
  for (const KenLmLevel& level : levels_)
    is_sound &= (is_trie || level.count > 0) && level.word_bits <= 32 &&
                level.probability_bits <= 32 && level.backoff_bits <= 32 &&
                level.pointer_bits <= 57;
  if (!is_sound) throw InputError("the sizes of its tables are impossible: the file is corrupt");
}

template <class T>
T KenLm::read(uint64_t offset) const {
  T value{};
  if (offset < file_.size && sizeof value <= file_.size - offset)
    std::memcpy(&value, file_.data + offset, sizeof value);
  return value;
}

uint64_t KenLm::bits(const KenLmLevel& level, uint64_t record, uint64_t skipped,
                     uint64_t size) const {
  const uint64_t first = record * level.record_bits + skipped;
  return read<uint64_t>(level.offset + first / 8) >> first % 8 & ((uint64_t(1) << size) - 1);
}

KenLm::Entry KenLm::unigram(uint32_t word) const {
  const uint64_t size = levels_[0].record_bits / 8, at = levels_[0].offset + word * size;
  Entry entry = entry_of(read<float>(at), read<float>(at + 4));
  entry.first = is_trie_ ? read<uint64_t>(at + 8) : word;
  entry.end = is_trie_ ? read<uint64_t>(at + size + 8) : 0;
  return entry;
}

uint64_t KenLm::pointer(const KenLmLevel& level, uint64_t record) const {
  uint64_t high = 0;  // The last place in the table whose record is not after this one.
  for (uint64_t size = level.num_high_bits; size > 1; size -= size / 2)
    high += read<uint64_t>(level.high_bits + 8 * (high + size / 2)) <= record ? size / 2 : 0;
  return high << level.pointer_bits |
         bits(level, record, level.record_bits - level.pointer_bits, level.pointer_bits);
}

uint32_t KenLm::word_at(size_t level, uint64_t record) const {
  return bits(levels_[level], record, 0, levels_[level].word_bits);
}

KenLm::Entry KenLm::entry_at(size_t number, uint64_t record) const {
  const KenLmLevel& level = levels_[number];
  const uint64_t p_bits = level.probability_bits, b_bits = level.backoff_bits;
  float probability, backoff;
  if (level.bins) {
    const uint64_t both =
        bits(level, record, level.word_bits, std::min<uint64_t>(p_bits + b_bits, 57));
    const uint64_t backoff_bin = both & ((uint64_t(1) << b_bits) - 1);
    probability = read<float>(level.bins + 4 * (both >> b_bits));
    backoff = read<float>(level.bins + 4 * ((uint64_t(1) << p_bits) + backoff_bin));
  } else {
    probability = as_float(bits(level, record, level.word_bits, p_bits));
    backoff = as_float(bits(level, record, level.word_bits + p_bits, b_bits));
  }
  if (number + 1 == order()) return entry_of(probability, -0.0f);
  Entry entry = entry_of(probability, backoff);
  entry.first = pointer(level, record);
  entry.end = pointer(level, record + 1);
  return entry;
}

bool KenLm::extend(size_t level, uint32_t word, Entry& entry) const {
  if (!is_trie_) return probe(level, word, entry);
  if (entry.first >= entry.end || entry.end > levels_[level].count) return false;
  uint64_t record = entry.first;
  for (uint64_t size = entry.end - entry.first; size > 1; size -= size / 2)
    record += word_at(level, record + size / 2) <= word ? size / 2 : 0;
  if (word_at(level, record) != word) return false;
  entry = entry_at(level, record);
  return true;
}

bool KenLm::probe(size_t number, uint32_t word, Entry& entry) const {
  const KenLmLevel& level = levels_[number];
  const uint64_t hash =
      entry.first * 8978948897894561157u ^ (uint64_t(word) + 1) * 17894857484156487943u;
  uint64_t bucket = hash % level.count;
  for (uint64_t left = std::min(level.count, kMostProbes); left > 0; --left) {
    const uint64_t at = level.offset + bucket * (level.record_bits / 8), key = read<uint64_t>(at);
    if (key == 0) break;
    if (key == hash) {
      entry = entry_of(read<float>(at + 8), number + 1 < order() ? read<float>(at + 12) : -0.0f);
      entry.first = hash;
      return true;
    }
    if (++bucket == level.count) bucket = 0;
  }
  return false;
}

KenLmStates::KenLmStates(const KenLm& lm) : lm_(lm), slots_(kFewestSlots) {
  longer(0, lm.sentence_start, lm.unigram(lm.sentence_start).backoff);
}

float KenLmStates::backoff_cost(int32_t state, uint32_t down_to_length) const {
  float cost = 0;
  for (; states_[state].length > down_to_length; state = states_[state].shorter)
    cost += states_[state].backoff;
  return cost;
}

LmStep KenLmStates::step(int32_t state, int32_t word) {
  if (word < 0) return {kInfinity, -1};
  if (uint64_t(word) >= lm_.count(0)) return bottom(state);
  uint32_t words[kMostOrders + 1];  // The newest is first.
  float backoffs[kMostOrders + 1];
  words[0] = word;
  for (int32_t at = state; at != 0; at = states_[at].shorter)
    words[states_[at].length] = states_[at].word;
  KenLm::Entry entry = lm_.unigram(word);
  uint32_t matched = 0, kept = 0;
  do {
    backoffs[matched++] = entry.backoff;
    if (entry.is_history) kept = matched;
  } while (matched <= states_[state].length && lm_.extend(matched, words[matched], entry));
  int32_t next = 0;
  for (uint32_t i = 0; i < kept; ++i) next = longer(next, words[i], backoffs[i]);
  return {entry.cost + backoff_cost(state, matched - 1), next};
}

int32_t KenLmStates::longer(int32_t state, uint32_t word, float backoff) {
  if (2 * states_.size() >= slots_.size()) {
    std::vector<Slot> old(4 * slots_.size());
    old.swap(slots_);
    for (const Slot& each : old)
      if (each.state) slot(each.key) = each;
  }
  const uint64_t key = uint64_t(state) << 32 | word;
  Slot& found = slot(key);
  if (found.state == 0) {
    found = {key, int32_t(states_.size())};
    states_.push_back({word, backoff, state, states_[state].length + 1});
  }
  return found.state;
}

KenLmStates::Slot& KenLmStates::slot(uint64_t key) {
  const size_t mask = slots_.size() - 1;
  size_t index = (key * 0x9e3779b97f4a7c15 >> 32) & mask;
  while (slots_[index].state && slots_[index].key != key) index = (index + 1) & mask;
  return slots_[index];
}

}  // namespace kjuicer
