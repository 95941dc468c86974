"""Posteriors of keywords, against sums over all the paths of small lattices."""

import math
from collections import Counter

import numpy as np
import pytest

from kjuicer import Lattice, SearchOptions
from kjuicer.lattice.arcs import ARC, FINAL
from kjuicer.methods.kws.word_hits import FrameKinds, Phrases, WordHitFinder

WORD, PAUSE, MORE = 1, 2, 3  # The transition-ids.
KINDS = FrameKinds(np.arange(4), np.arange(4) == WORD, np.arange(4) == PAUSE, np.ones(4, bool))
FRAMES, SCALE = 4, 0.5


def finder(arcs, words, forms):
    """Each arc is (src, dst, word, cost), and lasts FRAMES for each state that it moves on by."""
    rows, ids = [], []
    for src, dst, word, cost in arcs:
        size = FRAMES * (dst - src)
        rows.append((src, dst, word, cost / 2, cost, len(ids), len(ids) + size))
        ids += [WORD if word else PAUSE] + [MORE] * (size - 1)
    last = max(row[1] for row in rows)
    rows.append((last, FINAL, 0, 0, 0, 0, 0))
    lattice = Lattice(0, last + 1, np.array(rows, ARC), np.array(ids, np.int32))
    options = SearchOptions(acoustic_scale=SCALE, lattice_beam=30)
    return WordHitFinder(lattice, words.__getitem__, Phrases(forms), KINDS, options)


def paths(arcs, state=0):
    onward = [arc for arc in arcs if arc[0] == state]
    return [[arc, *rest] for arc in onward for rest in paths(arcs, arc[1])] if onward else [[]]


@pytest.mark.parametrize("seed", range(10))
def test_the_posteriors_sum_to_the_expected_counts(seed):
    rng, words, keywords = np.random.default_rng(seed), ["", "a", "B", "c"], ["a", "b c", "c a b"]
    arcs = [
        (src, min(src + int(step), 6), int(word), rng.uniform(0, 2))
        for src in range(6)
        for word, step in zip(rng.permutation(4)[:3], [1, 1, 1], strict=True)
    ]
    expected, total = Counter(), 0
    for path in paths(arcs):
        total += (probability := math.exp(-sum(arc[3] for arc in path)))
        said = [words[arc[2]].lower() for arc in path if arc[2]]
        for number, keyword in enumerate(map(str.split, keywords), 1):
            starts = sum(said[i : i + len(keyword)] == keyword for i in range(len(said)))
            expected[number] += starts * probability
    found = Counter()
    for span in finder(arcs, words, [[keyword.split()] for keyword in keywords]).spans(0):
        assert len(span.pdfs) == span.end - span.first
        found[span.number] += span.confidence
    for number in (1, 2, 3):
        assert found[number] == pytest.approx(expected[number] / total, abs=1e-3)


def test_a_hit_gathers_its_rivals_in_time_but_not_its_repeat():
    words = ["", "go", "x"]
    arcs = [(0, 3, 1, 0), (0, 1, 2, 1), (0, 3, 2, 0), (1, 3, 1, 0), (2, 3, 2, 0), (3, 5, 1, 0)]
    first, second = finder(arcs, words, [[["go"]]]).spans(0.1)
    assert first[:2] == (0, 12) and second[:2] == (12, 20)
    assert first.confidence == pytest.approx((1 + 1 / math.e) / (2 + 1 / math.e))
    assert 0.999 < second.confidence < 1


def test_a_script_with_no_spaces_may_be_cut_anywhere():
    words = ["", "北", "京", "北京", "人"]
    arcs = [(0, 1, 1, 0), (0, 2, 3, 0), (0, 2, 4, 0), (1, 2, 2, 0)]
    [hit] = finder(arcs, words, [[["北京"]]]).spans(0)
    assert hit.confidence == pytest.approx(2 / 3)


def test_a_phrase_that_may_go_on_is_not_settled():
    arcs, words = [(0, 2, 2, 0), (2, 3, 1, 0), (3, 8, 0, 0)], ["", "new", "x"]
    assert finder(arcs, words, [[["new", "york"]]]).earliest_open(3) == 2 * FRAMES
    alone = finder(arcs, words, [[["new"]]])
    assert alone.earliest_open(3) == 8 * FRAMES - 3
    assert alone.best_cut(0, 29, alone.spans(0))[0] == 5.5 * FRAMES  # The middle of the pause.
