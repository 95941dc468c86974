"""Small lattices, and all their paths by brute force."""

from dataclasses import dataclass

import numpy as np

from kjuicer import Lattice
from kjuicer.lattice.arcs import ARC, FINAL


def lattice_of(rows, start=0):
    """From rows of (src, dst, word, graph cost, acoustic cost, transition-ids)."""
    arcs, ids = [], []
    for *fields, frames in sorted(rows, key=lambda row: (row[0], row[1] != FINAL)):
        arcs.append((*fields, len(ids), len(ids) + len(frames)))
        ids += list(frames)
    size = 1 + max(max(row[:2]) for row in rows)
    return Lattice(start, size, np.array(arcs, ARC), np.array(ids, np.int32))


def random_lattice(seed):
    """Unsorted, with epsilons, parallel arcs, several finals, a dead end and an unreached state."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 8))
    times = np.cumsum([0, *rng.integers(0, 3, size)])
    names = [*rng.permutation(size + 2).tolist(), FINAL]

    def row(src, dst, length):
        word = 0 if dst == FINAL else int(rng.integers(0, 4))
        return names[src], names[dst], word, *rng.uniform(-1, 3, 2), rng.integers(1, 4, length)

    pairs = [(state, state + 1) for state in range(size - 1)]
    pairs += [sorted(rng.choice(size, 2, replace=False)) for _ in range(size + 2)]
    rows = [row(src, dst, times[dst] - times[src]) for src, dst in pairs]
    rows += [row(s, FINAL, times[-1] - times[s]) for s in {size - 1, int(rng.integers(size))}]
    return lattice_of([*rows, row(0, size, 9), row(size + 1, 1, 9)], names[0])


@dataclass
class Path:
    arcs: list
    words: list
    alignment: list
    graph: float
    acoustic: float

    def cost(self, acoustic_scale=1.0, lm_scale=1.0):
        return lm_scale * self.graph + acoustic_scale * self.acoustic


def all_paths(lattice):
    def onward(state):
        if state == FINAL:
            yield Path([], [], [], 0.0, 0.0)
        for number in np.flatnonzero(lattice.arcs["src"] == state):
            _, dst, word, graph, acoustic, begin, end = lattice.arcs[number].tolist()
            frames = lattice.transition_ids[begin:end].tolist()
            for rest in onward(dst):
                yield Path(
                    [number, *rest.arcs],
                    [word] * (word != 0) + rest.words,
                    frames + rest.alignment,
                    graph + rest.graph,
                    acoustic + rest.acoustic,
                )

    return list(onward(lattice.start))


def weighted_paths(lattice, *scales):
    """Each path with its posterior."""
    paths = all_paths(lattice)
    weights = np.exp([-path.cost(*scales) for path in paths])
    return list(zip(paths, weights / weights.sum(), strict=True))


def edits(reference, hypothesis):
    row = list(range(len(hypothesis) + 1))
    for word in reference:
        above, row = row, [row[0] + 1]
        for index, heard in enumerate(hypothesis):
            row.append(min(above[index] + (word != heard), above[index + 1] + 1, row[-1] + 1))
    return row[-1]
