#include <nanobind/stl/array.h>
#include <nanobind/stl/vector.h>

#include "lm/bindings.h"

namespace kjuicer {
namespace {

void make_kenlm(OwningKenLm* self, const InArray<uint8_t>& file, bool is_trie,
                const std::vector<std::array<uint64_t, 10>>& fields, uint32_t sentence_start,
                uint32_t sentence_end) {
  std::vector<KenLmLevel> levels;
  for (const auto& f : fields)
    levels.push_back({f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7], f[8], f[9]});
  new (self) OwningKenLm{{span(file), is_trie, levels, sentence_start, sentence_end}, file};
}

// Each record's oldest word, its two costs, and where its records in the next level end.
auto records(const OwningKenLm& lm, size_t level) {
  if (level >= lm.order() || (level > 0 && !lm.is_trie()))
    throw InputError("these n-grams cannot be listed");
  std::vector<int32_t> words;
  std::vector<float> costs, backoffs;
  std::vector<int64_t> ends;
  for (uint64_t record = 0, count = lm.count(level); record < count; ++record) {
    const KenLm::Entry entry = level ? lm.entry_at(level, record) : lm.unigram(record);
    words.push_back(level ? lm.word_at(level, record) : record);
    costs.push_back(entry.cost);
    backoffs.push_back(entry.backoff);
    ends.push_back(entry.end);
  }
  return std::tuple(to_array<int32_t>(std::move(words)), to_array<float>(std::move(costs)),
                    to_array<float>(std::move(backoffs)), to_array<int64_t>(std::move(ends)));
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<OwningKenLm>(m, "KenLm")
      .def("__init__", make_kenlm, "file"_a, "is_trie"_a, "levels"_a, "sentence_start"_a,
           "sentence_end"_a)
      .def("records", records, "level"_a);
});

}  // namespace
}  // namespace kjuicer
