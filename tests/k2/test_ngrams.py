import math
from itertools import pairwise

import numpy as np
import pytest

from kjuicer import Fst
from kjuicer.fst.operations import sort_arcs
from kjuicer.k2.arrays import Words
from kjuicer.k2.ngrams import Detours, NgramFinder

GUESSES = np.array([0, 1.0, 1.5, 2.0])


def random_lm(rng):
    """State 0 has the unigrams. Each other state has two words, and backs off to a lower state."""
    arcs = [(0, rng.integers(6), word, 0, rng.uniform(1, 3)) for word in (1, 2, 3)]
    for state in range(1, 6):
        arcs += [(state, rng.integers(state), 0, 0, rng.uniform(0, 2))]
        arcs += [(state, rng.integers(6), w, 0, rng.uniform(0, 2)) for w in rng.integers(1, 4, 2)]
    return sort_arcs(Fst.from_arcs(arcs, {0: 0}, 5))


def random_lattice(rng):
    """Arcs have up to two words. Each state's first arc is no detour."""
    frames = [[0], [1, 2], [3, 4], [5, 6], [7]]
    return [
        (source, target, cost, rng.integers(1, 4, rng.choice([0, 1, 1, 2])).tolist())
        for sources, targets in pairwise(frames)
        for source in sources
        for target, cost in zip(targets, [0, rng.uniform(0, 2)], strict=False)
    ]


def as_detours(arcs):
    sources, targets, costs, words = zip(*arcs, strict=True)
    words = Words(np.array(list(map(len, words))), np.concatenate(words).astype(int))
    return Detours(np.array(sources), np.array(targets), np.array(costs), words)


def paths(arcs, lm, state, lm_state, words=()):
    """The cost and the LM's word arcs of each path from a pair of states."""
    if words:
        for number in range(*lm.offsets[lm_state : lm_state + 2]):
            label, _, weight, target = lm.arcs[number].tolist()
            if label == 0:
                yield from ((c + weight, used) for c, used in paths(arcs, lm, state, target, words))
            elif label == words[0]:
                for cost, used in paths(arcs, lm, state, target, words[1:]):
                    yield cost + weight - GUESSES[label], used | {number}
    elif state == arcs[-1][1]:
        yield 0, set()
    else:
        for _, target, detour, said in (arc for arc in arcs if arc[0] == state):
            yield from ((c + detour, used) for c, used in paths(arcs, lm, target, lm_state, said))


@pytest.mark.parametrize("seed", range(10))
def test_the_ngrams_are_those_of_the_paths_within_the_beam(seed):
    rng = np.random.default_rng(seed)
    lm, arcs = random_lm(rng), random_lattice(rng)
    every = list(paths(arcs, lm, 0, lm.start))
    best = min(cost for cost, _ in every)

    def wanted(beam):
        return set().union(*(used for cost, used in every if cost <= best + beam))

    def found(beam):
        return set(NgramFinder(lm, GUESSES).likely(as_detours(arcs), lm.start, beam).tolist())

    assert found(math.inf) == wanted(math.inf)
    # On its way, the search only guesses at the costs of later words, and may drop a path.
    assert wanted(0.5) <= found(2.5) <= wanted(2.5)


def test_a_word_that_the_lm_cannot_take_does_not_end_the_search():
    lm = Fst.from_arcs([(0, 0, 1, 0, 1), (0, 0, 3, 0, 1)], {0: 0})
    lattice = as_detours([(n, n + 1, 0.0, [n + 1]) for n in range(3)])
    assert NgramFinder(lm, GUESSES).likely(lattice, 0, 5).tolist() == [0, 1]


def test_a_full_frame_keeps_its_best_links(monkeypatch):
    monkeypatch.setattr("kjuicer.k2.ngrams.MAX_LINKS", 2)
    lm = Fst.from_arcs([(0, 0, w, 0, GUESSES[w]) for w in (1, 2, 3)], {0: 0})
    lattice = as_detours([(0, 1, 1.0, [1]), (0, 1, 2.0, [2]), (0, 1, 0.0, [3])])
    assert NgramFinder(lm, GUESSES).likely(lattice, 0, 5).tolist() == [0, 2]
