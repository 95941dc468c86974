"""The lattice that every search yields.

The longer operations have modules of their own, which the methods import on first use.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.log import logger

if TYPE_CHECKING:
    from kjuicer.lattice.align_words import WordAligner
    from kjuicer.lattice.mbr import Consensus

ARC = np.dtype(
    [
        ("src", "<i4"),
        ("dst", "<i4"),
        ("word", "<i4"),
        ("graph_cost", "<f4"),
        ("acoustic_cost", "<f4"),
        ("begin", "<i4"),
        ("end", "<i4"),
    ]
)
FINAL = -1
_COSTS = ("graph_cost", "acoustic_cost")
DEFAULT_MAX_MEM = 50_000_000
DEFAULT_DELTA = 1 / 1024
# The memory cap holds for this many frames, and grows in proportion for longer utterances.
_FRAMES_PER_CAP = 3000

Packed = tuple[int, int, NDArray[np.int32], NDArray[np.int32]]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One path: its word ids, a transition-id for each frame, and its two unscaled costs."""

    words: list[int]
    alignment: NDArray[np.int32] = field(repr=False)
    graph_cost: float
    acoustic_cost: float

    def cost(self, acoustic_scale: float = 1.0) -> float:
        return self.graph_cost + acoustic_scale * self.acoustic_cost


def concatenated_ranges(begins: NDArray, ends: NDArray) -> NDArray[np.int64]:
    """All of ``range(begin, end)`` for each pair, in one array."""
    lengths = (ends - begins).astype(np.int64)
    return np.arange(lengths.sum()) + np.repeat(ends - np.cumsum(lengths), lengths)


def _check_beam(beam: float) -> None:
    if not beam >= 0:
        raise KjuicerError(f"the beam must be at least 0, not {beam}")


@dataclass(frozen=True, eq=False)
class Lattice:
    """A Kaldi lattice. As in Kaldi's files, acoustic costs are not scaled.

    Attributes:
        start: the start state, or -1 if the lattice is empty.
        num_states: states are numbered from 0.
        arcs: records of src, dst, word, graph_cost, acoustic_cost, begin and end, sorted by src.
            A state's final weight is an arc whose dst is -1. Treat the array as read-only.
        transition_ids: an arc's frames are ``transition_ids[begin:end]``.
        compact: whether it is stored as a CompactLattice. If not, an arc has at most one frame.
    """

    start: int
    num_states: int
    arcs: NDArray[np.void] = field(repr=False)
    transition_ids: NDArray[np.int32] = field(repr=False)
    compact: bool = True

    @property
    def _packed(self) -> Packed:
        fields = np.ascontiguousarray(self.arcs).view(np.int32)
        return self.start, self.num_states, fields, self.transition_ids

    @classmethod
    def _unpack(cls, packed: Packed, compact: bool = True) -> "Lattice":
        start, num_states, fields, transition_ids = packed
        return cls(start, num_states, fields.view(ARC), transition_ids, compact)

    @property
    def _sorted(self) -> "Lattice":
        """The lattice with every arc leading to a higher state."""
        return self if self._sorted_copy is None else self._sorted_copy

    @cached_property
    def _sorted_copy(self) -> "Lattice | None":
        """Never `self`: that cycle would hold the arrays until the garbage collector runs."""
        destinations = self.arcs["dst"]
        if np.all((destinations > self.arcs["src"]) | (destinations == FINAL)):
            return None
        return self._connected()

    def _connected(self) -> "Lattice":
        """Only the states on complete paths, top-sorted from state 0."""
        return self._unpack(_core.top_sorted(self._packed), self.compact)

    @cached_property
    def _complete(self) -> "Lattice":
        """The connected lattice, which must have a path."""
        lattice = self._connected()
        if lattice.start < 0:
            raise UtteranceError("the lattice has no complete path")
        return lattice

    def _costs(self, acoustic_scale: float, lm_scale: float = 1.0) -> NDArray[np.float64]:
        graph, acoustic = (self.arcs[name].astype(float) for name in _COSTS)
        return lm_scale * graph + acoustic_scale * acoustic

    @cached_property
    def num_frames(self) -> int:
        """The length of the best path, which all paths from a decoder share."""
        arcs = self._best_arcs(1.0, 1.0, 0.0)
        return int(np.sum(arcs["end"] - arcs["begin"]))

    def _best_arcs(self, lm_scale: float, acoustic_scale: float, penalty: float) -> NDArray:
        lattice = self._sorted
        return lattice.arcs[_core.best_path(lattice._packed, lm_scale, acoustic_scale, penalty)]

    def best_path(
        self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0, word_penalty: float = 0.0
    ) -> Hypothesis:
        """The cheapest path under these scales. Raises `UtteranceError` if there is no path."""
        arcs = self._best_arcs(lm_scale, acoustic_scale, word_penalty)
        if not len(arcs):
            raise UtteranceError("the lattice has no complete path")
        return Hypothesis(
            arcs["word"][arcs["word"] != 0].tolist(),
            self._sorted.transition_ids[concatenated_ranges(arcs["begin"], arcs["end"])],
            float(arcs["graph_cost"].sum(dtype=np.float64)),
            float(arcs["acoustic_cost"].sum(dtype=np.float64)),
        )

    def nbest(
        self, n: int, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0
    ) -> list[Hypothesis]:
        """The `n` cheapest paths, best first. In a determinized lattice their words differ."""
        from kjuicer.lattice.paths import best_paths

        return [path.best_path() for path in best_paths(self, n, acoustic_scale, lm_scale)]

    def oracle(self, reference: Sequence[int], acoustic_scale: float = 1.0) -> Hypothesis:
        """The cheapest of the paths with the fewest word errors against these word ids."""
        from kjuicer.lattice.paths import oracle_path

        return oracle_path(self, reference, acoustic_scale, ()).best_path()

    def mbr(self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0) -> "Consensus":
        """The words with the fewest expected errors. Their times need `align_words` first."""
        from kjuicer.lattice.mbr import consensus

        return consensus(self, acoustic_scale, lm_scale)

    def arc_posteriors(
        self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0
    ) -> NDArray[np.float64]:
        """For each of `arcs`, the share of the lattice's probability that passes through it."""
        from kjuicer.lattice.posteriors import arc_posteriors

        return arc_posteriors(self, acoustic_scale, lm_scale)

    def arc_starts(self) -> NDArray[np.int64]:
        """The first frame of each of `arcs`, or -1 for an arc that is on no complete path."""
        from kjuicer.lattice.posteriors import arc_starts

        return arc_starts(self)

    def frame_posteriors(
        self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0
    ) -> tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64]]:
        """Frames, transition-ids and posteriors: three arrays, with each pair once, in order."""
        from kjuicer.lattice.posteriors import frame_posteriors

        return frame_posteriors(self, acoustic_scale, lm_scale)

    def frame_depths(self) -> NDArray[np.int32]:
        """How many arcs cross each frame. The mean is the lattice's depth."""
        from kjuicer.lattice.posteriors import frame_depths

        return frame_depths(self)

    def scale(self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0) -> "Lattice":
        """Multiply the acoustic costs and the graph costs."""
        arcs = self.arcs.copy()
        for name, factor in (("acoustic_cost", acoustic_scale), ("graph_cost", lm_scale)):
            np.multiply(arcs[name], factor, out=arcs[name], where=np.isfinite(arcs[name]))
        return replace(self, arcs=arcs)

    def add_penalty(self, word_penalty: float) -> "Lattice":
        """Add to the graph cost of each arc that has a word."""
        arcs = self.arcs.copy()
        arcs["graph_cost"][arcs["word"] != 0] += word_penalty
        return replace(self, arcs=arcs)

    def prune(self, beam: float, acoustic_scale: float = 1.0) -> "Lattice":
        """Keep the arcs that lie on a path within `beam` of the best."""
        _check_beam(beam)
        lattice = self._connected()
        if lattice.start < 0:
            return lattice
        forward, backward = _core.forward_backward_costs(lattice._packed, 1.0, acoustic_scale)
        arcs, costs = lattice.arcs, lattice._costs(acoustic_scale)
        through = forward[arcs["src"]] + costs + np.append(backward, 0.0)[arcs["dst"]]
        rounding = 1e-10 * (1 + abs(backward[0]))
        return replace(lattice, arcs=arcs[through <= backward[0] + beam + rounding])._connected()

    def determinize(
        self,
        beam: float = math.inf,
        acoustic_scale: float = 1.0,
        *,
        max_mem: int = DEFAULT_MAX_MEM,
        delta: float = DEFAULT_DELTA,
    ) -> "Lattice":
        """Keep each word sequence within `beam` once, with its best alignment and both costs.

        If that takes over `max_mem` bytes for each 30 seconds (3,000 frames), the beam is narrowed
        with a warning. The best path always survives. A `max_mem` of 0 or less is no limit.
        """
        _check_beam(beam)
        cap = int(max_mem * max(1, self.num_frames / _FRAMES_PER_CAP)) if max_mem > 0 else 2**63
        source, asked = self, beam
        while True:
            packed, reached = _core.determinize(
                source._packed, 1.0, acoustic_scale, asked, min(cap, 2**63), delta
            )
            if not 0 < reached < asked / 2:
                break
            # A narrower input has smaller subsets, so the same memory reaches a wider beam.
            asked = min(max(math.sqrt(asked * reached), asked / 4), asked * 0.7, reached * 16)
            source = source.prune(asked, acoustic_scale)
        if reached < beam:
            logger.warning(
                "determinization kept a beam of %.2f, not %g; raise --max-mem for more",
                reached,
                beam,
            )
        return self._unpack(packed)

    def align_words(self, aligner: "WordAligner") -> "Lattice":
        """The same paths, where an arc holds the frames of exactly one word, or of one silence.

        If the audio stops inside a word, that word's arc has the frames that there are.
        """
        return aligner._align(self)[0]

    def draw(
        self,
        words: str | Path | Mapping[int, str] | None = None,
        acoustic_scale: float = 1.0,
        *,
        max_arcs: int = 60,
    ) -> str:
        """SVG text of the best path and the likeliest other arcs. A notebook shows the picture.

        `words` is words.txt, or the word of each id.
        """
        from kjuicer.lattice.drawing import draw

        return draw(self, words, acoustic_scale, max_arcs)

    def _repr_svg_(self) -> str:
        return str(self.draw(acoustic_scale=0.1))

    def _state_level(self) -> "Lattice":
        """The same paths with at most one frame an arc, and none on final weights."""
        arcs = self.arcs
        lengths = arcs["end"] - arcs["begin"]
        pieces = np.where(arcs["dst"] == FINAL, lengths + 1, np.maximum(lengths, 1))
        owner = np.repeat(np.arange(len(arcs)), pieces)
        position = concatenated_ranges(np.zeros_like(pieces), pieces)
        split = arcs[owner]
        later = np.flatnonzero(position > 0)
        split["src"][later] = split["dst"][later - 1] = self.num_states + np.arange(len(later))
        for name in ("word", "graph_cost", "acoustic_cost"):
            split[name][later] = 0
        split["begin"] += position.astype(np.int32)
        split["end"] = np.minimum(split["begin"] + 1, split["end"])
        split = split[np.argsort(split["src"], kind="stable")]
        return Lattice(self.start, self.num_states + len(later), split, self.transition_ids, False)
