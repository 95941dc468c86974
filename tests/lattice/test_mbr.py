from math import log

import pytest

from kjuicer.lattice.mbr import consensus
from tests.lattice.examples import edits, lattice_of, random_lattice, weighted_paths


def separate_paths(sentences):
    """From (words, probability) pairs. The paths share no state, which makes the risk exact."""
    rows = [(1, -1, 0, 0, 0, [])]
    for words, probability in sentences:
        state = 0
        for word in words:
            rows.append((state, len(rows) + 1, word, 0, 0, [1] * 10))
            state = len(rows)
        rows.append((state, 1, 0, -log(probability), 0, []))
    return lattice_of(rows)


def test_the_best_words_need_not_be_a_path():
    lattice = separate_paths([([1, 2, 3], 0.4), ([1, 4, 5], 0.3), ([6, 4, 3], 0.3)])
    result = lattice.mbr()
    assert result.words == [1, 4, 3]
    assert result.confidences == pytest.approx([0.7, 0.6, 0.7])
    assert result.risk == pytest.approx(1.0)
    assert [time for span in result.times for time in span] == pytest.approx(
        [0, 10, 10, 20, 20, 30]
    )
    assert [word for word, _ in result.bins[3]] == [4, 2]

    kept = consensus(lattice, 1, 1, improve=False, keep_gaps=True)
    assert kept.words == [0, 1, 0, 2, 0, 3, 0]
    assert kept.confidences[1::2] == pytest.approx([0.7, 0.4, 0.7])
    assert consensus(lattice, 1, 1, words=[1, 99, 3], improve=False).confidences[1] == 0
    assert consensus(lattice, 1, 1, words=[1, 3]).words == [1, 4, 3]


@pytest.mark.parametrize("seed", range(30))
def test_the_risk_is_the_expected_number_of_errors(seed):
    lattice = random_lattice(seed)
    sentences = [(path.words, weight) for path, weight in weighted_paths(lattice, 0.5)]

    def risk(words):
        return sum(weight * edits(truth, words) for truth, weight in sentences)

    exact = separate_paths(sentences).mbr()
    assert exact.risk == pytest.approx(risk(exact.words), abs=1e-3)
    assert exact.risk <= risk(lattice.best_path(0.5).words) + 1e-3

    bounded = lattice.mbr(0.5)
    assert risk(bounded.words) <= bounded.risk + 1e-6
    for entries in bounded.bins:
        assert sum(posterior for _, posterior in entries) == pytest.approx(1)
    times = [round(time, 6) for span in bounded.times for time in span]
    assert times == sorted(times)


def test_a_lattice_with_no_words():
    result = lattice_of([(0, -1, 0, 0, 0, [])]).mbr()
    assert (result.words, result.risk, result.bins) == ([], 0, [[(0, 1)]])
