#include "search/word_sets.h"

#include <cstring>
#include <unordered_map>

#include "fst/components.h"

namespace kjuicer {
namespace {

using Interval = WordSets::Interval;

constexpr int32_t kHighestWord = 1 << 26;
// Far above what a lexicon needs. Past it, a graph that is no tree gets no more look-ahead.
constexpr size_t kMostIntervals = 1 << 24;

void merge(std::vector<Interval>& intervals) {
  std::sort(intervals.begin(), intervals.end(),
            [](const Interval& a, const Interval& b) { return a.begin < b.begin; });
  size_t size = 0;
  for (const Interval& interval : intervals) {
    if (size > 0 && interval.begin <= intervals[size - 1].end) {
      intervals[size - 1].end = std::max(intervals[size - 1].end, interval.end);
    } else {
      intervals[size++] = interval;
    }
  }
  intervals.resize(size);
}

template <class Values, class Number>
uint64_t hash(const Values& values, Number number) {
  uint64_t key = 0;
  for (const auto& value : values) {
    key = (key + number(value) + 1) * 0x9e3779b97f4a7c15;
    key ^= key >> 29;
  }
  return key;
}

}  // namespace

int32_t WordSets::rank_or_add(int32_t word) {
  if (word >= kHighestWord) throw InputError("the graph has a word id above 2^26");
  if (size_t(word) >= ranks_.size()) ranks_.resize(word + 1, -1);
  if (ranks_[word] < 0) {
    ranks_[word] = words_.size();
    words_.push_back(word);
  }
  return ranks_[word];
}

WordSets::WordSets(const FstView& fst, std::vector<uint32_t>& set_of_state) {
  set_of_state.assign(fst.num_states(), kNone);
  std::unordered_multimap<uint64_t, uint32_t> sets_by_hash;
  std::vector<uint32_t> below;
  std::vector<Interval> joined;

  auto intern = [&]() -> uint32_t {
    const uint64_t key = hash(joined, [](Interval i) { return uint64_t(i.begin) << 32 | i.end; });
    for (auto [entry, last] = sets_by_hash.equal_range(key); entry != last; ++entry) {
      const Span<Interval> known = (*this)[entry->second];
      if (std::equal(known.begin(), known.end(), joined.begin(), joined.end(),
                     [](Interval a, Interval b) { return a.begin == b.begin && a.end == b.end; }))
        return entry->second;
    }
    intervals_.insert(intervals_.end(), joined.begin(), joined.end());
    first_.push_back(intervals_.size());
    sets_by_hash.insert({key, size() - 1});
    return size() - 1;
  };

  auto set_of = [&](Span<int32_t> states) -> uint32_t {
    bool is_open = intervals_.size() > kMostIntervals;
    below.clear();
    joined.clear();
    for (int32_t state : states) {
      is_open |= fst.finals[state] < kInfinity;
      for (const FstArc& arc : fst.arcs_of(state)) {
        if (arc.weight == kInfinity) continue;
        if (arc.olabel != 0) {
          const int32_t rank = rank_or_add(arc.olabel);
          joined.push_back({rank, rank + 1});
        } else if (set_of_state[arc.next] != kNone) {
          below.push_back(set_of_state[arc.next]);
        }
      }
    }
    std::sort(below.begin(), below.end());
    below.erase(std::unique(below.begin(), below.end()), below.end());
    if (is_open || (!below.empty() && below[0] == kOpen)) return kOpen;
    if (joined.empty() && below.size() == 1) return below[0];
    for (uint32_t set : below)
      joined.insert(joined.end(), (*this)[set].begin(), (*this)[set].end());
    merge(joined);
    return intern();
  };

  for_components(
      fst, [](const FstArc& arc) { return arc.olabel == 0; },
      [&](Span<int32_t> states, bool) {
        const uint32_t set = set_of(states);
        for (int32_t state : states) set_of_state[state] = set;
      });
  for (const FstArc& arc : fst.arcs)
    if (arc.olabel != 0) set_of_state[arc.next] = kOpen;
  if (fst.start >= 0) set_of_state[fst.start] = kOpen;
}

}  // namespace kjuicer
