"""Choosing paths of a lattice, each as a linear lattice."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.lattice.lattice import FINAL, Lattice, concatenated_ranges


def linear(lattice: Lattice, path: NDArray[np.int32]) -> Lattice:
    """The arcs with these numbers, of which the last is a final weight, as a lattice."""
    arcs = lattice.arcs[path]
    ids = lattice.transition_ids[concatenated_ranges(arcs["begin"], arcs["end"])]
    lengths = arcs["end"] - arcs["begin"]
    arcs["end"] = np.cumsum(lengths)
    arcs["begin"] = arcs["end"] - lengths
    arcs["src"] = np.arange(len(arcs))
    arcs["dst"][:-1] = arcs["src"][1:]
    return Lattice(0, len(arcs), arcs, ids, lattice.compact)


def best_paths(
    lattice: Lattice, count: int, acoustic_scale: float, lm_scale: float
) -> list[Lattice]:
    if count < 1:
        raise KjuicerError(f"the number of paths must be at least 1, not {count}")
    lattice = lattice._complete
    paths = _core.best_paths(lattice._packed, lm_scale, acoustic_scale, min(count, 2**62))
    ends = np.flatnonzero(lattice.arcs["dst"][paths] == FINAL) + 1
    return [linear(lattice, path) for path in np.split(paths, ends[:-1])]


def oracle_path(
    lattice: Lattice, reference: Sequence[int], acoustic_scale: float, wildcards: Collection[int]
) -> Lattice:
    """The path that is the fewest edits from `reference`, where wildcards count as no word."""
    lattice = lattice._complete
    arcs = lattice.arcs.copy()
    arcs["word"][np.isin(arcs["word"], list(wildcards))] = 0
    words = np.array([word for word in reference if word and word not in wildcards], np.int32)
    path = _core.oracle_path(replace(lattice, arcs=arcs)._packed, acoustic_scale, words)
    return linear(lattice, path)
