"""The keywords in a state-level lattice, with their times and confidences.

A hit's margin is the log-probability of the best path with it, less that of the best path without
it. So the hits of the best path, which are the paper's detections, have a margin of 0 or more.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.lattice.arcs import FINAL, connected, pack
from kjuicer.lattice.lattice import Lattice
from kjuicer.methods.kws.graph import KeywordGraph
from kjuicer.search.options import SearchOptions

MARGIN_SCALE = 10.0  # The confidence is the logistic function of the margin over this.
_TIE = 1e-6


@dataclass(frozen=True)
class Hit:
    """A keyword, its start and end in seconds, and a confidence between 0 and 1.

    With an `lm` or a `calibration`, the confidence is the probability that the hit is right.

    Example::

        for hit in spotter.spot(samples, 16000):
            print(hit.keyword, hit.start, hit.end, hit.confidence)
    """

    keyword: str
    start: float
    end: float
    confidence: float


class Evidence(NamedTuple):
    """What a calibration weighs, besides the hit's keyword and duration."""

    log_odds: float  # The search's own, of the hit against its rivals.
    length: int  # Of the keyword, in phones or letters.
    is_new: bool  # Whether there is an LM that lacks it.
    misfit: float  # The sum, over its frames, of how far its score is below the frame's best.


class Candidate(NamedTuple):
    """A hit with the search's own confidence."""

    hit: Hit
    evidence: Evidence


class Span(NamedTuple):
    """A hit in frames. `number` counts the keywords from 1, and `pdfs` has one for each frame."""

    first: int
    end: int
    number: int
    confidence: float
    pdfs: tuple[int, ...]

    def repeats(self, other: "Span") -> bool:
        """Whether the two are one keyword, and share more than half of the shorter."""
        shared = min(self.end, other.end) - max(self.first, other.first)
        shorter = min(self.end - self.first, other.end - other.first)
        return self.number == other.number and 2 * shared > shorter

    def moved(self, frames: int) -> "Span":
        return self._replace(first=self.first + frames, end=self.end + frames)

    def hit(self, texts: Sequence[str], frame_shift: float) -> Hit:
        start, end = (round(frame * frame_shift, 6) for frame in (self.first, self.end))
        return Hit(texts[self.number - 1], start, end, round(self.confidence, 6))


def _confidence(margin: float) -> float:
    return (1 + math.tanh(margin / MARGIN_SCALE / 2)) / 2


class HitFinder:
    """Reads one connected, top-sorted lattice of a `KeywordGraph`."""

    def __init__(self, lattice: Lattice, graph: KeywordGraph, search: SearchOptions) -> None:
        self._lattice, self._graph, self._search = lattice, graph, search
        self._arcs, self._scale = lattice.arcs, search.acoustic_scale
        self._labelled = np.flatnonzero(self._arcs["word"])
        is_opening = self._arcs["word"][self._labelled] == graph.opening
        self._openings, self._closings = self._labelled[is_opening], self._labelled[~is_opening]

    def _costs_without(self, removed: NDArray) -> tuple[NDArray, NDArray]:
        """The cost to and from each state, if some arcs are barred."""
        costs = self._arcs["graph_cost"]
        kept, costs[removed] = costs[removed], np.inf
        try:
            forward, backward = _core.forward_backward_costs(pack(self._lattice), 1, self._scale)
        finally:
            costs[removed] = kept
        return forward, np.append(backward, 0.0)

    @cached_property
    def _costs(self) -> tuple[NDArray, NDArray]:
        return self._costs_without(self._labelled[:0])

    @cached_property
    def _times(self) -> NDArray:
        return _core.state_times(pack(self._lattice))

    def _excess(self, arcs: NDArray, backward: NDArray) -> NDArray:
        """How much more than the best path the best one through each arc costs."""
        forward, best = self._costs[0], self._costs[1][0]
        own = arcs["graph_cost"] + self._scale * arcs["acoustic_cost"].astype(float)
        return forward[arcs["src"]] + own + backward[arcs["dst"]] - best

    @cached_property
    def _best_arcs(self) -> tuple[NDArray, NDArray]:
        """The best arc into each state, and the best out of it."""
        forward, backward = self._costs
        excess = self._excess(self._arcs, backward)
        limit = np.append(forward, 0.0) + backward - backward[0] + _TIE
        into, out = np.zeros((2, len(limit)), np.int64)
        for best, side in ((into, self._arcs["dst"]), (out, self._arcs["src"])):
            tight = np.flatnonzero(excess <= limit[side])
            best[side[tight]] = tight
        return into, out

    def _span(self, closing: int, confidence: float) -> Span:
        """The keyword on the best path through a closing arc."""
        (into, out), graph, ids = self._best_arcs, self._graph, self._lattice.transition_ids
        src, dst, word, begin, end = (self._arcs[n] for n in ("src", "dst", "word", "begin", "end"))
        path = [closing]
        while word[path[-1]] != graph.opening:
            path.append(into[src[path[-1]]])
        first, state, phones_left = self._times[dst[path.pop()]], dst[closing], graph.delay
        path.reverse()
        while dst[arc := out[state]] != FINAL:
            if end[arc] > begin[arc] and graph.entries[ids[begin[arc]]]:
                if phones_left == 0:
                    break
                phones_left -= 1
            path.append(arc)
            state = dst[arc]
        pdfs = tuple(graph.transitions.pdf[ids[begin[path][end[path] > begin[path]]]].tolist())
        return Span(int(first), int(self._times[state]), int(word[closing]), confidence, pdfs)

    def spans(self, threshold: float) -> list[Span]:
        """The hits with this confidence or more, in order of time."""
        if not len(self._closings):
            return []
        excess = self._excess(self._arcs[self._closings], self._costs[1])
        numbers = self._arcs["word"][self._closings]
        likely = np.tanh((_TIE - excess) / MARGIN_SCALE / 2) >= 2 * min(threshold, 0.5) - 1
        found: list[Span] = []
        for number in np.unique(numbers[likely]).tolist():
            own = numbers == number
            found += self._spans_of(self._closings[own], excess[own], likely[own])
        return sorted(span for span in found if span.confidence >= threshold)

    def _spans_of(self, arcs: NDArray, excess: NDArray, left: NDArray) -> list[Span]:
        """Many closing arcs stand for one hit. The best of those `left` speaks for its like."""
        times = self._times[self._arcs["dst"][arcs]]
        spans: list[Span] = []
        leaders = []
        while left.any():
            best = int(np.where(left, excess, np.inf).argmin())
            span = self._span(arcs[best], _confidence(-excess[best]))
            left &= (times <= span.first) | (times > span.end) | (excess <= _TIE)
            left[best] = False
            if span.end > span.first and not any(map(span.repeats, spans)):
                spans.append(span)
                leaders += [best] * bool(excess[best] <= _TIE)
        distances = np.abs(times - times[leaders, None])
        for index, (span, distance) in enumerate(zip(spans, distances, strict=False)):
            alike = (distance <= distances.min(axis=0)) & (distance <= span.end - span.first)
            margin = self._costs_without(arcs[alike])[1][0] - self._costs[1][0]
            margin = min(max(margin, 0.0), self._search.lattice_beam)
            spans[index] = span._replace(confidence=_confidence(margin))
        return spans

    def earliest_open(self, lag: int) -> int:
        """The first frame of any keyword that a path has begun but not closed, or of the last `lag`
        frames if that is earlier."""
        arcs = self._arcs[self._openings]
        excess = self._excess(arcs, self._costs_without(self._closings)[1])
        begun = self._times[arcs["dst"][excess <= self._search.lattice_beam]]
        return int(begun.min(initial=self._times[-1] - lag))

    def best_cut(self, earliest: int, latest: int, spans: list[Span]) -> tuple[int, int]:
        """A frame at which to start the search anew, and the best path's state there.

        The best is outside all hits, at the start of a long phone, which is most often silence.
        """
        path = self._arcs[_core.best_path(pack(self._lattice), 1.0, self._scale, 0.0)]
        frames = path[path["end"] > path["begin"]]
        starts = np.flatnonzero(self._graph.entries[self._lattice.transition_ids[frames["begin"]]])
        merit = np.zeros(len(frames))
        merit[starts] = np.diff(starts, append=len(frames))
        for span in spans:
            merit[span.first] = min(merit[span.first], 0.5)  # A cut loses the left context.
            merit[span.first + 1 : span.end] -= len(frames) * (1 + 100 * (span.confidence >= 0.5))
        frame = latest - int(merit[earliest : latest + 1][::-1].argmax())
        return frame, int(frames["src"][frame])

    def keyword_lattice(self, end: int | None = None) -> Lattice:
        """The lattice with keywords as its only words. With an `end`, the paths to that state."""
        arcs, search = self._arcs.copy(), self._search
        arcs["word"][self._openings] = 0
        lattice = replace(self._lattice, arcs=arcs)
        if end is not None:
            last = np.array([(end, FINAL, 0, 0, 0, 0, 0)], arcs.dtype)
            before = arcs[(arcs["src"] < end) & (arcs["dst"] != FINAL)]
            lattice = connected(replace(lattice, arcs=np.append(before, last)))
        if not search.determinize_lattice:
            return lattice
        return lattice.determinize(
            search.lattice_beam, self._scale, max_mem=search.max_mem, delta=search.delta
        )
