"""Minimizing, and aligning by the lexicon, keep each path. The lattices are random."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from kjuicer import Lattice, WordAligner, read_lattices
from kjuicer.errors import UtteranceError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.align_lexicon import LexiconAligner, LexiconAlignOptions, align_by_lexicon
from kjuicer.lattice.arcs import ARC, FINAL, Row, from_rows, rows_by_state
from kjuicer.lattice.linear import linear_lattice
from kjuicer.lattice.minimize import minimized

EMPTY = Lattice(-1, 0, np.zeros(0, ARC), np.zeros(0, np.int32))


def suffixes(states, state):
    """Each way from a state to the end: its words, frames and two costs."""
    if state == FINAL:
        return [((), (), 0.0, 0.0)]
    return [
        ((row.word, *words), row.frames + frames, row.graph_cost + graph, row.acoustic_cost + sound)
        for row in states[state]
        for words, frames, graph, sound in suffixes(states, row.dst)
    ]


def random_tree(rng, states, depth):
    """Few labels and whole costs, so that many states are alike."""
    state = len(states)
    states.append([])
    for word in (1, 2) if depth else (0,):
        target = random_tree(rng, states, depth - 1) if depth else FINAL
        frames = (1,) * rng.integers(2)
        states[state].append(Row(target, word, float(rng.integers(2)), 0.0, frames))
    return state


@pytest.mark.parametrize("seed", range(20))
def test_minimizing_keeps_the_paths_and_leaves_no_two_states_alike(seed):
    states = []
    random_tree(np.random.default_rng(seed), states, 5)
    result = rows_by_state(minimized(from_rows(EMPTY, states), 0.1, 1e-3))
    assert sorted(suffixes(result, 0)) == sorted(suffixes(states, 0))

    def future(state):
        ways = suffixes(result, state)
        shortest, cheapest = min(len(way[1]) for way in ways), min(way[2] for way in ways)
        return frozenset((way[0], len(way[1]) - shortest, way[2] - cheapest) for way in ways)

    assert len({future(state) for state in range(len(result))}) == len(result) < len(states)


@pytest.fixture
def aligners(tiny):
    model, phones = TransitionModel.load("exp/tri1/final.mdl"), Path("data/lang/phones")
    by_lexicon = LexiconAligner(model, phones / "align_lexicon.int", LexiconAlignOptions())
    return by_lexicon, WordAligner(model, phones / "word_boundary.int")


def timed_paths(lattice):
    def ways(state):
        if state == FINAL:
            return [()]
        return [
            ((row.word, row.frames),) * bool(row.frames) + way
            for row in states[state]
            for way in ways(row.dst)
        ]

    states = rows_by_state(lattice)
    return Counter(ways(lattice.start))


def test_the_lexicon_and_the_boundaries_align_alike(aligners, cli):
    wide = ("--beam=40", "--lattice-beam=22", "--skip-scoring", "--nj=1")
    cli("decode", *wide, "exp/tri1/graph", "data/test", "exp/tri1/wide")
    counts = []
    for _, lattice in read_lattices(Path("exp/tri1/wide/lat.1.gz")):
        aligned, is_whole = align_by_lexicon(lattice, aligners[0])
        assert is_whole and timed_paths(aligned) == timed_paths(lattice.align_words(aligners[1]))
        costs = [[path.cost(0.1) for path in x.nbest(5, 0.1)] for x in (aligned, lattice)]
        assert costs[0] == pytest.approx(costs[1], abs=0.01)
        counts.append(len(timed_paths(aligned)))
    assert max(counts) > 3


def test_a_path_that_is_cut_short_or_misspelled(aligners):
    _, lattice = next(read_lattices(Path("exp/tri1/decode_test/lat.1.gz")))
    best = lattice.best_path(0.1)
    arcs = linear_lattice(best).align_words(aligners[1]).arcs
    last_word = np.flatnonzero(arcs["word"])[-1]
    frames = (arcs["end"] - arcs["begin"])[:last_word].sum() + 2
    cut = type(best)(best.words, best.alignment[:frames], 1.0, 2.0)
    aligned, is_whole = align_by_lexicon(linear_lattice(cut), aligners[0])
    found = aligned.best_path()
    assert not is_whole and (found.words, found.cost()) == (best.words, 3.0)
    assert found.alignment.tolist() == cut.alignment.tolist()

    wrong = type(best)([word + 1 for word in best.words], best.alignment, 0.0, 0.0)
    with pytest.raises(UtteranceError, match="do not spell"):
        align_by_lexicon(linear_lattice(wrong), aligners[0])
