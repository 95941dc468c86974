#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "../bindings.h"
#include "lm/arpa.h"

namespace kjuicer {
namespace {

auto pack(Trie&& trie) {
  return std::tuple(to_array<int32_t>(std::move(trie.parents)),
                    to_array<int32_t>(std::move(trie.words)),
                    to_array<float>(std::move(trie.costs)),
                    to_array<float>(std::move(trie.backoffs)), trie.duplicates);
}

template <class T>
std::vector<T> copy(const InArray<T>& array) {
  return {array.data(), array.data() + array.size()};
}

auto trie_of_rows(
    const std::vector<std::tuple<InArray<int32_t>, InArray<float>, InArray<float>>>& orders) {
  std::vector<NgramRows> rows;
  for (const auto& [words, costs, backoffs] : orders) {
    rows.push_back({copy(words), copy(costs), copy(backoffs)});
    if (words.size() != costs.size() * rows.size() || backoffs.size() != costs.size())
      throw InputError("the n-gram arrays differ in length");
  }
  return pack(without_gil([&] { return build_trie(std::move(rows)); }));
}

nb::bytes arpa_lines(const InArray<int32_t, 2>& rows, const InArray<float>& costs,
                     const InArray<float>& backoffs, const nb::list& spellings) {
  if (costs.size() != rows.shape(0) || backoffs.size() != rows.shape(0))
    throw InputError("the n-gram arrays differ in length");
  std::string text;
  for (size_t row = 0; row < rows.shape(0); ++row) {
    append_log10(text, costs(row));
    for (size_t i = 0; i < rows.shape(1); ++i) {
      if (size_t(rows(row, i)) >= spellings.size()) throw InputError("a word has no spelling");
      (text += i ? ' ' : '\t') += nb::cast<std::string_view>(spellings[rows(row, i)]);
    }
    if (backoffs(row) != 0) append_log10(text += '\t', backoffs(row));
    text += '\n';
  }
  return nb::bytes(text.data(), text.size());
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<ArpaParser>(m, "ArpaParser")
      .def(nb::init<>())
      .def("parse", &ArpaParser::parse, "text"_a, "order"_a)
      .def(
          "finish",
          [](ArpaParser& parser, size_t highest_order) {
            return pack(without_gil([&] { return parser.finish(highest_order); }));
          },
          "highest_order"_a)
      .def("spellings", [](const ArpaParser& parser) { return parser.spellings; })
      .def_rw("line", &ArpaParser::line)
      .def_ro("listed", &ArpaParser::listed)
      .def_ro("misplaced", &ArpaParser::misplaced);
  m.def("trie_of_rows", trie_of_rows, "orders"_a);
  m.def("arpa_lines", arpa_lines, "rows"_a, "costs"_a, "backoffs"_a, "spellings"_a);
  m.def(
      "suffix_links",
      [](const InArray<int32_t>& parents, const InArray<int32_t>& words) {
        return to_array<int32_t>(
            without_gil([&] { return suffix_links(span(parents), span(words)); }));
      },
      "parents"_a, "words"_a);
});

}  // namespace
}  // namespace kjuicer
