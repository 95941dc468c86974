"""Pruning by relative entropy: Stolcke, "Entropy-based pruning of backoff language models"."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.lm.ngrams import EOS, NgramModel

_LEAST_MASS = 1e-7  # Below this, what is left of a distribution is the rounding of the file.


def prune(model: NgramModel, threshold: float) -> NgramModel:
    """Drop each n-gram whose loss alone raises the model's perplexity by under this fraction.

    Unigrams stay, and so do the histories of n-grams that stay. Back-off weights are set anew.
    """
    if not threshold >= 0:
        raise KjuicerError(f"the threshold must be at least 0, not {threshold}")
    if threshold == 0:
        return model
    keep = entropy_losses(model) >= np.log1p(threshold)
    for level in reversed(model.levels):
        keep[model.parents[level][keep[level]]] = True
    pruned = model.subset(keep)
    renormalize(pruned)
    return pruned


def entropy_losses(model: NgramModel) -> NDArray[np.float32]:
    """The relative entropy between the model and itself less one n-gram; infinite for unigrams."""
    losses = np.full(len(model.words), np.inf, np.float32)
    weights = _history_probabilities(model)
    for order in range(2, model.order + 1):
        spare, lower_spare = (np.maximum(m, _LEAST_MASS) for m in _spare_masses(model, order))
        for nodes, parents, costs, lower_costs in _blocks(model, order):
            own, lower, left = np.exp(-costs), np.exp(-lower_costs), spare[parents]
            before = np.log(left / lower_spare[parents])
            after = np.log((left + own) / (lower_spare[parents] + lower))
            gain = own * (after - lower_costs + costs) + left * (after - before)
            losses[nodes] = -weights[parents] * gain
    return losses


def _blocks(model: NgramModel, order: int) -> Iterator[tuple[NDArray, NDArray, NDArray, NDArray]]:
    for nodes in model.blocks(order):
        costs = model.costs[nodes].astype(np.float64)
        yield nodes, model.parents[nodes], costs, model.lower_costs(nodes)


def _history_probabilities(model: NgramModel) -> NDArray[np.float64]:
    costs = model.costs[: model.levels[-1].start].astype(np.float64)
    ends = np.flatnonzero(model.words[model.levels[0]] == EOS) + 1
    if model.start and model.order > 1:  # Sentences start as often as they end.
        costs[model.start] = model.costs[ends[0]] if len(ends) else 0
    costs[0] = 0
    for level in model.levels[:-1]:
        costs[level] += costs[model.parents[level]]
    return np.exp(-costs)


def _spare_masses(model: NgramModel, order: int) -> tuple[NDArray, NDArray]:
    """By history, the probability of the words that it does not list: its own, and a level down."""
    size = model.levels[order - 1].start
    spare, lower_spare = np.ones(size), np.ones(size)
    for _, parents, costs, lower_costs in _blocks(model, order):
        span, local = slice(parents[0], parents[-1] + 1), parents - parents[0]
        spare[span] -= np.bincount(local, np.exp(-costs))
        lower_spare[span] -= np.bincount(local, np.exp(-lower_costs))
    return spare, lower_spare


def renormalize(model: NgramModel) -> None:
    """Make each history's probabilities sum to 1. One with nothing to spare keeps its weight."""
    model.backoffs[model.levels[-1]] = 0
    for order, histories in enumerate(model.levels[:-1], 2):
        spare, lower_spare = (mass[histories] for mass in _spare_masses(model, order))
        is_sound = np.minimum(spare, lower_spare) > _LEAST_MASS
        model.backoffs[histories][is_sound] = np.log(lower_spare[is_sound] / spare[is_sound])
