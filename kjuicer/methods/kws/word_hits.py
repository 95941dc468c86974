"""The keywords in a lattice of words, with their times and posteriors.

An occurrence is a run of arcs that spell a keyword, with any pauses between its words. Paths that
differ in other words, or a little in time, each have their own. A hit stands for all those that
overlap, and its posterior is their sum.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.lattice.align_words import align_at_marks
from kjuicer.lattice.arcs import FINAL, arc_costs, best_arcs, pack
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.posteriors import state_times
from kjuicer.methods.kws.hits import Span
from kjuicer.methods.kws.keywords import folded
from kjuicer.search.ctc.tokens import UNSPACED
from kjuicer.search.options import SearchOptions

_LEAST_POSTERIOR = 1e-4


def _joined(words: Sequence[str]) -> str:
    """A phrase is the same wherever an unspaced script was cut into words."""
    return re.sub(f"(?<={UNSPACED}) (?={UNSPACED})", "", " ".join(words))


class Phrases:
    """Which keywords a run of words spells. In a script with no spaces, any run that joins to it.

    Attributes:
        numbers: the keywords of each text, counting from 1.
        unfinished: the texts that a further word may make a keyword of.
    """

    def __init__(self, forms: Iterable[Iterable[Sequence[str]]]) -> None:
        """Each keyword has its `forms`: sequences of words."""
        self.numbers: dict[str, list[int]] = {}
        for number, own in enumerate(forms, 1):
            for text in {folded(_joined(words)) for words in own}:
                self.numbers.setdefault(text, []).append(number)
        self.unfinished = {
            text[: gap.start()]
            for text in self.numbers
            for gap in re.finditer(f" |(?<=.){UNSPACED}", text)
        }


class FrameKinds(NamedTuple):
    """What each transition-id says of its frame."""

    pdf: NDArray[np.int32]
    starts_word: NDArray[np.bool_]
    starts_pause: NDArray[np.bool_]
    sounds: NDArray[np.bool_]  # A word ends with its last such frame. A CTC blank is none.


class _Run(NamedTuple):
    """The paths that spell `text` from frame `first` up to some state."""

    text: str
    first: int


class _Mass(NamedTuple):
    """The log-probability of some paths, and the arcs of the run on one of the likeliest."""

    log: float
    arcs: tuple[int, ...]

    def plus(self, other: "_Mass | None") -> "_Mass":
        if other is None:
            return self
        return _Mass(float(np.logaddexp(self.log, other.log)), max(self, other).arcs)


class WordHitFinder:
    """Reads one determinized lattice. It has the methods of `HitFinder` that a search needs."""

    def __init__(
        self,
        lattice: Lattice,
        spelling: Callable[[int], str],
        phrases: Phrases,
        kinds: FrameKinds,
        search: SearchOptions,
    ) -> None:
        self._lattice = align_at_marks(lattice, kinds.starts_word, kinds.starts_pause)
        self._phrases, self._kinds, self._search = phrases, kinds, search
        self._arcs, self._times = self._lattice.arcs, state_times(self._lattice)
        words = np.unique(self._arcs["word"]).tolist()
        self._texts = {word: folded(spelling(word)) for word in words if word}

    @cached_property
    def _runs(self) -> dict[tuple[_Run, int], _Mass]:
        """The posterior of each keyword, or start of one, by the frame where its last arc ends."""
        lattice, phrases, scale = self._lattice, self._phrases, self._search.acoustic_scale
        forward, backward = _core.log_forward_backward(pack(lattice), 1.0, scale)
        wanted = phrases.numbers.keys() | phrases.unfinished
        openers = {word for word, text in self._texts.items() if text in wanted}
        pending: dict[int, dict[_Run, _Mass]] = defaultdict(dict)  # Unfinished runs, by state.
        found: dict[tuple[_Run, int], _Mass] = {}
        costs = arc_costs(lattice, scale).tolist()
        for arc, (src, dst, word) in enumerate(self._arcs[["src", "dst", "word"]].tolist()):
            arriving = list(pending[src].items()) if src in pending else []
            if word:
                text = self._texts[word]
                arriving = [(_Run(_joined([r.text, text]), r.first), m) for r, m in arriving]
                if word in openers:
                    arriving.append((_Run(text, int(self._times[src])), _Mass(forward[src], ())))
            for run, before in arriving:
                mass = _Mass(before.log - costs[arc], (*before.arcs, arc))
                if run.text in phrases.unfinished and dst != FINAL:
                    pending[dst][run] = mass.plus(pending[dst].get(run))
                if run.text in wanted and (word or run.text not in phrases.numbers):
                    key, rest = (run, int(self._times[dst])), backward[dst] - backward[0]
                    found[key] = mass._replace(log=mass.log + rest).plus(found.get(key))
        return found

    def _occurrences(self) -> Iterator[Span]:
        """The likeliest first. Each one's confidence is its posterior."""
        for (run, _), mass in sorted(self._runs.items(), key=lambda item: -item[1].log):
            if numbers := self._phrases.numbers.get(run.text):
                bounds = self._arcs[["begin", "end"]][list(mass.arcs)].tolist()
                ids = np.concatenate([self._lattice.transition_ids[b:e] for b, e in bounds])
                size = int(np.flatnonzero(self._kinds.sounds[ids]).max(initial=0)) + 1
                pdfs = tuple(self._kinds.pdf[ids[:size]].tolist())
                for number in numbers:
                    yield Span(run.first, run.first + size, number, math.exp(mass.log), pdfs)

    def spans(self, threshold: float) -> list[Span]:
        """The hits with this posterior or more, in order of time."""
        by_keyword: dict[int, list[Span]] = defaultdict(list)
        for span in self._occurrences():
            hits = by_keyword[span.number]
            place = next((i for i, hit in enumerate(hits) if span.repeats(hit)), None)
            if place is None:
                hits.append(span)
            else:
                total = hits[place].confidence + span.confidence
                hits[place] = hits[place]._replace(confidence=total)
        # A rival outside the lattice beam is lost, so odds above that beam are chance.
        surest = 1 / (1 + math.exp(-self._search.lattice_beam))
        return sorted(
            span._replace(confidence=min(span.confidence, surest))
            for hits in by_keyword.values()
            for span in hits
            if span.confidence >= max(threshold, _LEAST_POSTERIOR)
        )

    def earliest_open(self, lag: int) -> int:
        """The first frame of any phrase that may go on in the last `lag` frames, or else theirs."""
        settled, unfinished = int(self._times[-1]) - lag, self._phrases.unfinished
        begun = (r.first for r, end in self._runs if end >= settled and r.text in unfinished)
        return min([settled, *begun])

    def best_cut(self, earliest: int, latest: int, spans: list[Span]) -> tuple[int, int]:
        """A frame at which to start the search anew, and the best path's state before it.

        The best is outside all hits, in the middle of a long pause; the next best, between words.
        """
        path = best_arcs(self._lattice, self._search.acoustic_scale, 1.0, 0.0)
        merit = np.zeros(self._times[-1] + 1)
        for src, word, begin, end in path[["src", "word", "begin", "end"]].tolist():
            first, sounds = (
                self._times[src],
                self._kinds.sounds[self._lattice.transition_ids[begin:end]],
            )
            spoken = int(np.flatnonzero(sounds).max(initial=0)) + 1 if word else 0
            pause = np.arange(end - begin - spoken + 1)
            merit[first + spoken + pause] = 1 + np.minimum(pause, pause[::-1])
        for span in spans:
            merit[span.first + 1 : span.end] -= len(merit) * span.confidence
        frame = latest - int(merit[earliest : latest + 1][::-1].argmax())
        return frame, int(path["src"][self._times[path["src"]] <= frame][-1])
