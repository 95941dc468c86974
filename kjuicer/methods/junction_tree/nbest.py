"""Rescoring N-best lists phone by phone, with deleted interpolation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.arcs import FINAL
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.paths import best_paths
from kjuicer.methods.junction_tree.factored import Segment


class NbestList:
    """The best word sequences of a lattice, each cut into phones as its alignment has it.

    Attributes:
        hypotheses: best first.
        segments: the phones of all of them, in that order.
    """

    def __init__(
        self, lattice: Lattice, transitions: TransitionModel, count: int, acoustic_scale: float
    ) -> None:
        if not lattice.compact:  # Its paths repeat each word sequence with other alignments.
            lattice = lattice.determinize(acoustic_scale=acoustic_scale)
        paths = best_paths(lattice, count, acoustic_scale, 1.0)
        self.hypotheses = [path.best_path() for path in paths]
        self.segments: list[Segment] = []
        self._union, owners = _union(paths), []
        for number, hypothesis in enumerate(self.hypotheses):
            pieces = transitions.split_to_phones(hypothesis.alignment)
            phones = tuple(phone for phone, _, _ in pieces)
            for place, (_, first, length) in enumerate(pieces):
                self.segments.append(Segment(phones, place, first, first + length))
            owners += [number] * len(pieces)
        self._owners = np.array(owners, np.int64)

    def rescored(self, gains: NDArray) -> Lattice:
        """A lattice of just these paths, where each segment's log-likelihood has its gain added."""
        arcs = self._union.arcs.copy()
        totals = np.bincount(self._owners, gains, len(self.hypotheses))
        arcs["acoustic_cost"][arcs["dst"] == FINAL] -= totals.astype(np.float32)
        return replace(self._union, arcs=arcs)


def _union(paths: Sequence[Lattice]) -> Lattice:
    """State 0 has an empty arc to each linear lattice. Their final weights stay in order."""
    entries = np.zeros(len(paths), paths[0].arcs.dtype)
    parts, num_states, num_frames = [entries], 1, 0
    for number, path in enumerate(paths):
        arcs = path.arcs.copy()
        entries["dst"][number] = num_states
        arcs["src"] += num_states
        arcs["dst"][:-1] += num_states
        arcs["begin"] += num_frames
        arcs["end"] += num_frames
        parts.append(arcs)
        num_states += path.num_states
        num_frames += len(path.transition_ids)
    ids = np.concatenate([path.transition_ids for path in paths])
    return Lattice(0, num_states, np.concatenate(parts), ids)


def interpolation_gains(new: NDArray, old: NDArray, alpha: float, linear: bool = True) -> NDArray:
    """log(alpha * exp(new) + (1 - alpha) * exp(old)) - old, or else alpha * (new - old).

    A segment that either model cannot score, such as a phone that the audio cuts off, gains 0.
    """
    usable = np.isfinite(new) & np.isfinite(old)
    ratios = np.subtract(new, old, out=np.zeros(len(new)), where=usable)
    if not linear or alpha in (0, 1):
        return alpha * ratios
    return np.logaddexp(math.log(alpha) + ratios, math.log1p(-alpha)) * usable
