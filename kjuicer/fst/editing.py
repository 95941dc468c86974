"""Building and changing FSTs, many arcs at a time."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kjuicer.fst.fst import ARC, Fst


class ArcList:
    """The arcs of an FST in the making, in any order."""

    def __init__(self, num_states: int = 0) -> None:
        self.num_states = num_states
        self._sources: list[NDArray] = [np.empty(0, np.int32)]
        self._arcs: list[NDArray] = [np.empty(0, ARC)]

    def add_states(self, count: int) -> int:
        """Returns the first of the new states."""
        self.num_states += count
        return self.num_states - count

    def add(
        self,
        source: ArrayLike,
        target: ArrayLike,
        ilabel: ArrayLike,
        olabel: ArrayLike = 0,
        weight: ArrayLike = 0.0,
    ) -> None:
        """Add an arc for each element of the arguments, which are broadcast together."""
        shape = np.broadcast(source, target, ilabel, olabel, weight).shape
        arcs, sources = np.empty(shape, ARC), np.empty(shape, np.int32)
        sources[...], arcs["next"], arcs["weight"] = source, target, weight
        arcs["ilabel"], arcs["olabel"] = ilabel, olabel
        self._sources.append(sources.ravel())
        self._arcs.append(arcs.ravel())

    def add_fst(self, fst: Fst) -> int:
        """Copy in the states and arcs of `fst`. Returns what was added to its state numbers."""
        shift, arcs = self.add_states(fst.num_states), fst.arcs
        labels = arcs["ilabel"], arcs["olabel"]
        self.add(fst.sources + shift, arcs["next"] + shift, *labels, arcs["weight"])
        return shift

    def fst(self, finals: Mapping[int, float], start: int = 0) -> Fst:
        weights = np.full(self.num_states, np.inf, np.float32)
        weights[list(finals)] = list(finals.values())
        arcs = np.concatenate([part.view(np.int32) for part in self._arcs]).view(ARC)
        return Fst.from_arrays(start, weights, np.concatenate(self._sources), arcs)


def final_weights(fst: Fst) -> dict[int, float]:
    states = np.flatnonzero(fst.finals != np.inf)
    return dict(zip(states.tolist(), fst.finals[states].tolist(), strict=True))


def linear_fst(labels: ArrayLike) -> Fst:
    """The acceptor of one sequence."""
    count = np.size(labels)
    arcs = ArcList(count + 1)
    arcs.add(np.arange(count), np.arange(1, count + 1), labels, labels)
    return arcs.fst({count: 0.0})


def with_field(fst: Fst, field: str, values: ArrayLike) -> Fst:
    """A copy with other values for one field of the arcs."""
    arcs = np.ascontiguousarray(fst.arcs).view(np.int32).copy().view(ARC)
    arcs[field] = values
    return replace(fst, arcs=arcs)


def without_words(fst: Fst, labels: Collection[int]) -> Fst:
    """A copy that lacks the arcs with these output labels."""
    dropped = np.flatnonzero(np.isin(fst.arcs["olabel"], list(labels)))
    offsets = fst.offsets - np.searchsorted(dropped, fst.offsets)
    return replace(fst, offsets=offsets, arcs=np.delete(fst.arcs, dropped))


def substitute(fst: Fst, label: int, part: Fst) -> Fst:
    """Put a copy of `part`, with no outputs, in place of each arc with the input `label`."""
    replaced = fst.arcs["ilabel"] == label
    arcs = ArcList(fst.num_states)
    kept = fst.arcs[~replaced]
    arcs.add(fst.sources[~replaced], kept["next"], kept["ilabel"], kept["olabel"], kept["weight"])
    silent, ends = with_field(part, "olabel", 0), np.flatnonzero(part.finals != np.inf)
    for source, arc in zip(fst.sources[replaced], fst.arcs[replaced], strict=True):
        shift = arcs.add_fst(silent)
        arcs.add(source, part.start + shift, 0, arc["olabel"], arc["weight"])
        arcs.add(ends + shift, arc["next"], 0, 0, part.finals[ends])
    return arcs.fst(final_weights(fst), fst.start)
