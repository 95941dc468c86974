// The states of Kaldi's binary Lattice and CompactLattice, which follow an OpenFst header.
#include "fst/stream_bindings.h"
#include "lattice/bindings.h"

namespace kjuicer {
namespace {

LatticeResult read_lattice(nb::handle stream, int32_t start, int64_t num_states, bool compact) {
  Lattice lattice;
  auto add_id = [&](LatticeArc& arc, int32_t id) {
    if (id < 0 || arc.end == INT32_MAX) throw InputError("a transition-id is invalid");
    lattice.ids.push_back(id);
    ++arc.end;
  };
  auto read_weight = [&](ByteSource& source, int32_t state) {
    const int32_t begin = lattice.ids.size();
    LatticeArc arc{state, kFinal, 0, source.get<float>(), source.get<float>(), begin, begin};
    int32_t length = compact ? source.get<int32_t>() : 0;
    if (length < 0) throw InputError("an alignment has a negative length: the file is corrupt");
    while (length--) add_id(arc, source.get<int32_t>());
    return arc;
  };
  lattice.start = start;
  lattice.num_states = read_vector_states(
      stream, num_states,
      [&](ByteSource& source, int32_t state) {
        const LatticeArc final = read_weight(source, state);
        if (final.graph != kInfinity) lattice.arcs.push_back(final);
      },
      [&](ByteSource& source, int32_t state) {
        const int32_t ilabel = source.get<int32_t>(), olabel = source.get<int32_t>();
        LatticeArc arc = read_weight(source, state);
        if (!compact && ilabel != 0) add_id(arc, ilabel);
        arc.word = olabel;
        arc.dst = source.get<int32_t>();
        if (arc.dst < 0) throw InputError("an arc leads to a negative state: the file is corrupt");
        lattice.arcs.push_back(arc);
      });
  lattice.view().check();
  return pack(std::move(lattice));
}

OutArray<uint8_t> lattice_bytes(const PackedLattice& packed, bool compact) {
  const LatticeView lattice = checked_view(packed);
  const std::vector<uint32_t> first = lattice.first_arcs();
  ByteSink sink;
  auto put_weight = [&](const LatticeArc& arc) {
    sink.put(arc.graph);
    sink.put(arc.acoustic);
    if (compact) {
      sink.put(arc.end - arc.begin);
      sink.put(lattice.ids.data + arc.begin, arc.end - arc.begin);
    } else if (arc.end - arc.begin > (arc.dst != kFinal)) {
      throw InputError("a state-level lattice has at most one frame an arc");
    }
  };
  for (int32_t state = 0; state < lattice.num_states; ++state) {
    const Span<LatticeArc> arcs{lattice.arcs.data + first[state], first[state + 1] - first[state]};
    LatticeArc final{state, kFinal, 0, kInfinity, kInfinity, 0, 0};
    int64_t num_arcs = arcs.size;
    for (const LatticeArc& arc : arcs) {
      if (arc.dst != kFinal) continue;
      if (size_t(num_arcs--) != arcs.size) throw InputError("a state has two final weights");
      final = arc;
    }
    put_weight(final);
    sink.put(num_arcs);
    for (const LatticeArc& arc : arcs) {
      if (arc.dst == kFinal) continue;
      sink.put(compact ? arc.word : arc.begin < arc.end ? lattice.ids[arc.begin] : 0);
      sink.put(arc.word);
      put_weight(arc);
      sink.put(arc.dst);
    }
  }
  return sink.take();
}

const Bindings bindings([](nb::module_& m) {
  m.def("read_lattice", read_lattice, "stream"_a, "start"_a, "num_states"_a, "compact"_a);
  m.def("lattice_bytes", lattice_bytes, "lattice"_a, "compact"_a);
});

}  // namespace
}  // namespace kjuicer
