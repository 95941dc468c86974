#include "search/word_sets.h"

#include <numeric>
#include <utility>

#include "fst/builder.h"
#include "fst/components.h"

namespace kjuicer {
namespace {

using Interval = WordSets::Interval;

constexpr int32_t kHighestWord = 1 << 26;
// Far above what a lexicon needs. Past it, a graph that is no tree gets no more look-ahead.
constexpr size_t kMostIntervals = 1 << 24;
constexpr size_t kShortList = 32;

void merge(std::vector<Interval>& intervals) {
  const auto is_before = [](const Interval& a, const Interval& b) { return a.begin < b.begin; };
  // A long list is made of sorted runs, which suit a merge sort.
  if (intervals.size() > kShortList) {
    std::stable_sort(intervals.begin(), intervals.end(), is_before);
  } else {
    std::sort(intervals.begin(), intervals.end(), is_before);
  }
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

template <class T>
Span<int32_t> flat(const std::vector<T>& values) {
  return {reinterpret_cast<const int32_t*>(values.data()), values.size() * sizeof(T) / 4};
}

template <class T>
std::vector<T> from_flat(Span<int32_t> values) {
  return {reinterpret_cast<const T*>(values.begin()), reinterpret_cast<const T*>(values.end())};
}

}  // namespace

WordSets::WordSets(const Tables& tables)
    : first_(from_flat<uint32_t>(tables[0])),
      intervals_(from_flat<Interval>(tables[1])),
      words_(from_flat<int32_t>(tables[2])),
      ranks_(from_flat<int32_t>(tables[3])),
      sets_ahead_(from_flat<uint32_t>(tables[4])) {}

WordSets::Tables WordSets::tables() const {
  return {flat(first_), flat(intervals_), flat(words_), flat(ranks_), flat(sets_ahead_)};
}

int32_t WordSets::rank_or_add(int32_t word) {
  if (word >= kHighestWord) throw InputError("the graph has a word id above 2^26");
  if (size_t(word) >= ranks_.size()) ranks_.resize(word + 1, -1);
  if (ranks_[word] < 0) {
    ranks_[word] = words_.size();
    words_.push_back(word);
  }
  return ranks_[word];
}

// A state is outdated if it has a new arc, or can reach such a state with no word on the way. Then
// its set holds all the words of that state's, so it is enough to look for one of them.
void WordSets::forget_outdated(const FstView& fst) {
  const size_t num_old = sets_ahead_.size();
  if (num_old > fst.num_states()) throw InputError("the graph does not extend its base");
  std::vector<uint32_t> marks_before(words_.size() + 1);  // By rank, once they are summed.
  for (size_t state = 0; state < num_old; ++state) {
    for (const FstArc& arc : fst.arcs_of(state)) {
      if (size_t(arc.next) < num_old || sets_ahead_[state] == kNone) continue;
      const Span<Interval> set = (*this)[std::exchange(sets_ahead_[state], kNone)];
      if (set.size > 0) marks_before[set[0].begin + 1] = 1;
    }
  }
  std::partial_sum(marks_before.begin(), marks_before.end(), marks_before.begin());
  std::vector<uint8_t> is_outdated(size());
  for (size_t set = 0; set < size(); ++set) {
    for (const Interval& interval : (*this)[set])
      is_outdated[set] |= marks_before[interval.begin] != marks_before[interval.end];
  }
  for (uint32_t& set : sets_ahead_)
    if (set != kNone && is_outdated[set]) set = kNone;
}

WordSets::WordSets(const FstView& fst, std::vector<uint32_t>& set_of_state, const WordSets* base) {
  if (base) {
    *this = *base;
    forget_outdated(fst);
  }
  set_of_state = std::move(sets_ahead_);
  set_of_state.resize(fst.num_states(), kNone);
  Numbering hashes;
  std::vector<uint32_t> set_of_hash;  // The latest set with that hash.
  std::vector<uint32_t> below;
  std::vector<Interval> joined;

  auto intern = [&]() -> uint32_t {
    const uint64_t key = hash(joined, [](Interval i) { return uint64_t(i.begin) << 32 | i.end; });
    const uint32_t id = hashes.id(key);
    set_of_hash.resize(hashes.size(), kNone);
    if (set_of_hash[id] != kNone) {
      const Span<Interval> known = (*this)[set_of_hash[id]];
      if (std::equal(known.begin(), known.end(), joined.begin(), joined.end(),
                     [](Interval a, Interval b) { return a.begin == b.begin && a.end == b.end; }))
        return set_of_hash[id];
    }
    intervals_.insert(intervals_.end(), joined.begin(), joined.end());
    first_.push_back(intervals_.size());
    return set_of_hash[id] = size() - 1;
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

  const auto lacks_set = [&](size_t state) { return set_of_state[state] == kNone; };
  for_components(
      fst, lacks_set, [&](const FstArc& arc) { return arc.olabel == 0 && lacks_set(arc.next); },
      [&](Span<int32_t> states, bool) {
        const uint32_t set = set_of(states);
        for (int32_t state : states) set_of_state[state] = set;
      });
  sets_ahead_ = set_of_state;
  for (const FstArc& arc : fst.arcs) {
    if (arc.olabel == 0) continue;
    set_of_state[arc.next] = kOpen;
    if (base && arc.weight != kInfinity) rank_or_add(arc.olabel);  // In case the base is another's.
  }
  if (fst.start >= 0) set_of_state[fst.start] = kOpen;
}

}  // namespace kjuicer
