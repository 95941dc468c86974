"""Questions about phones, found by clustering them top-down by their acoustics."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer.train.tree_stats import TreeStats, log_likelihood

_NUM_TRIES = 10
_MAX_MOVES = 1000


def find_questions(
    stats: TreeStats, central: int, phone_sets: Sequence[Sequence[int]], rng: np.random.Generator
) -> list[frozenset[int]]:
    """The phones under each node of a binary tree over `phone_sets`, largest first.

    A phone is judged by its second state, the middle of three, or else by its only one.
    """
    phones, classes = stats.events[:, central], stats.events[:, -1]
    middle = np.where(np.isin(phones, phones[classes == 1]), classes == 1, classes == 0)
    points = np.stack([stats.sums[middle & np.isin(phones, s)].sum(axis=0) for s in phone_sets])
    clusters = [np.flatnonzero(points[:, -1] > 0)]
    for cluster in clusters:  # The list grows as it is walked.
        if len(cluster) > 1:
            side = _bisect(points[cluster], rng)
            clusters += [cluster[side], cluster[~side]]
    found = [frozenset(p for i in c.tolist() for p in phone_sets[i]) for c in clusters]
    return list(dict.fromkeys([*found[1:], *map(frozenset, phone_sets)]))


def _bisect(points: NDArray, rng: np.random.Generator) -> NDArray[np.bool_]:
    """The most likely division in two that moving one point at a time reaches from a few starts."""
    total, best, best_side = points.sum(axis=0), -np.inf, np.arange(len(points)) == 0
    for _ in range(_NUM_TRIES):
        side, score = rng.permutation(len(points)) % 2 == 0, -np.inf
        for _ in range(_MAX_MOVES):
            own = points[side].sum(axis=0)
            options = np.vstack([own + np.where(side, -1, 1)[:, None] * points, own])
            scores = log_likelihood(options) + log_likelihood(total - options)
            scores[:-1][np.where(side, side.sum(), (~side).sum()) == 1] = -np.inf
            move, score = int(np.argmax(scores)), scores[-1]
            if scores[move] <= score + 1e-6:
                break
            side[move] = not side[move]
        if score > best:
            best, best_side = score, side
    return best_side
