"""Choosing paths of a lattice, each as a linear lattice."""

import random
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError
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


def best_path(lattice: Lattice, acoustic_scale: float, lm_scale: float, penalty: float) -> Lattice:
    lattice = lattice._complete
    return linear(lattice, _core.best_path(lattice._packed, lm_scale, acoustic_scale, penalty))


def random_path(lattice: Lattice, generator: random.Random) -> Lattice:
    """A walk that takes each arc of a state equally often. Its costs are 0."""
    lattice = lattice._complete
    sources, path, state = lattice.arcs["src"], [], lattice.start
    while state != FINAL:
        path.append(generator.randrange(*np.searchsorted(sources, [state, state + 1]).tolist()))
        state = lattice.arcs["dst"][path[-1]]
    return linear(lattice, np.array(path, np.int32)).scale(0, lm_scale=0)


def only_path(lattice: Lattice) -> Lattice:
    """A lattice that has one path, with its arcs in order."""
    lattice = lattice._complete
    if len(lattice.arcs) != lattice.num_states:
        raise UtteranceError("the lattice has several paths; use lattice-1best or lattice-to-nbest")
    return lattice
