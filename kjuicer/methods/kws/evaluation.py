"""How good a list of hits is.

A trial is a keyword and an utterance. It is positive if the transcript has the keyword, and is
detected if the utterance has a hit of it. False alarms and term-weighted values count single hits.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.io.spelling import normalized
from kjuicer.io.words import Word
from kjuicer.methods.kws.calibration import BETA
from kjuicer.methods.kws.hits import Hit

_TOLERANCE = 0.5  # Seconds, as in NIST's evaluation of spoken term detection.
_BINS = 10

Extent = tuple[float, float]


def occurrences(
    keywords: Sequence[str],
    text: Mapping[str, Sequence[str]],
    times: Mapping[str, Sequence[Word]],
) -> dict[tuple[str, int], list[Extent]]:
    """When each utterance says each keyword, by index. Without `times`, it may be at any time."""
    index = {_key(keyword): number for number, keyword in enumerate(keywords)}
    longest = max(key.count("_") for key in index) + 1
    found: dict[tuple[str, int], list[Extent]] = {}
    for utterance, words in text.items():
        timed = times.get(utterance) or [Word(word, 0.0, math.inf) for word in words]
        for first in range(len(timed)):
            for end in range(first + 1, min(first + longest, len(timed)) + 1):
                number = index.get(_key(" ".join(word.text for word in timed[first:end])))
                if number is not None:
                    extent = timed[first].start, timed[end - 1].end
                    found.setdefault((utterance, number), []).append(extent)
    return found


def _key(keyword: str) -> str:
    return "_".join(normalized(keyword).casefold().split())


class Rates(NamedTuple):
    true_positive: float
    false_positive: float
    false_alarms: float  # For each keyword and hour.
    term_weighted: float


class Reliability(NamedTuple):
    """The hits in each tenth of the confidences that has any: how many, how sure and how right."""

    counts: NDArray
    confidences: NDArray
    shares_right: NDArray
    brier: float  # The mean squared difference of a confidence from 1 or 0, for right or wrong.

    @property
    def error(self) -> float:
        """The expected calibration error: the mean gap between confidence and share right."""
        gaps = np.abs(self.confidences - self.shares_right)
        return float(gaps @ self.counts / max(self.counts.sum(), 1))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One system's hits in `utterances`, which last `seconds` in all, against what was `said`."""

    keywords: Sequence[str]
    utterances: Sequence[str]
    seconds: float
    said: Mapping[tuple[str, int], Sequence[Extent]]
    hits: Mapping[str, Sequence[Hit]]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {_key(keyword): number for number, keyword in enumerate(self.keywords)}

    @cached_property
    def trials(self) -> tuple[NDArray, NDArray]:
        """The best confidence in each positive trial, and in each negative. With no hit, -inf."""
        rows = {utterance: row for row, utterance in enumerate(self.utterances)}
        best = np.full((len(rows), len(self.keywords)), -np.inf)
        is_positive = np.zeros(best.shape, bool)
        for utterance, number in self.said:
            is_positive[rows[utterance], number] = True
        for utterance, row in rows.items():
            for hit in self.hits.get(utterance, ()):
                cell = row, self._numbers[_key(hit.keyword)]
                best[cell] = max(best[cell], hit.confidence)
        return best[is_positive], best[~is_positive]

    @cached_property
    def _listed(self) -> list[tuple[str, Hit]]:
        return [(name, hit) for name in self.utterances for hit in self.hits.get(name, ())]

    @cached_property
    def confidences(self) -> NDArray[np.float64]:
        """Of each hit, in the order of `utterances` and of each one's `hits`."""
        return np.array([hit.confidence for _, hit in self._listed], float)

    @cached_property
    def are_right(self) -> NDArray[np.bool_]:
        """In the same order. An occurrence serves one hit, the surest."""
        free = {trial: list(extents) for trial, extents in self.said.items()}
        right = np.zeros(len(self._listed), bool)
        for index in np.argsort(-self.confidences, kind="stable"):
            utterance, hit = self._listed[index]
            extents = free.get((utterance, self._numbers[_key(hit.keyword)]), [])
            right[index] = _claim(extents, (hit.start + hit.end) / 2)
        return right

    @cached_property
    def _gains(self) -> NDArray[np.float64]:
        """What each hit adds to the term-weighted value."""
        counts = np.zeros(len(self.keywords))
        for (_, number), extents in self.said.items():
            counts[number] += len(extents)
        own = counts[[self._numbers[_key(hit.keyword)] for _, hit in self._listed]]
        losses = BETA / np.maximum(self.seconds - own, 1)
        gains = np.where(self.are_right, 1 / np.maximum(own, 1), -losses * (own > 0))
        return gains / max(np.count_nonzero(counts), 1)

    def reliability(self) -> Reliability:
        bins = np.minimum(self.confidences * _BINS, _BINS - 1).astype(int)
        counts, sums, rights = (
            np.bincount(bins, weights, _BINS)
            for weights in (None, self.confidences, self.are_right)
        )
        used, squares = counts > 0, np.square(self.confidences - self.are_right)
        brier = float(squares.sum() / max(len(squares), 1))
        return Reliability(
            counts[used], sums[used] / counts[used], rights[used] / counts[used], brier
        )

    def rates(self, threshold: float) -> Rates:
        """Of the hits with this confidence or more."""
        right, gains, kept = self.are_right, self._gains, self.confidences >= threshold
        true, false = (np.sum(own >= threshold) / max(len(own), 1) for own in self.trials)
        alarms = np.sum(kept & ~right) / len(self.keywords) / (self.seconds / 3600)
        return Rates(float(true), float(false), float(alarms), float(gains[kept].sum()))

    def maximum_value(self) -> tuple[float, float]:
        """The highest term-weighted value at any threshold, and that threshold."""
        confidences, gains = self.confidences, self._gains
        levels, level_of = np.unique(-confidences, return_inverse=True)
        values = np.cumsum([0.0, *np.bincount(level_of, gains, len(levels))])
        return float(values.max()), float([math.inf, *-levels][values.argmax()])

    def curve(self) -> tuple[NDArray, NDArray]:
        """The false and true positive rates at every threshold, from (0, 0) to (1, 1)."""
        levels = np.append(np.inf, np.unique(np.concatenate([*self.trials, [-np.inf]]))[::-1])
        true, false = (
            1 - np.searchsorted(np.sort(own), levels) / max(len(own), 1) for own in self.trials
        )
        return false, true

    def detected_at(self, false_positive_rate: float) -> NDArray[np.bool_]:
        """Which positive trials are found at the lowest threshold that keeps within the rate."""
        positives, negatives = self.trials
        ranked = np.append(np.sort(negatives)[::-1], -np.inf)
        return positives > ranked[int(false_positive_rate * len(negatives) + 1e-9)]


def _claim(extents: list[Extent], middle: float) -> bool:
    """Remove the occurrence that is nearest to a hit's middle, if one is near enough."""
    distances = [max(start - middle, middle - end) for start, end in extents]
    if min(distances, default=math.inf) > _TOLERANCE:
        return False
    del extents[distances.index(min(distances))]
    return True


def mcnemar(first: NDArray[np.bool_], second: NDArray[np.bool_]) -> tuple[int, int, float]:
    """The trials that only the first gets right, those of only the second, and the exact p."""
    ours, theirs = int(np.sum(first & ~second)), int(np.sum(second & ~first))
    tail = sum(math.comb(ours + theirs, count) for count in range(min(ours, theirs) + 1))
    return ours, theirs, min(1.0, 2 * tail / 2 ** (ours + theirs))
