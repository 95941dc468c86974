"""Mixing n-gram models into one, as SRILM's ngram -mix-lm does.

The mixture lists each n-gram of any model, with the weighted sum of all their probabilities for
it. Its back-off weights are set anew. A model gives no probability to a word that it lacks.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.lm.ngrams import BOS, EOS, MARKS, NEVER, NgramModel
from kjuicer.lm.prune import renormalize

_MOST_ROUNDS, _SETTLED = 1000, 1e-6


def mix(models: Sequence[NgramModel], weights: Sequence[float]) -> NgramModel:
    """The weights sum to 1."""
    union, places = _union(models)
    total = np.zeros(len(union.words))
    for model, weight, nodes in zip(models, weights, places, strict=True):
        union.costs[:], union.backoffs[:] = np.nan, 0
        union.costs[nodes], union.backoffs[nodes] = model.costs, model.backoffs
        union.fill_in_parents()
        total += weight * np.exp(-union.costs.astype(np.float64))
    union.costs[:] = -np.log(np.maximum(total, np.exp(-NEVER)))
    union.costs[0], union.backoffs[:] = 0, 0
    renormalize(union)
    return union


def _union(models: Sequence[NgramModel]) -> tuple[NgramModel, list[NDArray[np.int64]]]:
    """A trie of all the n-grams, with no costs yet, and the place in it of each model's nodes."""
    spellings = list(dict.fromkeys(word for model in models for word in model.spellings))
    number_of = {word: number for number, word in enumerate(spellings)}
    numbers = [np.array([number_of[word] for word in model.spellings]) for model in models]
    places = [np.zeros(len(model.words), np.int64) for model in models]
    keys = [np.zeros(1, np.int64)]  # Of each order: the parent times the words, plus the word.
    for order in range(max(model.order for model in models)):
        own = {
            i: places[i][model.parents[model.levels[order]]] * len(spellings)
            + numbers[i][model.words[model.levels[order]]]
            for i, model in enumerate(models)
            if order < model.order
        }
        merged = np.sort(np.concatenate([*own.values()]), kind="stable")
        merged = merged[np.diff(merged, prepend=-1) != 0]
        for i, found in own.items():
            places[i][models[i].levels[order]] = sum(map(len, keys)) + merged.searchsorted(found)
        keys.append(merged)
    parents, words = (x.astype(np.int32) for x in np.divmod(np.concatenate(keys), len(spellings)))
    costs = np.zeros(len(words), np.float32)
    return NgramModel(spellings, parents, words, costs, costs.copy(), "the mixture"), places


def word_probabilities(model: NgramModel, sentences: Iterable[Sequence[str]]) -> NDArray:
    """Of each word and each sentence's end. A word that the model lacks has 0."""
    size = len(model.spellings) + 1
    number_of = {word: number for number, word in enumerate(model.spellings) if word not in MARKS}
    numbered = ([BOS, *(number_of.get(word, size - 1) for word in x), EOS] for x in sentences)
    tokens = np.array([token for sentence in numbered for token in sentence], np.int64)
    keys = model.parents[1:].astype(np.int64) * size + model.words[1:]
    costs = np.full(len(tokens), np.inf)
    histories = np.zeros(len(tokens), np.int64)  # The node of the words before each, or -1.
    for _ in range(model.order + 1):
        wanted = histories * size + tokens
        places = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        nodes = np.where(keys[places] == wanted, places + 1, -1)
        backed_off = costs + np.where(histories > 0, model.backoffs[histories], 0)
        costs = np.where(nodes > 0, model.costs[nodes], backed_off)
        histories = np.where(tokens == BOS, -1, np.roll(nodes, 1))
    return np.exp(-costs[tokens != BOS])


def tuned_weights(models: Sequence[NgramModel], sentences: Sequence[Sequence[str]]) -> list[float]:
    """Those that make the sentences likeliest, by expectation-maximization."""
    probabilities = np.array([word_probabilities(model, sentences) for model in models])
    probabilities = probabilities[:, probabilities.any(axis=0)]
    if probabilities.shape[1] <= len(sentences):
        raise KjuicerError("no word of the held-out text is in any of the models")
    weights = np.full(len(models), 1 / len(models))
    for _ in range(_MOST_ROUNDS):
        shares = weights[:, None] * probabilities
        previous, weights = weights, (shares / shares.sum(axis=0)).mean(axis=1)
        if np.abs(weights - previous).max() < _SETTLED:
            break
    return weights.tolist()


def perplexity(model: NgramModel, sentences: Sequence[Sequence[str]]) -> tuple[float, int]:
    """Over the words that the model has, and the number of those that it lacks."""
    probabilities = word_probabilities(model, sentences)
    known = probabilities[probabilities > 0]
    return float(np.exp(-np.log(known).mean())), len(probabilities) - len(known)
