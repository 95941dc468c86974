#include "lm/trie.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace kjuicer {
namespace {

struct Node {
  int32_t parent, word;
  float cost, backoff;

  uint64_t key() const { return uint64_t(parent) << 32 | uint32_t(word); }
};

// A stable counting sort. Returns where each parent's children end.
std::vector<size_t> group_by_parent(std::vector<Node>& level) {
  int32_t highest = 0;
  for (const Node& node : level) highest = std::max(highest, node.parent);
  std::vector<size_t> places(size_t(highest) + 1, 0);
  for (const Node& node : level) ++places[node.parent];
  std::exclusive_scan(places.begin(), places.end(), places.begin(), size_t(0));
  std::vector<Node> grouped(level.size());
  for (const Node& node : level) grouped[places[node.parent]++] = node;
  level = std::move(grouped);
  return places;
}

// Sorts the nodes of one level, and returns how many duplicates it removed.
size_t sort_unique(std::vector<Node>& level) {
  auto before = [](const Node& a, const Node& b) {
    return a.key() != b.key() ? a.key() < b.key() : a.cost < b.cost;
  };
  if (!std::is_sorted(level.begin(), level.end(), before)) {
    const std::vector<size_t> ends = group_by_parent(level);
    for (size_t parent = 0, begin = 0; parent < ends.size(); begin = ends[parent++]) {
      if (ends[parent] - begin < 2) continue;
      // In a file sorted by spelling, only </s> is out of place.
      const auto first = level.begin() + begin, last = level.begin() + ends[parent];
      const auto least = std::min_element(first, last, before);
      std::rotate(first, least, least + 1);
      if (!std::is_sorted(first, last, before)) std::stable_sort(first, last, before);
    }
  }
  const size_t size = level.size();
  auto same = [](const Node& a, const Node& b) { return a.key() == b.key(); };
  level.erase(std::unique(level.begin(), level.end(), same), level.end());
  return size - level.size();
}

// The place of a node in a sorted level, or -1. Rows often repeat the last answer, `hint`.
int64_t locate(const std::vector<Node>& level, const Node& node, int64_t hint) {
  for (int64_t at = std::max<int64_t>(hint, 0); at < hint + 3 && at < int64_t(level.size()); ++at)
    if (level[at].key() == node.key()) return at;
  auto found = std::lower_bound(level.begin(), level.end(), node,
                                [](const Node& a, const Node& b) { return a.key() < b.key(); });
  return found != level.end() && found->key() == node.key() ? found - level.begin() : -1;
}

// Calls visit(row, node) with the node at `depth` of every longer row. The first word of such a row
// has been replaced by its node at the depth before.
template <class Visit>
void for_longer_rows(std::vector<NgramRows>& rows, size_t depth, Visit visit) {
  for (size_t order = depth + 2; order <= rows.size(); ++order) {
    std::vector<int32_t>& words = rows[order - 1].words;
    for (size_t at = 0; at < words.size(); at += order)
      visit(&words[at], Node{depth ? words[at] : 0, words[at + depth], NAN, 0});
    check_interrupt();
  }
}

std::vector<Node> take_level(NgramRows rows, size_t depth) {
  std::vector<Node> level(rows.costs.size());
  for (size_t i = 0; i < level.size(); ++i) {
    const int32_t* row = &rows.words[i * (depth + 1)];
    level[i] = {depth ? row[0] : 0, row[depth], rows.costs[i], rows.backoffs[i]};
  }
  return level;
}

void add_missing_parents(std::vector<NgramRows>& rows, size_t depth, std::vector<Node>& level) {
  std::vector<Node> missing;
  int64_t hint = 0;
  for_longer_rows(rows, depth, [&](int32_t*, const Node& node) {
    if ((hint = locate(level, node, hint)) < 0) missing.push_back(node);
  });
  if (missing.empty()) return;
  level.insert(level.end(), missing.begin(), missing.end());
  sort_unique(level);
}

}  // namespace

Trie build_trie(std::vector<NgramRows> rows) {
  Trie trie{{0}, {0}, {0}, {0}};
  for (size_t depth = 0; depth < rows.size(); ++depth) {
    std::vector<Node> level = take_level(std::move(rows[depth]), depth);
    trie.duplicates += sort_unique(level);
    add_missing_parents(rows, depth, level);
    const size_t first = trie.words.size(), size = first + level.size();
    if (size > size_t(std::numeric_limits<int32_t>::max()))
      throw InputError("the model has more than 2^31 n-grams; prune it first");
    int64_t hint = 0;
    for_longer_rows(rows, depth, [&](int32_t* row, const Node& node) {
      row[0] = first + (hint = locate(level, node, hint));
    });
    auto append = [&](auto& column, auto field) {
      column.reserve(size);
      for (const Node& node : level) column.push_back(node.*field);
    };
    append(trie.parents, &Node::parent);
    append(trie.words, &Node::word);
    append(trie.costs, &Node::cost);
    append(trie.backoffs, &Node::backoff);
  }
  return trie;
}

std::vector<int32_t> suffix_links(Span<int32_t> parents, Span<int32_t> words) {
  const size_t size = parents.size;
  if (size == 0 || words.size != size) throw InputError("the n-gram arrays differ in length");
  std::vector<int32_t> first(size + 1, 0), links(size, 0);
  for (size_t node = 1; node < size; ++node) {
    const int32_t parent = parents[node], previous = node > 1 ? parents[node - 1] : -1;
    if (parent < 0 || size_t(parent) >= node || parent < previous ||
        (parent == previous && words[node] <= words[node - 1]))
      throw InputError("the n-grams are not sorted");
    ++first[parent + 1];
  }
  first[0] = 1;
  std::partial_sum(first.begin(), first.end(), first.begin());
  for (size_t node = 1; node < size; ++node) {
    if (node % (1 << 20) == 0) check_interrupt();
    for (int32_t history = parents[node]; history != 0 && links[node] == 0;) {
      history = links[history];
      const int32_t word = words[node];
      int32_t at = first[history], count = first[history + 1] - at;
      if (count == 0) continue;
      // Where no word is left out, as among most unigrams, a word's number is its place.
      if (uint32_t(word) < uint32_t(count) && words[at + word] == word) at += word, count = 1;
      for (; count > 1; count -= count / 2) at += words[at + count / 2] <= word ? count / 2 : 0;
      if (words[at] == word) links[node] = at;
    }
  }
  return links;
}

}  // namespace kjuicer
