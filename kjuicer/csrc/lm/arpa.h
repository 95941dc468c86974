// The n-gram lines of ARPA files; see kjuicer/lm/arpa.py.
#pragma once

#include <string_view>

#include "lm/trie.h"

namespace kjuicer {

constexpr double kLn10 = 2.302585092994045684;

class ArpaParser {
 public:
  ArpaParser();

  // Parses lines of n-grams of one order, and throws at the first bad one, which `line` then
  // numbers.
  void parse(std::string_view text, size_t order);
  // Gives up the n-grams. Those of the highest order lose their back-off weights.
  Trie finish(size_t highest_order);

  std::vector<std::string> spellings;
  size_t line = 0;       // The number of the next line.
  size_t listed = 0;     // N-grams so far, the misplaced too.
  size_t misplaced = 0;  // Left out, for a word before <s> or after </s>.

 private:
  void add(const std::vector<std::string_view>& fields, size_t order);
  int32_t number(std::string_view word);

  // An open-addressed table of word numbers. Look-ups are most of the work of reading, so a slot
  // holds a word's first bytes: most words are then found without a look at their spelling.
  struct Slot {
    uint64_t head = 0;
    uint32_t size = 0;
    int32_t number = -1;
  };
  Slot& slot(std::string_view word);

  std::vector<Slot> slots_ = std::vector<Slot>(8);
  std::vector<NgramRows> rows_;
  std::vector<int32_t> row_;
};

// Appends a cost as a base-10 log probability.
void append_log10(std::string& text, float cost);

}  // namespace kjuicer
