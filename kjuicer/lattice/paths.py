"""Choosing paths of a lattice, each as a linear lattice."""

import random
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.lattice.arcs import (
    FINAL,
    ArcsT,
    complete,
    concatenated_ranges,
    pack,
    scaled,
)


def linear(lattice: ArcsT, path: NDArray[np.int32]) -> ArcsT:
    """The arcs with these numbers, of which the last is a final weight, as a lattice."""
    arcs = lattice.arcs[path]
    ids = lattice.transition_ids[concatenated_ranges(arcs["begin"], arcs["end"])]
    lengths = arcs["end"] - arcs["begin"]
    arcs["end"] = np.cumsum(lengths)
    arcs["begin"] = arcs["end"] - lengths
    arcs["src"] = np.arange(len(arcs))
    arcs["dst"][:-1] = arcs["src"][1:]
    return replace(lattice, start=0, num_states=len(arcs), arcs=arcs, transition_ids=ids)


def best_paths(lattice: ArcsT, count: int, acoustic_scale: float, lm_scale: float) -> list[ArcsT]:
    if count < 1:
        raise KjuicerError(f"the number of paths must be at least 1, not {count}")
    lattice = complete(lattice)
    paths = _core.best_paths(pack(lattice), lm_scale, acoustic_scale, min(count, 2**62))
    ends = np.flatnonzero(lattice.arcs["dst"][paths] == FINAL) + 1
    return [linear(lattice, path) for path in np.split(paths, ends[:-1])]


def oracle_path(
    lattice: ArcsT, reference: Sequence[int], acoustic_scale: float, wildcards: Collection[int]
) -> ArcsT:
    """The path that is the fewest edits from `reference`, where wildcards count as no word."""
    lattice = complete(lattice)
    arcs = lattice.arcs.copy()
    arcs["word"][np.isin(arcs["word"], list(wildcards))] = 0
    words = np.array([word for word in reference if word and word not in wildcards], np.int32)
    path = _core.oracle_path(pack(replace(lattice, arcs=arcs)), acoustic_scale, words)
    return linear(lattice, path)


def best_path(lattice: ArcsT, acoustic_scale: float, lm_scale: float, penalty: float) -> ArcsT:
    lattice = complete(lattice)
    return linear(lattice, _core.best_path(pack(lattice), lm_scale, acoustic_scale, penalty))


def random_path(lattice: ArcsT, generator: random.Random) -> ArcsT:
    """A walk that takes each arc of a state equally often. Its costs are 0."""
    lattice = complete(lattice)
    sources, path, state = lattice.arcs["src"], [], lattice.start
    while state != FINAL:
        path.append(generator.randrange(*np.searchsorted(sources, [state, state + 1]).tolist()))
        state = lattice.arcs["dst"][path[-1]]
    return scaled(linear(lattice, np.array(path, np.int32)), 0, 0)


def only_path(lattice: ArcsT) -> ArcsT:
    """A lattice that has one path, with its arcs in order."""
    lattice = complete(lattice)
    if len(lattice.arcs) != lattice.num_states:
        raise UtteranceError("the lattice has several paths; use lattice-1best or lattice-to-nbest")
    return lattice
