import signal

import kaldifst
import numpy as np
import pytest
from pytest import approx

from kjuicer.errors import KjuicerError
from kjuicer.fst import operations as ops
from kjuicer.fst.editing import linear_fst, substitute, with_field, without_words
from kjuicer.fst.files import write_fst
from kjuicer.fst.fst import Fst
from tests.fst.paths import all_paths, random_fst, relation

SEEDS = range(60)
UNEQUAL_LOOPS = Fst.from_arcs(
    [(0, 1, 1, 1, 0), (0, 2, 1, 1, 0), (1, 1, 2, 2, 1), (2, 2, 2, 2, 2)], {1: 0, 2: 0}
)


def test_compose_makes_each_pair_of_paths_once():
    total = 0
    for seed in SEEDS:
        left, right = random_fst(seed), random_fst(seed + 1000)
        expected = sorted(
            (a, d, x + y) for a, b, x in all_paths(left) for c, d, y in all_paths(right) if b == c
        )
        assert sorted(all_paths(ops.compose(left, right))) == expected
        total += len(expected)
    assert total > 500


@pytest.mark.parametrize("use_log", [False, True])
def test_determinize_keeps_the_relation_or_finds_two_outputs(use_log):
    outcomes = set()
    for seed in range(200):
        fst = ops.connect(random_fst(seed, acceptor=seed % 4 == 0, size=3 + seed % 4))
        expected = relation(all_paths(fst), use_log)
        is_function = len({inputs for inputs, _ in expected}) == len(expected)
        outcomes.add(is_function)
        if not is_function:
            with pytest.raises(KjuicerError, match="one input has two outputs"):
                ops.determinize(fst, use_log)
            continue
        paths = list(all_paths(ops.determinize(fst, use_log)))
        assert len(paths) == len(expected)
        assert relation(paths) == approx(expected, abs=3e-3)
    assert outcomes == {False, True}


def test_determinize_sums_round_an_epsilon_cycle():
    fst = Fst.from_arcs([(0, 0, 0, 0, np.log(2)), (0, 1, 1, 1, 0)], {1: 0})
    assert list(all_paths(ops.determinize(fst))) == [((1,), (1,), approx(-np.log(2), abs=1e-3))]


@pytest.mark.parametrize(
    ("arcs", "reason"),
    [
        ([(0, 0, 0, 0, -1), (0, 1, 1, 1, 0)], "epsilon cycle"),
        ([(0, 0, 0, 0, 0), (0, 1, 1, 1, 0)], "epsilon cycle"),
        ([(0, 0, 0, 5, 1), (0, 1, 1, 1, 0)], "two outputs"),
        (
            [(0, s, 1, s, 0) for s in (2, 3)]
            + [(s, s, 1, s, 0) for s in (2, 3)]
            + [(s, 1, s, 0, 0) for s in (2, 3)],
            "still differ in output",
        ),
    ],
)
def test_determinize_says_why_it_cannot_end(arcs, reason):
    with pytest.raises(KjuicerError, match=reason):
        ops.determinize(Fst.from_arcs(arcs, {1: 0}))


def test_determinize_gives_up_on_unequal_loops():
    with pytest.raises(KjuicerError, match="3 states have become 1000"):
        ops.determinize(UNEQUAL_LOOPS)


def test_determinize_limits_the_arcs_that_epsilon_removal_makes():
    arcs = [(0, s, s, s, 0) for s in range(1, 100)] + [(s, 0, 0, 0, 0) for s in range(1, 100)]
    with pytest.raises(KjuicerError, match="198 arcs have become"):
        ops.determinize(Fst.from_arcs(arcs, {0: 0}), max_states=200)


def test_determinize_can_be_interrupted():
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            ops.determinize(UNEQUAL_LOOPS, max_states=10_000_000)
        assert caught.value.__context__ is None
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize("operation", [ops.connect, ops.minimize, ops.push_weights, ops.sort_arcs])
def test_operations_keep_the_relation(operation):
    for seed in SEEDS:
        fst = random_fst(seed, cyclic=True)
        assert relation(all_paths(operation(fst), 4)) == approx(
            relation(all_paths(fst, 4)), abs=1e-4
        )
    assert operation(Fst.from_arcs([], {}, -1)).num_states == 0


def test_merging_epsilons_keeps_the_relation_and_adds_no_arcs():
    saved = 0
    for seed in range(300):
        fst = ops.connect(without_words(random_fst(seed, size=7), [1]))
        merged = ops.merge_epsilons(fst, first_erased=2)
        erased = with_field(fst, "ilabel", fst.arcs["ilabel"] % 2)
        assert relation(all_paths(merged)) == relation(all_paths(erased))
        assert merged.num_arcs <= fst.num_arcs
        saved += fst.num_arcs - merged.num_arcs
    assert saved > 100


def test_minimize_reaches_the_size_that_openfst_does(tmp_path):
    """Each state of a random automaton is split in three, so cycles have to merge too."""
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        targets = rng.integers(12, size=(12, 2))
        arcs = [
            (s, targets[s % 12, k] + 12 * rng.integers(3), k + 1, k + 1, 0.0)
            for s in range(36)
            for k in range(2)
        ]
        fst = ops.connect(Fst.from_arcs(arcs, {s: 0 for s in range(36) if s % 12 < 3}))
        write_fst(tmp_path / "a.fst", fst)
        peer = kaldifst.StdVectorFst.read(str(tmp_path / "a.fst"))
        kaldifst.minimize(peer)
        minimal = ops.minimize(fst)
        assert minimal.num_states == peer.num_states <= 12
        assert sorted(all_paths(minimal, 6)) == sorted(all_paths(fst, 6))


def test_pushing_gives_every_state_the_same_sum():
    for seed in range(20):
        pushed = ops.push_weights(ops.connect(random_fst(seed, cyclic=True)))
        sums = np.bincount(pushed.sources, np.exp(-pushed.arcs["weight"]), pushed.num_states)
        sums = sums + np.exp(-pushed.finals)
        assert sums.max() < 1.01 * sums.min()


def test_substitute():
    part = Fst.from_arcs([(0, 1, 7, 7, 1), (0, 1, 8, 8, 2)], {1: 0.5})
    assert relation(all_paths(substitute(linear_fst([1, 2, 3]), 2, part))) == {
        ((1, 7, 3), (1, 2, 3)): 1.5,
        ((1, 8, 3), (1, 2, 3)): 2.5,
    }
