#include "lattice/mbr.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "lattice/paths.h"

namespace kjuicer {
namespace {

// An insertion costs a little more, so that a word takes an empty position where it can.
constexpr double kInsertion = 1 + double(1e-5f);
// Distances this close are a tie, which a rule settles and not the rounding of the sums.
constexpr double kRounding = 1e-9;

enum Move : char { kMatch, kInsert, kDelete };

// One arc's column of the edit-distance table, after the expected distances at its source.
struct Column {
  explicit Column(Span<int32_t> positions)
      : positions(positions), distance(positions.size + 1), move(positions.size + 1, kInsert) {}

  void fill(const double* before, int32_t word) {
    const double insertion = word ? kInsertion : 0;
    distance[0] = before[0] + insertion;
    for (size_t q = 1; q <= positions.size; ++q) {
      const double options[] = {before[q - 1] + (word != positions[q - 1]), before[q] + insertion,
                                distance[q - 1] + (positions[q - 1] != 0)};
      distance[q] = *std::min_element(options, options + 3);
      const double tie = distance[q] + kRounding;
      move[q] = options[kMatch] <= tie ? kMatch : options[kInsert] <= tie ? kInsert : kDelete;
    }
  }

  Span<int32_t> positions;
  std::vector<double> distance;
  std::vector<Move> move;
};

// A lone final weight that holds nothing is no arc to align: its state is the end.
bool ends_plainly(const LatticeView& lattice) {
  const LatticeArc& last = lattice.arcs[lattice.arcs.size - 1];
  const auto is_final = [](const LatticeArc& arc) { return arc.dst == kFinal; };
  return std::count_if(lattice.arcs.begin(), lattice.arcs.end(), is_final) == 1 &&
         last.graph == 0 && last.acoustic == 0 && last.begin == last.end;
}

}  // namespace

Sausage sausage(const LatticeView& lattice, const Scales& scales, Span<int32_t> positions) {
  const size_t plain = ends_plainly(lattice), width = positions.size + 1;
  const size_t num_arcs = lattice.arcs.size - plain,
               cells = (lattice.num_states + 1 - plain) * width;
  const std::vector<double> forward = log_forward(lattice, scales);
  const std::vector<int64_t> times = state_times(lattice);
  // The part of the probability at an arc's destination that came by the arc.
  auto share = [&](const LatticeArc& arc) {
    return std::exp(forward[arc.src] - scales.cost(arc) - forward[target(lattice, arc)]);
  };

  Column column(positions);
  std::vector<double> expected(cells, 0);
  for (size_t q = 1; q < width; ++q) expected[q] = expected[q - 1] + (positions[q - 1] != 0);
  for (size_t a = 0; a < num_arcs; ++a) {
    if (a % 1024 == 0) check_interrupt();
    const LatticeArc& arc = lattice.arcs[a];
    column.fill(&expected[arc.src * width], arc.word);
    double* after = &expected[target(lattice, arc) * width];
    const double weight = share(arc);
    for (size_t q = 0; q < width; ++q) after[q] += weight * column.distance[q];
  }

  std::vector<std::map<int32_t, SausageEntry>> bins(positions.size);
  auto count = [&](size_t q, int32_t word, double mass, int64_t begin, int64_t end) {
    if (mass == 0) return;
    SausageEntry& entry = bins[q - 1][word];
    entry = {double(q - 1), double(word), entry.posterior + mass, entry.begin + mass * begin,
             entry.end + mass * end};
  };
  std::vector<double> occupancy(cells, 0);
  occupancy.back() = 1;
  for (size_t a = num_arcs; a-- > 0;) {
    if (a % 1024 == 0) check_interrupt();
    const LatticeArc& arc = lattice.arcs[a];
    const int32_t dst = target(lattice, arc);
    column.fill(&expected[arc.src * width], arc.word);
    const double weight = share(arc);
    double mass = 0;
    for (size_t q = width; q-- > 0;) {
      mass += weight * occupancy[dst * width + q];
      if (column.move[q] == kDelete) {
        count(q, 0, mass, times[dst], times[dst]);
        continue;
      }
      const bool matched = column.move[q] == kMatch;
      if (matched) count(q, arc.word, mass, times[arc.src], times[dst]);
      occupancy[arc.src * width + q - matched] += mass;
      mass = 0;
    }
  }
  double unmatched = 0;  // Positions that come before a path's first arc.
  for (size_t q = positions.size; q > 0; --q) count(q, 0, unmatched += occupancy[q], 0, 0);

  Sausage result{expected.back(), {}};
  for (const auto& bin : bins)
    for (const auto& entry : bin) result.entries.push_back(entry.second);
  return result;
}

}  // namespace kjuicer
