// N-grams as a trie in flat arrays; see kjuicer/lm/ngrams.py.
#pragma once

#include <vector>

#include "common.h"

namespace kjuicer {

constexpr int32_t kSentenceStart = 0, kSentenceEnd = 1;  // The word numbers of <s> and </s>.

// The n-grams of one order, as rows of words in any sequence.
struct NgramRows {
  std::vector<int32_t> words;
  std::vector<float> costs, backoffs;
};

// Node 0 is the empty history. The others are sorted by parent, then by word.
struct Trie {
  std::vector<int32_t> parents, words;
  std::vector<float> costs, backoffs;
  size_t duplicates = 0;
};

// rows[i] holds the order i + 1. Of duplicates the cheapest stays. A parent that is not listed is
// added with a NaN cost.
Trie build_trie(std::vector<NgramRows> rows);

// For each node, the node of its longest proper suffix. Throws unless the arrays are a trie.
std::vector<int32_t> suffix_links(Span<int32_t> parents, Span<int32_t> words);

}  // namespace kjuicer
