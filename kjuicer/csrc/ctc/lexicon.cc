#include "ctc/lexicon.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace kjuicer::ctc {
namespace {

// The cost of all the words together.
float total_cost(Span<Entry> entries, size_t) {
  float lowest = kInfinity, sum = 0;
  for (const Entry& entry : entries) lowest = std::min(lowest, entry.cost);
  if (entries.size <= 1) return lowest;
  for (const Entry& entry : entries) sum += std::exp(lowest - entry.cost);
  return lowest - std::log(sum);
}

// Each symbol of a hot word advances an equal share of its bonus.
float largest_advance(Span<Entry> entries, size_t depth) {
  float largest = 0;
  for (const Entry& entry : entries)
    largest = std::max(largest, -entry.cost * depth / entry.spelling.size);
  return largest;
}

// For each bottom state, the words of the states that back off to it, with its own costs if it
// has them.
auto words_by_bottom(const BackoffLmView& lm, size_t num_words) {
  std::map<int32_t, std::vector<std::pair<int32_t, float>>> found;
  std::vector<int32_t> bottoms(lm.num_states()), listed_for(num_words, -1);
  for (size_t state = 0; state < lm.num_states(); ++state) {
    const int32_t lower = lm.backoff_states[state];
    const int32_t bottom = bottoms[state] = lower < 0 ? state : bottoms[lower];
    auto& words = found[bottom];
    for (uint32_t arc = lm.first_arcs[state]; arc < lm.first_arcs[state + 1]; ++arc) {
      const size_t word = lm.words[arc];
      if (word >= num_words) throw InputError("a word of the language model has no label");
      if (listed_for[word] != bottom) words.emplace_back(word, lm.costs[arc]);
      listed_for[word] = bottom;
    }
  }
  return found;
}

}  // namespace

Strings::Strings(Span<int32_t> symbols) : symbols_(symbols.begin(), symbols.end()) {
  for (size_t i = 0; i < symbols.size; ++i)
    if (symbols[i] == 0) starts_.push_back(i + 1);
}

uint32_t Forest::add_tree(std::vector<Entry> entries, Estimator estimate) {
  std::stable_sort(entries.begin(), entries.end(), [](const Entry& a, const Entry& b) {
    return std::lexicographical_compare(a.spelling.begin(), a.spelling.end(), b.spelling.begin(),
                                        b.spelling.end());
  });
  // Breadth first, so that siblings are neighbours. A node is a run of the sorted entries.
  struct Run {
    uint32_t begin, end, depth;
  };
  const uint32_t root = nodes_.size();
  std::vector<Run> runs{{0, uint32_t(entries.size()), 0}};
  symbols_.push_back(0);
  for (size_t i = 0; i < runs.size(); ++i) {
    auto [at, end, depth] = runs[i];
    Node node{uint32_t(symbols_.size()), 0, uint32_t(words_.size()), 0,
              estimate({entries.data() + at, end - at}, depth)};
    for (; at < end && entries[at].spelling.size == depth; ++at, ++node.num_words)
      words_.push_back(entries[at].word);
    for (; at < end; ++node.num_children) {
      const uint32_t begin = at;
      symbols_.push_back(entries[at].spelling[depth]);
      while (at < end && entries[at].spelling[depth] == symbols_.back()) ++at;
      runs.push_back({begin, at, depth + 1});
    }
    nodes_.push_back(node);
  }
  return root;
}

uint32_t Forest::walk(uint32_t node, Span<int32_t> symbols) const {
  if (node == kNone) return kNone;
  for (int32_t symbol : symbols) {
    uint32_t size = nodes_[node].num_children;
    if (size == 0) return kNone;
    node = nodes_[node].first_child;
    for (; size > 1; size -= size / 2) node += symbols_[node + size / 2] <= symbol ? size / 2 : 0;
    if (symbols_[node] != symbol) return kNone;
  }
  return node;
}

Tokens::Tokens(Span<int32_t> written, int32_t blank, Span<Reading> readings, Span<int32_t> symbols)
    : written(written), symbols(symbols), blank(blank), readings(readings.begin(), readings.end()) {
  uint32_t count = 0;
  for (size_t token = 0; token < size(); ++token) {
    first_readings.push_back(count);
    while (count < readings.size && size_t(readings[count].token) == token &&
           this->written[token].size)
      ++count;
  }
  first_readings.push_back(count);
  if (count != readings.size || count != this->symbols.size() || size_t(blank) >= size() ||
      !is_silent(blank))
    throw InputError("the tokens and their readings disagree");
}

Lexicon::Lexicon(Tokens given, bool is_written, const BackoffLmView& lm, const KenLm* kenlm,
                 Span<int32_t> token_words, Span<int32_t> spellings, Span<int32_t> words,
                 Span<int32_t> labels)
    : tokens(std::move(given)),
      is_written(is_written),
      lm(lm),
      kenlm(kenlm),
      token_words(token_words.begin(), token_words.end()),
      labels(labels.begin(), labels.end()) {
  if (token_words.size) {
    if (token_words.size != tokens.size()) throw InputError("expected a word for each token");
    roots.assign(lm.num_states(), kNone);
    return;
  }
  const Strings strings(spellings);
  if (strings.size() != words.size || !std::is_sorted(words.begin(), words.end()))
    throw InputError("the words and their spellings disagree");
  for (const auto& [state, costs] : words_by_bottom(lm, labels.size)) {
    std::vector<Entry> entries;
    for (auto [word, cost] : costs) {
      const auto [first, last] = std::equal_range(words.begin(), words.end(), word);
      for (const int32_t* at = first; at != last; ++at)
        if (const auto spelling = strings[at - words.begin()]; spelling.size)
          entries.push_back({spelling, word, cost});
    }
    roots.resize(state + 1, kNone);
    roots[state] = forest.add_tree(std::move(entries), total_cost);
  }
}

HotWords::HotWords(const BackoffLmView& booster, Span<int32_t> spellings, Span<int32_t> labels,
                   Span<float> bonuses)
    : booster(booster) {
  const Strings strings(spellings);
  if (strings.size() != labels.size || bonuses.size != labels.size || !booster.accepts_any)
    throw InputError("the hot words and their spellings disagree");
  std::vector<Entry> entries;
  for (size_t i = 0; i < labels.size; ++i)
    if (strings[i].size) entries.push_back({strings[i], labels[i], -bonuses[i]});
  root = forest.add_tree(std::move(entries), largest_advance);
}

}  // namespace kjuicer::ctc
