"""Searching scores of any length for keywords, in bounded memory.

The search looks at its lattice every few seconds, reports the hits that are settled, and starts
again at a point between keywords. Looks fall on fixed frames, so the chunks do not matter.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from kjuicer.lattice.lattice import Lattice
from kjuicer.methods.kws.backgrounds import Graph
from kjuicer.methods.kws.ctc_words import CtcListener, CtcWords
from kjuicer.methods.kws.graph import KeywordGraph
from kjuicer.methods.kws.hits import MARGIN_SCALE, Candidate, Evidence, HitFinder, Span
from kjuicer.methods.kws.word_graph import WordListener
from kjuicer.methods.kws.word_hits import WordHitFinder
from kjuicer.search.graph_search import GraphSearch
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores, checked_scores

# In seconds.
_WINDOW = 20.0  # The most that is searched at once.
_LIVE_WINDOW = 4.0  # Live, a search this long is cut at the next chance, to keep its looks cheap.
_LIVE_STEP = 0.25
_LAG = 0.3  # What is newer than this may still change.
_WORD_LAG = 0.6  # The same with an LM, under which the next word bears on a keyword.
_LONGEST_KEYWORD = 8.0

_SUREST = 1 - 1e-15  # Rounding makes a confidence 1 under a very wide lattice beam.


class _PhoneListener:
    """A listener is a search with `begin` and `advance`, whose `finder` reads the lattice so far.

    That lattice has the paths within `beam`. They end where a sentence may if `use_finals`.
    """

    def __init__(self, graph: KeywordGraph, options: SearchOptions) -> None:
        self._graph, self._search = graph, GraphSearch(graph.compiled.composition, options)
        self.begin, self.advance = self._search.begin, self._search.advance

    def finder(self, beam: float, use_finals: bool) -> HitFinder:
        lattice = self._search.state_lattice(beam, use_finals)
        return HitFinder(lattice, self._graph, self._search.options)


def _listener(graph: Graph, options: SearchOptions) -> _PhoneListener | WordListener | CtcListener:
    if isinstance(graph, KeywordGraph):
        return _PhoneListener(graph, options)
    if isinstance(graph, CtcWords):
        return CtcListener(graph, options)
    return WordListener(graph, options)


def evidence_for(span: Span, graph: Graph, scores: NDArray) -> Evidence:
    """`scores` are those that the span's frames count in."""
    own, index = scores[span.first : span.end], span.number - 1
    misfit = float(np.sum(own.max(axis=1) - own[np.arange(len(own)), span.pdfs]))
    confidence = min(max(span.confidence, 1 - _SUREST), _SUREST)
    log_odds = math.log(confidence / (1 - confidence))
    if isinstance(graph, KeywordGraph):
        log_odds, is_new = log_odds - graph.head_starts[index] / MARGIN_SCALE, False
    else:
        is_new = graph.are_new[index]
    return Evidence(round(log_odds, 4), graph.lengths[index], is_new, round(misfit, 3))


class KeywordSearch:
    """The search of one recording. With `live`, hits come as soon as they are settled.

    Attributes:
        pieces: if it is a list, it gets the lattice of each stretch between cuts. A search among
            an LM's words gives none.
    """

    def __init__(
        self,
        graph: Graph,
        options: SearchOptions,
        threshold: float,
        frame_shift: float,
        live: bool = False,
    ) -> None:
        self._graph, self._threshold, self._shift, self._live = graph, threshold, frame_shift, live
        self._listener = _listener(graph, options)
        self._listener.begin()
        self._step = self._frames(_LIVE_STEP if live else _WINDOW / 2)
        self._lag = self._frames(_LAG if isinstance(graph, KeywordGraph) else _WORD_LAG)
        self._held: list[NDArray] = []  # The scores since the latest cut.
        self._reported: list[Span] = []  # In frames since the latest cut.
        self._origin = self.num_frames = 0
        self.pieces: list[Lattice] | None = None

    @property
    def _size(self) -> int:
        """The frames since the latest cut."""
        return self.num_frames - self._origin

    def _frames(self, seconds: float) -> int:
        return max(1, round(seconds / self._shift))

    def advance(self, scores: Scores) -> list[Candidate]:
        array, found = checked_scores(scores, self._graph.num_pdfs, self.num_frames), []
        while len(array):
            part, array = np.split(array, [self._step - self.num_frames % self._step])
            self._listener.advance(part)
            self._held.append(part.copy())
            self.num_frames += len(part)
            if self.num_frames % self._step == 0 and self._is_look_due():
                found += self._look()
        return found

    def finish(self) -> list[Candidate]:
        finder = self._listener.finder(math.inf, use_finals=True)
        self._keep_piece(finder, None)
        return self._report(finder.spans(self._threshold))

    def run(self, chunks: Iterable[Scores]) -> list[Candidate]:
        """All the hits of a recording, in order of time."""
        found = [each for scores in chunks for each in self.advance(scores)] + self.finish()
        return sorted(found, key=lambda candidate: candidate.hit.start)

    def _is_look_due(self) -> bool:
        size = self._size
        if size >= self._frames(_WINDOW) or not self._live:
            return size >= self._frames(_WINDOW)
        if size >= self._frames(_LIVE_WINDOW) and size % (4 * self._step) < self._step:
            return True
        # The best path alone is cheap to get.
        spans = self._listener.finder(0.0, use_finals=False).spans(0.0)
        return any(
            span.end <= size - self._lag and not any(map(span.repeats, self._reported))
            for span in spans
        )

    def _look(self) -> list[Candidate]:
        size, finder = self._size, self._listener.finder(math.inf, use_finals=False)
        settled = max(finder.earliest_open(self._lag), size - self._frames(_LONGEST_KEYWORD))
        spans = finder.spans(min(self._threshold, 0.5))
        if size < self._frames(_LIVE_WINDOW) or settled < size // 2:
            return self._report([span for span in spans if span.end <= settled])
        frame, state = finder.best_cut(size // 2, settled, spans)
        found = self._report([span for span in spans if span.end <= settled or span.first < frame])
        self._keep_piece(finder, state)
        self._restart(frame)
        return found

    def _keep_piece(self, finder: HitFinder | WordHitFinder, end: int | None) -> None:
        if self.pieces is not None and isinstance(finder, HitFinder):
            self.pieces.append(finder.keyword_lattice(end))

    def _report(self, spans: list[Span]) -> list[Candidate]:
        new = [span for span in spans if not any(map(span.repeats, self._reported))]
        self._reported += new
        graph, sure = self._graph, [span for span in new if span.confidence >= self._threshold]
        if sure:
            self._held = [np.concatenate(self._held)]
        return [
            Candidate(
                span.moved(self._origin).hit(graph.texts, self._shift),
                evidence_for(span, graph, self._held[0]),
            )
            for span in sure
        ]

    def _restart(self, frame: int) -> None:
        self._held = [np.concatenate(self._held)[frame:].copy()]
        self._reported = [span.moved(-frame) for span in self._reported if span.end > frame]
        self._origin += frame
        self._listener.begin()
        self._listener.advance(self._held[0])
