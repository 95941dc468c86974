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

    The hypotheses of a long utterance differ in a few words, and share the rest. So a phone is
    listed once for all those that give it the same frames, and the same `reach` phones each side.

    Attributes:
        hypotheses: best first.
        segments: the distinct phones, by their first frame.
        lengths: the frames of each segment.
        uses: how many hypotheses have each segment.
    """

    def __init__(
        self,
        lattice: Lattice,
        transitions: TransitionModel,
        count: int,
        acoustic_scale: float,
        reach: int,
    ) -> None:
        if not lattice.compact:  # Its paths repeat each word sequence with other alignments.
            lattice = lattice.determinize(acoustic_scale=acoustic_scale)
        paths = best_paths(lattice, count, acoustic_scale, 1.0)
        self.hypotheses = [path.best_path() for path in paths]
        self._union = _union(paths)
        pieces = [transitions.split_to_phones(h.alignment) for h in self.hypotheses]
        self._owners = np.repeat(np.arange(len(pieces)), [len(own) for own in pieces])
        rows, self._segment_of = _distinct(np.concatenate([_rows(own, reach) for own in pieces]))
        self.segments = [Segment(tuple(row[2:]), reach, *row[:2]) for row in rows.tolist()]
        self.lengths, self.uses = rows[:, 1] - rows[:, 0], np.bincount(self._segment_of)

    def rescored(self, gains: NDArray) -> Lattice:
        """A lattice of just these paths, where each segment's log-likelihood has its gain added."""
        arcs = self._union.arcs.copy()
        totals = np.bincount(self._owners, gains[self._segment_of], len(self.hypotheses))
        arcs["acoustic_cost"][arcs["dst"] == FINAL] -= totals.astype(np.float32)
        return replace(self._union, arcs=arcs)


def _rows(pieces: list[tuple[int, int, int]], reach: int) -> NDArray:
    """For each phone of a hypothesis: its first frame, its end, and the phones around it."""
    phones, firsts, lengths = np.array(pieces, np.int32).reshape(-1, 3).T
    edge = np.zeros(reach, np.int32)
    places = np.arange(len(phones))[:, None] + np.arange(2 * reach + 1)
    return np.column_stack([firsts, firsts + lengths, np.concatenate([edge, phones, edge])[places]])


def _distinct(rows: NDArray) -> tuple[NDArray, NDArray]:
    """The distinct rows in order, and which of them each row is. np.unique is much slower."""
    order = np.lexsort(rows.T[::-1])
    ordered, is_new = rows[order], np.ones(len(rows), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    numbers = np.empty(len(rows), np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return ordered[is_new], numbers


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


def interpolation_gains(
    new: NDArray, old: NDArray, lengths: NDArray, alpha: float, interpolation: str
) -> NDArray:
    """What mixing in the `new` log-likelihood of each segment adds to its `old` one.

    With N and O for the two likelihoods, and T for the segment's frames, the mixtures are:

        linear   alpha N + (1 - alpha) O, the paper's equation 11
        frame    (alpha N ** (1 / T) + (1 - alpha) O ** (1 / T)) ** T
        log      N ** alpha O ** (1 - alpha)

    However small N is, the first takes at most -log(1 - alpha) from a phone, and the second that
    much from each frame. A segment that either model cannot score, such as a phone that the audio
    cuts off, gains 0.
    """
    usable = np.isfinite(new) & np.isfinite(old)
    ratios = np.subtract(new, old, out=np.zeros(len(new)), where=usable)
    if interpolation == "log" or alpha in (0, 1):
        return alpha * ratios
    parts = lengths if interpolation == "frame" else 1
    return parts * np.logaddexp(math.log(alpha) + ratios / parts, math.log1p(-alpha)) * usable
