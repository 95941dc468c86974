"""The lattice that every search yields. The longer operations have modules of their own."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.lattice import drawing, paths, posteriors
from kjuicer.lattice.align_words import WordAligner
from kjuicer.lattice.arcs import (
    Arcs,
    Hypothesis,
    arc_costs,
    best_arcs,
    best_hypothesis,
    connected,
    pack,
    scaled,
    unpack_like,
)
from kjuicer.lattice.mbr import Consensus, consensus
from kjuicer.log import logger

DEFAULT_MAX_MEM = 50_000_000
DEFAULT_DELTA = 1 / 1024
# The memory cap holds for this many frames, and grows in proportion for longer utterances.
_FRAMES_PER_CAP = 3000


def _check_beam(beam: float) -> None:
    if not beam >= 0:
        raise KjuicerError(f"the beam must be at least 0, not {beam}")


@dataclass(frozen=True, eq=False)
class Lattice(Arcs):
    """A Kaldi lattice. As in Kaldi's files, acoustic costs are not scaled.

    So a method that weighs paths takes `acoustic_scale` and often `lm_scale`, the factors of the
    acoustic costs and of the graph costs. Give it the scale that the lattice was decoded with.

    Attributes:
        start: the start state, or -1 if the lattice is empty.
        num_states: states are numbered from 0.
        arcs: records of src, dst, word, graph_cost, acoustic_cost, begin and end, sorted by src.
            A state's final weight is an arc whose dst is -1. Treat the array as read-only.
        transition_ids: an arc's frames are ``transition_ids[begin:end]``.
        compact: whether it is stored as a CompactLattice. If not, an arc has at most one frame.
        spellings: the word of each id, if the lattice knows them. One from a search does, and one
            from a file does not.

    Example::

        lattice = recognizer.transcribe("a.flac").lattice
        print(lattice.prune(4.0, 0.1).nbest(3, 0.1))
    """

    spellings: Mapping[int, str] | None = field(default=None, repr=False)

    def spelled_by(self, spelling: Callable[[int], str]) -> dict[int, str]:
        """Internal: the `spelling` of each of its word ids."""
        return {word: spelling(word) for word in sorted(set(self.arcs["word"].tolist())) if word}

    @cached_property
    def num_frames(self) -> int:
        """The length of the best path, which all paths from a decoder share."""
        arcs = best_arcs(self, 1.0, 1.0, 0.0)
        return int(np.sum(arcs["end"] - arcs["begin"]))

    def best_path(
        self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0, word_penalty: float = 0.0
    ) -> Hypothesis:
        """The cheapest path under these scales. Raises `UtteranceError` if there is no path.

        Args:
            acoustic_scale, lm_scale: the factors of the two costs.
            word_penalty: a cost for each word.
        """
        return best_hypothesis(self, acoustic_scale, lm_scale, word_penalty)

    def nbest(
        self, n: int, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0
    ) -> list[Hypothesis]:
        """The `n` cheapest paths, best first. In a determinized lattice their words differ."""
        return [path.best_path() for path in paths.best_paths(self, n, acoustic_scale, lm_scale)]

    def oracle(self, reference: Sequence[int], acoustic_scale: float = 1.0) -> Hypothesis:
        """The cheapest of the paths with the fewest errors against the word ids `reference`."""
        return paths.oracle_path(self, reference, acoustic_scale, ()).best_path()

    def mbr(self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0) -> Consensus:
        """The words with the fewest expected errors. Their times need `align_words` first."""
        return consensus(self, acoustic_scale, lm_scale)

    def arc_posteriors(
        self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0
    ) -> NDArray[np.float64]:
        """For each of `arcs`, the share of the lattice's probability that passes through it."""
        return posteriors.arc_posteriors(self, acoustic_scale, lm_scale)

    def arc_starts(self) -> NDArray[np.int64]:
        """The first frame of each of `arcs`, or -1 for an arc that is on no complete path."""
        return posteriors.arc_starts(self)

    def frame_posteriors(
        self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0
    ) -> tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64]]:
        """Frames, transition-ids and posteriors: three arrays, with each pair once, in order."""
        return posteriors.frame_posteriors(self, acoustic_scale, lm_scale)

    def frame_depths(self) -> NDArray[np.int32]:
        """How many arcs cross each frame. The mean is the lattice's depth."""
        return posteriors.frame_depths(self)

    def scale(self, acoustic_scale: float = 1.0, *, lm_scale: float = 1.0) -> "Lattice":
        """Multiply the acoustic costs by `acoustic_scale`, and the graph costs by `lm_scale`."""
        return scaled(self, acoustic_scale, lm_scale)

    def add_penalty(self, word_penalty: float) -> "Lattice":
        """Add `word_penalty` to the graph cost of each arc that has a word."""
        arcs = self.arcs.copy()
        arcs["graph_cost"][arcs["word"] != 0] += word_penalty
        return replace(self, arcs=arcs)

    def prune(self, beam: float, acoustic_scale: float = 1.0) -> "Lattice":
        """Keep the arcs that lie on a path within `beam` of the best."""
        _check_beam(beam)
        lattice = connected(self)
        if lattice.start < 0:
            return lattice
        forward, backward = _core.forward_backward_costs(pack(lattice), 1.0, acoustic_scale)
        arcs, costs = lattice.arcs, arc_costs(lattice, acoustic_scale)
        through = forward[arcs["src"]] + costs + np.append(backward, 0.0)[arcs["dst"]]
        rounding = 1e-10 * (1 + abs(backward[0]))
        return connected(replace(lattice, arcs=arcs[through <= backward[0] + beam + rounding]))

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

        Args:
            delta: costs that differ by less count as equal.
        """
        _check_beam(beam)
        cap = int(max_mem * max(1, self.num_frames / _FRAMES_PER_CAP)) if max_mem > 0 else 2**63
        source, asked = self, beam
        while True:
            packed, reached = _core.determinize(
                pack(source), 1.0, acoustic_scale, asked, min(cap, 2**63), delta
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
        return unpack_like(self, packed, compact=True)

    def align_words(self, aligner: WordAligner) -> "Lattice":
        """The same paths, where an arc holds the frames of exactly one word, or of one silence.

        If the audio stops inside a word, that word's arc has the frames that there are.

        Args:
            aligner: the `WordAligner` of the model.
        """
        return aligner.aligned(self)[0]

    def draw(
        self,
        words: str | Path | Mapping[int, str] | None = None,
        acoustic_scale: float = 1.0,
        *,
        max_arcs: int = 60,
    ) -> str:
        """SVG text of the best path and the likeliest other arcs. A notebook shows the picture.

        `words` is words.txt, or the word of each id. By default they are the lattice's own.

        Args:
            max_arcs: how many arcs to show.
        """
        return drawing.draw(self, words or self.spellings, acoustic_scale, max_arcs)

    def _repr_svg_(self) -> str:
        return str(self.draw(acoustic_scale=0.1))
