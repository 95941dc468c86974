"""Searching scores of any length for keywords, in bounded memory.

The search looks at its lattice every few seconds, reports the hits that are settled, and starts
again at a point between keywords. Looks fall on fixed frames, so the chunks do not matter.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from kjuicer.lattice.lattice import Lattice
from kjuicer.methods.kws.graph import KeywordGraph
from kjuicer.methods.kws.hits import Hit, HitFinder, Span
from kjuicer.search.decoder import Decoder, state_lattice
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores, checked_scores

# In seconds.
_WINDOW = 20.0  # The most that is searched at once.
_LIVE_WINDOW = 4.0  # Live, a search this long is cut at the next chance, to keep its looks cheap.
_LIVE_STEP = 0.25
_LAG = 0.3  # What is newer than this may still change.
_LONGEST_KEYWORD = 8.0


class KeywordSearch:
    """The search of one recording. With `live`, hits come as soon as they are settled.

    Attributes:
        pieces: if it is a list, it gets the lattice of each stretch between cuts.
    """

    def __init__(
        self,
        graph: KeywordGraph,
        options: SearchOptions,
        threshold: float,
        frame_shift: float,
        live: bool = False,
    ) -> None:
        self._graph, self._threshold, self._shift, self._live = graph, threshold, frame_shift, live
        self._decoder = Decoder(graph.compiled, options)
        self._decoder.begin()
        self._step = self._frames(_LIVE_STEP if live else _WINDOW / 2)
        self._held: list[NDArray] = []  # The scores since the latest cut.
        self._reported: list[Span] = []  # In frames since the latest cut.
        self._origin = 0
        self.pieces: list[Lattice] | None = None

    @property
    def num_frames(self) -> int:
        return self._origin + self._decoder.num_frames

    def _frames(self, seconds: float) -> int:
        return max(1, round(seconds / self._shift))

    def advance(self, scores: Scores) -> list[Hit]:
        array, hits = checked_scores(scores, self._decoder.graph.num_pdfs, self.num_frames), []
        while len(array):
            part, array = np.split(array, [self._step - self.num_frames % self._step])
            self._decoder.advance(part)
            self._held.append(part.copy())
            if self.num_frames % self._step == 0 and self._is_look_due():
                hits += self._look()
        return hits

    def finish(self) -> list[Hit]:
        finder = self._finder(use_finals=True)
        if self.pieces is not None:
            self.pieces.append(finder.keyword_lattice())
        return self._report(finder.spans(self._threshold))

    def run(self, chunks: Iterable[Scores]) -> list[Hit]:
        """All the hits of a recording, in order of time."""
        hits = [hit for scores in chunks for hit in self.advance(scores)] + self.finish()
        return sorted(hits, key=lambda hit: hit.start)

    def _finder(self, beam: float = math.inf, use_finals: bool = False) -> HitFinder:
        lattice = state_lattice(self._decoder, beam, use_finals)
        return HitFinder(lattice, self._graph, self._decoder.options)

    def _is_look_due(self) -> bool:
        size = self._decoder.num_frames
        if size >= self._frames(_WINDOW) or not self._live:
            return size >= self._frames(_WINDOW)
        if size >= self._frames(_LIVE_WINDOW) and size % (4 * self._step) < self._step:
            return True
        # The best path alone is cheap to get.
        spans = self._finder(beam=0.0).spans(0.0)
        return any(
            span.end <= size - self._frames(_LAG) and not any(map(span.repeats, self._reported))
            for span in spans
        )

    def _look(self) -> list[Hit]:
        size = self._decoder.num_frames
        finder = self._finder()
        settled = max(finder.earliest_open(), size - self._frames(_LONGEST_KEYWORD))
        settled = min(settled, size - self._frames(_LAG))
        spans = finder.spans(min(self._threshold, 0.5))
        if size < self._frames(_LIVE_WINDOW) or settled < size // 2:
            return self._report([span for span in spans if span.end <= settled])
        frame, state = finder.best_cut(size // 2, settled, spans)
        hits = self._report([span for span in spans if span.end <= settled or span.first < frame])
        if self.pieces is not None:
            self.pieces.append(finder.keyword_lattice(state))
        self._restart(frame)
        return hits

    def _report(self, spans: list[Span]) -> list[Hit]:
        new = [span for span in spans if not any(map(span.repeats, self._reported))]
        self._reported += new
        sure = (span for span in new if span.confidence >= self._threshold)
        return [span.moved(self._origin).hit(self._graph, self._shift) for span in sure]

    def _restart(self, frame: int) -> None:
        self._held = [np.concatenate(self._held)[frame:].copy()]
        self._reported = [span.moved(-frame) for span in self._reported if span.end > frame]
        self._origin += frame
        self._decoder.begin()
        self._decoder.advance(self._held[0])
