"""Random small graphs, and every path through them."""

import math

import numpy as np

from kjuicer import Fst

NUM_PDFS = 4


def random_graph(rng, epsilon_cycles=False):
    """With `epsilon_cycles`, wordless epsilon arcs may also lead backward."""
    size = int(rng.integers(2, 6))
    arcs = []
    for _ in range(int(rng.integers(size, 3 * size))):
        src, dst = (int(state) for state in rng.integers(size, size=2))
        word = int(rng.integers(1, 4)) if rng.random() < 0.5 else 0
        if rng.random() < 0.7:
            arcs.append((src, dst, int(rng.integers(1, NUM_PDFS + 1)), word, rng.uniform(-1, 3)))
        elif epsilon_cycles:
            arcs.append((src, dst, 0, 0, rng.uniform(0, 2)))
        elif src != dst:
            arcs.append((min(src, dst), max(src, dst), 0, word, rng.uniform(-1, 3)))
    finals = {state: rng.uniform(0, 2) for state in range(size) if rng.random() < 0.5}
    return Fst.from_arcs(arcs, finals or {size - 1: 0.0})


def graph_paths(fst, scores):
    """(words, alignment, graph cost, acoustic cost) of each path that repeats no epsilon cycle."""
    stack = [(fst.start, (), (), 0.0, 0.0, {fst.start})]
    while stack:
        state, words, labels, graph, acoustic, seen = stack.pop()
        if len(labels) == len(scores) and fst.finals[state] < math.inf:
            yield words, labels, graph + float(fst.finals[state]), acoustic
        for label, word, weight, to in fst.arcs_of(state).tolist():
            longer = (*words, word) if word else words
            if label == 0 and to not in seen:
                stack.append((to, longer, labels, graph + weight, acoustic, seen | {to}))
            elif label and len(labels) < len(scores):
                heard = acoustic - float(scores[len(labels), label - 1])
                stack.append((to, longer, (*labels, label), graph + weight, heard, {to}))


def lattice_paths(lattice):
    stack = [(lattice.start, (), (), 0.0, 0.0)]
    while stack:
        state, words, labels, graph, acoustic = stack.pop()
        if state == -1:
            yield words, labels, graph, acoustic
            continue
        for _, to, word, g, a, begin, end in lattice.arcs[lattice.arcs["src"] == state].tolist():
            frames = (*labels, *lattice.transition_ids[begin:end].tolist())
            stack.append((to, (*words, word) if word else words, frames, graph + g, acoustic + a))


def best_by_words(paths, scale):
    best = {}
    for words, *rest in sorted(paths, key=lambda path: path[2] + scale * path[3]):
        best.setdefault(words, rest)
    return best


def assert_same_paths(lattice, expected):
    """Each word sequence once, with the expected alignment and both costs."""
    found = list(lattice_paths(lattice))
    assert sorted(path[0] for path in found) == sorted(expected)
    for words, labels, *costs in found:
        assert labels == expected[words][0]
        np.testing.assert_allclose(costs, expected[words][1:], atol=2e-3)
