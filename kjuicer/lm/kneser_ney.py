"""Interpolated, modified Kneser-Ney estimation.

See Chen and Goodman, "An empirical study of smoothing techniques for language modeling".
"""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.spelling import normalized, spelled_as
from kjuicer.lm.ngrams import BOS, EOS, MARKS, MAX_ORDER, NEVER, NgramModel
from kjuicer.lm.vocabulary import NOT_WORDS
from kjuicer.log import logger
from kjuicer.options import Options, option

_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)


@dataclass(frozen=True, kw_only=True)
class KneserNeyOptions(Options):
    order: int = option(3, "The length of the longest n-grams.", minimum=1, maximum=MAX_ORDER)
    unk: str = option("<unk>", "The word that replaces those outside a given vocabulary.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unk.split() != [self.unk] or self.unk in NOT_WORDS:
            raise KjuicerError(f"--unk must be one word, not {self.unk!r}")


def estimate(
    sentences: Iterable[Sequence[str]],
    options: KneserNeyOptions | None = None,
    vocabulary: Iterable[str] | None = None,
) -> NgramModel:
    """Estimate a model from lists of words. Every word of `vocabulary` gets some probability."""
    options = options or KneserNeyOptions()
    spellings, tokens = _number(sentences, vocabulary, options.unk)
    model, counts = _count(spellings, tokens, options.order)
    suffixes, probabilities = model.suffixes, np.empty(len(counts))
    probabilities[0] = 1 / (len(spellings) - 1)  # Below the unigrams, all but <s> are alike.
    for level in model.levels:
        parents, seen = model.parents[level], counts[level]
        taken = _discounts(seen)[np.minimum(seen, 3)]
        totals = np.bincount(parents, seen)[parents]
        spare = np.bincount(parents, taken)[parents] / totals
        probabilities[level] = (seen - taken) / totals + spare * probabilities[suffixes[level]]
        model.backoffs[parents] = -np.log(spare)
    model.costs[:] = -np.log(probabilities)
    model.costs[model.start], model.costs[0], model.backoffs[0] = NEVER, 0, 0
    return model


def _number(
    sentences: Iterable[Sequence[str]], vocabulary: Iterable[str] | None, unk: str
) -> tuple[list[str], NDArray[np.int32]]:
    """The sorted vocabulary, and the text as its numbers, with <s> and </s> round each sentence."""
    numbers: dict[str, int] = {}
    tokens = array("i")
    for sentence in sentences:
        tokens.append(BOS)
        tokens.extend(numbers.setdefault(w, len(numbers) + 2) for w in sentence if w not in MARKS)
        tokens.append(EOS)
    if not numbers:
        raise KjuicerError("the text has no words to estimate a language model from")
    if vocabulary is None:  # Of a word in two normal forms, the first spelling counts.
        vocabulary = {normalized(word): word for word in reversed(numbers)}.values()
    known = set(vocabulary) - NOT_WORDS
    spelling = spelled_as(sorted(known))
    words, unk = list(map(spelling, numbers)), spelling(unk)
    if outside := [word for word in words if word not in known]:
        if len(outside) == len(numbers):
            raise KjuicerError("no word of the text is in the vocabulary; does letter case differ?")
        shown = " ".join(outside[:10])
        logger.warning("%d word(s) outside the vocabulary become %s: %s", len(outside), unk, shown)
        known.add(unk)
    spellings = [*MARKS, *sorted(known)]
    place = {word: number for number, word in enumerate(spellings)}
    renumbered = np.array([BOS, EOS, *(place[w if w in known else unk] for w in words)], np.int32)
    return spellings, renumbered[np.frombuffer(tokens, np.intc)]


def _count(spellings: list[str], tokens: NDArray, order: int) -> tuple[NgramModel, NDArray]:
    """The trie of the text, and each n-gram's count.

    Below the highest order that is the number of words seen before it, where there can be any.
    """
    size = len(spellings)
    keys = [np.zeros(1, np.int64), np.arange(size)]  # The parent times `size`, plus the word.
    counts = [np.zeros(1, np.int64), np.bincount(tokens, minlength=size)]
    ends, nodes = np.arange(len(tokens)), tokens.astype(np.int64) + 1
    for _ in range(1, order):
        goes_on = tokens[ends] != EOS
        ends = ends[goes_on] + 1
        level, inverse, seen = np.unique(
            nodes[goes_on] * size + tokens[ends], return_inverse=True, return_counts=True
        )
        nodes = sum(map(len, keys)) + inverse
        keys.append(level)
        counts.append(seen)
    parents, words = (column.astype(np.int32) for column in np.divmod(np.concatenate(keys), size))
    costs = np.zeros(len(words), np.float32)
    model = NgramModel(spellings, parents, words, costs, costs.copy())
    continuations = np.bincount(model.suffixes, minlength=len(words))
    adjusted = np.where(continuations > 0, continuations, np.concatenate(counts))
    adjusted[model.start] = 0
    return model, adjusted


def _discounts(counts: NDArray) -> NDArray[np.float64]:
    """What to take from counts of 0, 1, 2 and more. Fixed values serve where text is too scarce."""
    n = np.bincount(np.minimum(counts, 5), minlength=6)[1:5]
    if n.all():
        sizes = np.arange(1, 4)
        discounts = sizes - (sizes + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:-1]
        if np.all(discounts > 0):
            return np.append(0.0, discounts)
    return np.array(_FALLBACK_DISCOUNTS)
