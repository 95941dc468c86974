import random
import weakref
from collections import Counter

import numpy as np
import pytest

from kjuicer import KjuicerError, UtteranceError
from kjuicer.lattice.paths import best_path, only_path, oracle_path, random_path
from tests.lattice.examples import all_paths, edits, lattice_of, random_lattice


@pytest.mark.parametrize("seed", range(30))
def test_nbest_lists_every_path_in_order(seed):
    lattice = random_lattice(seed)
    expected = sorted(all_paths(lattice), key=lambda path: path.cost(0.3, 2))
    for n in (2, 10**30):
        found = lattice.nbest(n, 0.3, lm_scale=2)
        for ours, path in zip(found, expected[:n], strict=True):
            assert (ours.words, ours.alignment.tolist()) == (path.words, path.alignment)
            assert (ours.graph_cost, ours.acoustic_cost) == pytest.approx(
                (path.graph, path.acoustic)
            )


def test_a_used_lattice_is_freed_at_once():
    lattice = lattice_of([(0, 1, 1, 0, 0, [1]), (1, -1, 0, 0, 0, [])])
    assert lattice.best_path().words == [1]
    reference = weakref.ref(lattice)
    del lattice
    assert reference() is None


def test_nbest_is_not_lost_among_ties():
    rows = [(state, state + 1, word, 0, 0, [1]) for state in range(200) for word in (1, 2)]
    paths = lattice_of([*rows, (200, -1, 0, 0, 0, [])]).nbest(50)
    assert len({tuple(path.words) for path in paths}) == 50


@pytest.mark.parametrize("seed", range(30))
def test_oracle_is_the_cheapest_of_the_closest_paths(seed):
    lattice = random_lattice(seed)
    reference = np.random.default_rng(seed).integers(1, 5, seed % 7).tolist()
    best = min(all_paths(lattice), key=lambda path: (edits(reference, path.words), path.cost(0.5)))
    found = lattice.oracle(reference, 0.5)
    assert (found.words, found.alignment.tolist()) == (best.words, best.alignment)


@pytest.mark.parametrize("seed", range(10))
def test_a_penalty_counts_for_each_word(seed):
    lattice = random_lattice(seed)
    best = min(all_paths(lattice), key=lambda path: path.cost() - 2 * len(path.words))
    assert lattice.add_penalty(-2).best_path().cost() == pytest.approx(
        best.cost() - 2 * len(best.words), abs=1e-5
    )
    assert only_path(best_path(lattice, 1, 1, -2)).best_path().cost() == pytest.approx(best.cost())


def test_wildcards_cost_the_oracle_nothing():
    rows = [(0, 1, 9, 5, 0, []), (1, 2, 9, 0, 0, []), (2, 3, 1, 0, 0, []), (0, 3, 2, 0, 0, [])]
    lattice = lattice_of([*rows, (3, -1, 0, 0, 0, [])])
    assert lattice.oracle([1]).words == [2]
    assert oracle_path(lattice, [1], 1, {9}).best_path().words == [9, 9, 1]


def test_random_paths_ignore_costs():
    lattice = lattice_of([(0, 1, 1, 0, 0, []), (0, 1, 2, 50, 50, []), (1, -1, 0, 1, 1, [])])
    generator = random.Random(0)
    paths = [random_path(lattice, generator).best_path() for _ in range(200)]
    assert 80 < Counter(path.words[0] for path in paths)[2] < 120
    assert {path.cost() for path in paths} == {0}


def test_bad_input():
    no_path = lattice_of([(0, 1, 1, 0, 0, [1])])
    with pytest.raises(UtteranceError, match="no complete path"):
        no_path.nbest(1)
    with pytest.raises(UtteranceError, match="no complete path"):
        no_path.oracle([1])
    with pytest.raises(UtteranceError, match="several paths"):
        only_path(random_lattice(0))
    with pytest.raises(KjuicerError, match="at least 1"):
        random_lattice(0).nbest(0)
    with pytest.raises(KjuicerError, match="finite"):
        random_lattice(0).nbest(2, float("nan"))
    with pytest.raises(KjuicerError, match="cycle"):
        lattice_of([(0, 0, 1, 0, 0, []), (0, -1, 0, 0, 0, [])]).nbest(2)
