"""Minimum Bayes risk decoding: the words with the fewest expected errors, and confidences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kjuicer import _core
from kjuicer.lattice.arcs import (
    Arcs,
    best_hypothesis,
    complete,
    pack,
)

_MAX_ROUNDS = 100

Span = tuple[float, float]


@dataclass(frozen=True)
class Consensus:
    """The result of `Lattice.mbr`. Times are (start, end) in frames, averaged over the paths.

    Attributes:
        words, confidences, times: the word ids, with a posterior and a time for each.
        risk: the expected number of word errors.
        bins, bin_times: the confusion network. A bin has (word, posterior) pairs, likeliest first,
            and word 0 is no word. The bins of `words` are the second, the fourth and so on.

    Example::

        consensus = lattice.mbr(0.1)
        print(consensus.words, consensus.confidences)
    """

    words: list[int]
    confidences: list[float]
    times: list[Span]
    risk: float
    bins: list[list[tuple[int, float]]] = field(repr=False)
    bin_times: list[Span] = field(repr=False)


class _Entry(NamedTuple):
    posterior: float
    word: int
    start: float
    end: float


def consensus(
    lattice: Arcs,
    acoustic_scale: float,
    lm_scale: float,
    *,
    words: Sequence[int] | None = None,
    improve: bool = True,
    keep_gaps: bool = False,
) -> Consensus:
    """Start from `words`, or the best path, and `improve` them until no change lowers the risk.

    With `keep_gaps`, the result lists the bins that hold no word too, as word 0.
    """
    lattice = complete(lattice)
    if words is None:
        words = best_hypothesis(lattice, acoustic_scale, lm_scale).words
    for _ in range(_MAX_ROUNDS):
        positions = [0] + [label for word in words if word for label in (word, 0)]
        risk, bins = _align(lattice, acoustic_scale, lm_scale, positions)
        held = [_find(word, entries) for word, entries in zip(positions, bins, strict=True)]
        chosen = [entries[0] for entries in bins] if improve else held
        if all(new.posterior == old.posterior for new, old in zip(chosen, held, strict=True)):
            break
        words = [entry.word for entry in chosen]
    kept = [entry for entry in chosen if entry.word or keep_gaps]
    return Consensus(
        [entry.word for entry in kept],
        [entry.posterior for entry in kept],
        _without_overlaps((entry.start, entry.end) for entry in kept),
        risk,
        [[(entry.word, entry.posterior) for entry in entries] for entries in bins],
        _bin_times(bins),
    )


def word_posteriors(lattice: Arcs, words: Sequence[int], acoustic_scale: float) -> list[float]:
    """The confidences of `consensus` for words that it may not improve, without its bins."""
    labels = np.zeros(2 * len(words) + 1, np.int32)
    labels[1::2] = words
    _, flat = _core.sausage(pack(complete(lattice)), 1.0, acoustic_scale, labels)
    position, word, posterior = flat.reshape(-1, 5).T[:3]
    is_own = word == labels[position.astype(int)]
    found = np.zeros(len(labels), np.float32)
    found[position[is_own].astype(int)] = posterior[is_own]
    return found[1::2].tolist()


def _align(
    lattice: Arcs, acoustic_scale: float, lm_scale: float, positions: list[int]
) -> tuple[float, list[list[_Entry]]]:
    """The risk of a word sequence, and what the paths have at each position, likeliest first."""
    labels = np.array(positions, np.int32)
    risk, flat = _core.sausage(pack(lattice), lm_scale, acoustic_scale, labels)
    position, word, posterior, start, end = flat.reshape(-1, 5).T
    # In single precision, homophones tie exactly. As in Kaldi, the higher word id then wins.
    columns = posterior.astype(np.float32), word.astype(int), start / posterior, end / posterior
    bins: list[list[_Entry]] = [[] for _ in positions]
    for index, *entry in zip(position.tolist(), *(c.tolist() for c in columns), strict=True):
        bins[int(index)].append(_Entry(*entry))
    return risk, [sorted(entries, reverse=True) for entries in bins]


def _find(word: int, entries: list[_Entry]) -> _Entry:
    absent = entries[0]._replace(word=word, posterior=0.0)
    return next((entry for entry in entries if entry.word == word), absent)


def _without_overlaps(spans: Iterable[Span]) -> list[Span]:
    """Two words that overlap share their joint time, in proportion to their lengths."""
    result = [(0.0, 0.0)]
    for start, end in spans:
        last_start, last_end = result[-1]
        if last_end > start:
            left, end_of_both = max(result[-2][1], min(last_start, start)), max(last_end, end)
            length = last_end - last_start
            share = length / (length + end - start) if length > 0 else 0.0
            start, end = left + (end_of_both - left) * share, end_of_both
            result[-1] = (left, start)
        result.append((start, end))
    return result[1:]


def _bin_times(bins: list[list[_Entry]]) -> list[Span]:
    spans = [
        [sum(e.posterior * e.start for e in entries), sum(e.posterior * e.end for e in entries)]
        for entries in bins
    ]
    for before, after in pairwise(spans):
        if before[1] > after[0]:
            before[1] = after[0] = (before[1] + after[0]) / 2
    return [(start, end) for start, end in spans]
