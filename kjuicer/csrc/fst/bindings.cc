#include "fst/bindings.h"

#include "fst/epsilon_cycles.h"
#include "fst/stream_bindings.h"

namespace kjuicer {
namespace {

auto read_vector_fst(nb::handle stream, int64_t num_states) {
  std::vector<float> finals;
  std::vector<int64_t> offsets;
  std::vector<FstArc> arcs;
  read_vector_states(
      stream, num_states,
      [&](ByteSource& source, int32_t) {
        finals.push_back(source.get<float>());
        offsets.push_back(arcs.size());
      },
      [&](ByteSource& source, int32_t) { arcs.push_back(source.get<FstArc>()); });
  offsets.push_back(arcs.size());
  return std::tuple(to_array<float>(std::move(finals)), to_array<int64_t>(std::move(offsets)),
                    to_array<int32_t>(std::move(arcs)));
}

// The states first..last, so that a large FST is written in pieces.
auto vector_fst_bytes(const PackedFst& packed, size_t first, size_t last) {
  const auto& [start, finals, offsets, arcs] = packed;
  const FstView fst{start, span(finals), span(offsets), records<FstArc>(arcs)};
  ByteSink sink;
  for (size_t state = first; state < std::min(last, fst.num_states()); ++state) {
    if (state + 1 >= fst.offsets.size || fst.offsets[state] < 0 ||
        fst.offsets[state] > fst.offsets[state + 1] ||
        size_t(fst.offsets[state + 1]) > fst.arcs.size)
      throw InputError("the FST's offsets are corrupt");
    sink.put(fst.finals[state]);
    sink.put(int64_t(fst.arcs_of(state).size));
    sink.put(fst.arcs_of(state).data, fst.arcs_of(state).size);
  }
  return sink.take();
}

const Bindings bindings([](nb::module_& m) {
  m.def("read_vector_fst", read_vector_fst, "stream"_a, "num_states"_a);
  m.def("vector_fst_bytes", vector_fst_bytes, "fst"_a, "first"_a, "last"_a);
  m.def("check_fst", [](const PackedFst& fst) { checked_view(fst); }, "fst"_a);
  m.def(
      "epsilon_cycles",
      [](const PackedFst& fst) {
        return to_array<int32_t>(without_gil([&] { return epsilon_cycles(checked_view(fst)); }));
      },
      "fst"_a);
});

}  // namespace
}  // namespace kjuicer
