"""Small random graphs, and all their paths."""

import math
from collections import defaultdict

import numpy as np

from kjuicer.fst.fst import Fst

PDFS = 3


def random_graph(seed, states=5, arcs=14):
    """Epsilon arcs lead to higher states only, and many carry words. The start is any state."""
    rng = np.random.default_rng(seed)
    rows = []
    for _ in range(arcs):
        source, target = rng.integers(states, size=2).tolist()
        label = 0 if source < target and rng.random() < 0.7 else int(rng.integers(1, PDFS + 1))
        rows.append((source, target, label, int(rng.integers(4)), rng.uniform(0, 2)))
    rows += [(state, (state + 1) % states, 1 + state % PDFS, 0, 1.0) for state in range(states)]
    finals = {int(state): rng.uniform(0, 1) for state in rng.integers(states, size=2)}
    return Fst.from_arcs(rows, finals, int(rng.integers(states)))


def random_scores(seed, frames):
    return np.random.default_rng(seed).normal(-3, 1.5, (frames, PDFS)).astype(np.float32)


def graph_paths(fst, frames):
    """The (input labels, words, cost) of each complete path with so many input labels."""
    stack = [(fst.start, (), (), 0.0)] if fst.start >= 0 else []
    while stack:
        state, labels, words, cost = stack.pop()
        if len(labels) == frames and np.isfinite(fst.finals[state]):
            yield labels, words, cost + float(fst.finals[state])
        for label, word, weight, target in fst.arcs_of(state).tolist():
            if label == 0 or len(labels) < frames:
                longer = labels + (label,) * bool(label), words + (word,) * bool(word)
                stack.append((target, *longer, cost + weight))


def scored_paths(fst, scores):
    """The (input labels, words, graph cost, acoustic cost) of each path."""
    for labels, words, cost in graph_paths(fst, len(scores)):
        yield labels, words, cost, -sum(float(scores[t, i - 1]) for t, i in enumerate(labels))


def lattice_paths(lattice):
    leaving = defaultdict(list)
    for arc in lattice.arcs.tolist():
        leaving[arc[0]].append(arc)
    stack = [(lattice.start, (), (), 0.0, 0.0)] if lattice.start >= 0 else []
    while stack:
        state, labels, words, graph, acoustic = stack.pop()
        if state == -1:
            yield labels, words, graph, acoustic
        for _, target, word, more_graph, more_acoustic, begin, end in leaving[state]:
            longer = labels + tuple(lattice.transition_ids[begin:end].tolist())
            said = words + (word,) * bool(word)
            stack.append((target, longer, said, graph + more_graph, acoustic + more_acoustic))


def best_costs(paths, acoustic_scale):
    """The lowest cost of each word sequence."""
    costs = defaultdict(lambda: math.inf)
    for _, words, graph, acoustic in paths:
        costs[words] = min(costs[words], graph + acoustic_scale * acoustic)
    return dict(costs)


def assert_same_paths(found, wanted):
    """The same labels and words as often, with the same costs."""
    found, wanted = sorted(found), sorted(wanted)
    assert [path[:2] for path in found] == [path[:2] for path in wanted]
    np.testing.assert_allclose([p[2] for p in found], [p[2] for p in wanted], atol=1e-3)
    np.testing.assert_allclose([p[-1] for p in found], [p[-1] for p in wanted], atol=1e-3)
