#include "lattice/paths.h"

#include <algorithm>
#include <cmath>
#include <queue>
#include <tuple>

namespace kjuicer {
namespace {

double log_add(double a, double b) {
  if (a < b) std::swap(a, b);
  return b == -kInfinity ? a : a + std::log1p(std::exp(b - a));
}

}  // namespace

std::vector<double> log_forward(const LatticeView& lattice, const Scales& scales) {
  std::vector<double> sums(size_t(lattice.num_states) + 1, -kInfinity);
  sums[lattice.start] = 0;
  for (const LatticeArc& arc : lattice.arcs) {
    double& sum = sums[target(lattice, arc)];
    sum = log_add(sum, sums[arc.src] - scales.cost(arc));
  }
  return sums;
}

std::vector<double> log_backward(const LatticeView& lattice, const Scales& scales) {
  std::vector<double> sums(size_t(lattice.num_states) + 1, -kInfinity);
  sums.back() = 0;
  for (size_t a = lattice.arcs.size; a-- > 0;) {
    const LatticeArc& arc = lattice.arcs[a];
    sums[arc.src] = log_add(sums[arc.src], sums[target(lattice, arc)] - scales.cost(arc));
  }
  return sums;
}

std::vector<int64_t> state_times(const LatticeView& lattice) {
  std::vector<int64_t> times(size_t(lattice.num_states) + 1, 0);
  for (const LatticeArc& arc : lattice.arcs) {
    int64_t& time = times[target(lattice, arc)];
    time = std::max(time, times[arc.src] + arc.end - arc.begin);
  }
  return times;
}

// Each path is a prefix of a better one, then a detour of one arc, then the best way to the end.
std::vector<int32_t> best_paths(const LatticeView& lattice, const Scales& scales, size_t count) {
  const std::vector<uint32_t> first = lattice.first_arcs();
  const std::vector<double> rest = backward_costs(lattice, scales);
  auto loss = [&](uint32_t a) {
    const LatticeArc& arc = lattice.arcs[a];
    return scales.cost(arc) + (arc.dst == kFinal ? 0 : rest[arc.dst]) - rest[arc.src];
  };
  std::vector<uint32_t> best(first.begin(), first.end() - 1);
  for (uint32_t a = 0; a < lattice.arcs.size; ++a)
    if (loss(a) < loss(best[lattice.arcs[a].src])) best[lattice.arcs[a].src] = a;

  // The cost above the best path's, where the prefix begins and ends in `paths`, and the arc.
  using Detour = std::tuple<double, size_t, size_t, uint32_t>;
  std::priority_queue<Detour, std::vector<Detour>, std::greater<>> detours;
  std::vector<int32_t> paths;
  for (detours.emplace(0, 0, 0, best[lattice.start]); count > 0 && !detours.empty(); --count) {
    check_interrupt();
    const auto [excess, begin, end, detour] = detours.top();
    detours.pop();
    const size_t head = paths.size();
    paths.resize(head + end - begin);
    std::copy(paths.begin() + begin, paths.begin() + end, paths.begin() + head);
    int32_t state = lattice.start;
    if (head > 0) {
      paths.push_back(detour);
      state = lattice.arcs[detour].dst;
    }
    for (; state != kFinal; state = lattice.arcs[best[state]].dst) {
      for (uint32_t a = first[state]; a < first[state + 1]; ++a)
        if (a != best[state]) detours.emplace(excess + loss(a), head, paths.size(), a);
      paths.push_back(best[state]);
    }
  }
  return paths;
}

std::vector<int32_t> oracle_path(const LatticeView& lattice, const Scales& scales,
                                 Span<int32_t> reference) {
  struct Cell {  // The best way to a state, past some words of the reference.
    int32_t edits = INT32_MAX / 2, arc = -1;
    double cost = 0;
    size_t from = 0;
  };
  const size_t width = reference.size + 1, origin = lattice.start * width;
  std::vector<Cell> cells((size_t(lattice.num_states) + 1) * width);
  auto relax = [&](size_t from, size_t to, int32_t arc, int32_t edits, double cost) {
    const Cell offer{cells[from].edits + edits, arc, cells[from].cost + cost, from};
    if (std::tie(offer.edits, offer.cost) < std::tie(cells[to].edits, cells[to].cost))
      cells[to] = offer;
  };
  auto delete_words = [&](size_t row) {
    for (size_t i = row; i < row + reference.size; ++i) relax(i, i + 1, -1, 1, 0);
  };

  cells[origin].edits = 0;
  for (size_t a = 0; a < lattice.arcs.size; ++a) {
    if (a % 1024 == 0) check_interrupt();
    const LatticeArc& arc = lattice.arcs[a];
    const size_t from = arc.src * width, to = target(lattice, arc) * width;
    const double cost = scales.cost(arc);
    if (a == 0 || lattice.arcs[a - 1].src != arc.src) delete_words(from);
    for (size_t i = 0; i < width; ++i) {
      relax(from + i, to + i, a, arc.word != 0, cost);
      if (arc.word && i < reference.size)
        relax(from + i, to + i + 1, a, arc.word != reference[i], cost);
    }
  }

  std::vector<int32_t> path;
  for (size_t cell = cells.size() - 1; cell != origin; cell = cells[cell].from)
    if (cells[cell].arc >= 0) path.push_back(cells[cell].arc);
  std::reverse(path.begin(), path.end());
  return path;
}

}  // namespace kjuicer
