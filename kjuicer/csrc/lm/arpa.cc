#include "lm/arpa.h"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <utility>

namespace kjuicer {
namespace {

constexpr double kLogZero = -99;  // How ARPA files spell a probability of 0.
constexpr double kLargestLog = 1e4;

bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r') || c == '\x1a'; }

// The first eight bytes, as a number.
uint64_t head_of(std::string_view word) {
  uint64_t head = 0;
  for (unsigned char byte : word.substr(0, sizeof head)) head = head << 8 | byte;
  return head;
}

// The start of a field, cut between characters.
std::string quoted(std::string_view field) {
  size_t size = std::min<size_t>(field.size(), 40);
  while (size < field.size() && (field[size] & 0xC0) == 0x80) ++size;
  return "'" + std::string(field.substr(0, size)) + "'";
}

// NaN if the field is not a number. Plain decimals, which are nearly all, bypass the slow strtod.
double to_number(std::string_view field) {
  const bool negative = field[0] == '-';
  double digits = 0, scale = 1;
  bool has_point = false, has_digit = false, plain = field.size() <= 15;
  for (size_t i = negative; plain && i < field.size(); ++i) {
    if (field[i] >= '0' && field[i] <= '9') {
      digits = digits * 10 + (field[i] - '0');
      has_digit = true;
      if (has_point) scale *= 10;
    } else {
      plain = field[i] == '.' && !has_point;
      has_point = true;
    }
  }
  if (plain && has_digit) return (negative ? -digits : digits) / scale;
  const std::string copy(field);
  char* end;
  const double value = std::strtod(copy.c_str(), &end);
  return end == copy.c_str() + copy.size() ? value : NAN;
}

float to_cost(std::string_view field, const char* what) {
  const double value = to_number(field);
  if (!(value < kLargestLog))
    throw InputError(std::string("expected ") + what + ", found " + quoted(field));
  return -kLn10 * float(value < -kLargestLog ? kLogZero : value);
}

}  // namespace

ArpaParser::ArpaParser() {
  number("<s>");
  number("</s>");
}

ArpaParser::Slot& ArpaParser::slot(std::string_view word) {
  const uint64_t head = head_of(word);
  const bool is_short = word.size() <= sizeof head;
  const size_t hash =
      is_short ? head * 0x9e3779b97f4a7c15 >> 32 : std::hash<std::string_view>()(word);
  for (size_t at = hash;; ++at) {
    Slot& slot = slots_[at & (slots_.size() - 1)];
    if (slot.number < 0) return slot;
    if (slot.head == head && slot.size == word.size() &&
        (is_short || spellings[slot.number] == word))
      return slot;
  }
}

int32_t ArpaParser::number(std::string_view word) {
  Slot& found = slot(word);
  if (found.number >= 0) return found.number;
  if (word == "<S>") return kSentenceStart;  // An upper-cased file.
  if (word == "</S>") return kSentenceEnd;
  found = {head_of(word), uint32_t(word.size()), int32_t(spellings.size())};
  spellings.emplace_back(word);
  if (spellings.size() * 2 > slots_.size())
    for (const Slot& old : std::exchange(slots_, std::vector<Slot>(slots_.size() * 2)))
      if (old.number >= 0) slot(spellings[old.number]) = old;
  return spellings.size() - 1;
}

void ArpaParser::parse(std::string_view text, size_t order) {
  if (order == 0) throw InputError("there are no 0-grams");
  if (rows_.size() < order) rows_.resize(order);
  row_.resize(order, kSentenceStart);
  std::vector<std::string_view> fields;
  for (size_t at = 0; at < text.size(); ++at, ++line) {
    fields.clear();
    while (at < text.size() && text[at] != '\n') {
      const size_t begin = at;
      while (at < text.size() && !is_space(text[at])) ++at;
      if (at == begin)
        ++at;
      else
        fields.push_back(text.substr(begin, at - begin));
    }
    if (!fields.empty()) add(fields, order);
  }
}

void ArpaParser::add(const std::vector<std::string_view>& fields, size_t order) {
  if (fields.size() != order + 1 && fields.size() != order + 2)
    throw InputError("expected a log probability, " + std::to_string(order) +
                     " word(s) and perhaps a back-off weight, found " +
                     std::to_string(fields.size()) + " field(s)");
  const float cost = to_cost(fields[0], "a log probability");
  const float backoff = fields.size() > order + 1 ? to_cost(fields.back(), "a back-off weight") : 0;
  bool is_possible = true;
  for (size_t i = 0; i < order; ++i) {
    // Neighbouring lines mostly share their history.
    if (i + 1 == order || spellings[row_[i]] != fields[i + 1]) row_[i] = number(fields[i + 1]);
    if ((row_[i] == kSentenceStart && i > 0) || (row_[i] == kSentenceEnd && i + 1 < order))
      is_possible = false;
  }
  ++listed;
  misplaced += !is_possible;
  if (!is_possible) return;
  NgramRows& rows = rows_[order - 1];
  rows.words.insert(rows.words.end(), row_.begin(), row_.end());
  rows.costs.push_back(cost);
  rows.backoffs.push_back(backoff);
}

Trie ArpaParser::finish(size_t highest_order) {
  if (!rows_.empty() && rows_.size() >= highest_order)
    std::fill(rows_.back().backoffs.begin(), rows_.back().backoffs.end(), 0);
  return build_trie(std::move(rows_));
}

void append_log10(std::string& text, float cost) {
  char digits[32];
  text.append(digits, std::snprintf(digits, sizeof digits, "%.7g", 0 - cost / kLn10));
}

}  // namespace kjuicer
