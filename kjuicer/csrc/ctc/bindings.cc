#include "lattice/bindings.h"

#include "ctc/search.h"
#include "lm/bindings.h"

namespace kjuicer::ctc {
namespace {

using Ints = InArray<int32_t>;

// These hold the arrays of the model that they view.
struct OwningLexicon : Lexicon {
  PackedLm arrays;
};
struct OwningHotWords : HotWords {
  PackedLm arrays;
};

void make_lexicon(OwningLexicon* self, const Ints& written, int32_t blank, const Ints& readings,
                  const Ints& symbols, bool is_written, const PackedLm& lm,
                  const OwningKenLm* kenlm, const Ints& token_words, const Ints& spellings,
                  const Ints& words, const Ints& labels) {
  Tokens tokens(span(written), blank, records<Reading>(readings), span(symbols));
  new (self) OwningLexicon{{std::move(tokens), is_written, trusted_view(lm), kenlm,
                            span(token_words), span(spellings), span(words), span(labels)},
                           lm};
}

void make_hot_words(OwningHotWords* self, const PackedLm& booster, const Ints& spellings,
                    const Ints& labels, const InArray<float>& bonuses) {
  new (self) OwningHotWords{{trusted_view(booster), span(spellings), span(labels), span(bonuses)},
                            booster};
}

void make_search(Search* self, const OwningLexicon& lexicon, const OwningHotWords* hot,
                 float acoustic_scale, float word_penalty, float beam, float token_beam,
                 float min_token_beam, float lattice_beam, size_t max_active, float unknown_cost,
                 float letter_cost, float hot_cost) {
  new (self) Search(lexicon, hot,
                    {acoustic_scale, word_penalty, beam, token_beam, min_token_beam, lattice_beam,
                     max_active, unknown_cost, letter_cost, hot_cost});
}

void advance(Search& search, const InArray<float, 2>& scores) {
  without_gil([&] { search.advance(scores.data(), scores.shape(0), scores.shape(1)); });
}

template <auto kMethod>
auto packed(const Search& search, int32_t first_spelled) {
  SpelledLattice out = without_gil([&] { return (search.*kMethod)(first_spelled); });
  return std::tuple(pack(std::move(out.lattice)), to_array<int32_t>(std::move(out.labels)),
                    to_array<int32_t>(std::move(out.spellings)));
}

const Bindings bindings([](nb::module_& m) {
  nb::class_<OwningLexicon>(m, "CtcLexicon")
      .def("__init__", make_lexicon, "written"_a, "blank"_a, "readings"_a, "symbols"_a,
           "is_written"_a, "lm"_a, "kenlm"_a.none(), "token_words"_a, "spellings"_a, "words"_a,
           "labels"_a, nb::keep_alive<1, 8>());
  nb::class_<OwningHotWords>(m, "CtcHotWords")
      .def("__init__", make_hot_words, "booster"_a, "spellings"_a, "labels"_a, "bonuses"_a);
  nb::class_<Search>(m, "CtcSearch")
      .def("__init__", make_search, "lexicon"_a, "hot"_a.none(), "acoustic_scale"_a,
           "word_penalty"_a, "beam"_a, "token_beam"_a, "min_token_beam"_a, "lattice_beam"_a,
           "max_active"_a, "unknown_cost"_a, "letter_cost"_a, "hot_cost"_a, nb::keep_alive<1, 2>(),
           nb::keep_alive<1, 3>())
      .def("advance", advance, "scores"_a)
      .def("lattice", packed<&Search::lattice>, "first_spelled"_a)
      .def("partial", packed<&Search::partial>, "first_spelled"_a);
});

}  // namespace
}  // namespace kjuicer::ctc
