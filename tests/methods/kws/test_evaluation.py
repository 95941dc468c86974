import numpy as np
import pytest

from kjuicer import Word
from kjuicer.methods.kws.evaluation import Evaluation, mcnemar, occurrences
from kjuicer.methods.kws.hits import Hit

KEYWORDS = ["red", "New_York", "never"]
TEXT = {"u1": ["RED", "AND", "RED"], "u2": ["NEW", "YORK"], "u3": ["NEW", "RED", "YORK"]}
TIMES = {"u1": [("RED", 0, 1, None), ("AND", 1, 4, None), ("RED", 5, 1, None)]}
HITS = {
    "u1": [Hit("red", 0.1, 0.9, 0.9), Hit("red", 0.2, 1.0, 0.6), Hit("never", 2, 3, 0.7)],
    "u2": [Hit("New_York", 0, 1, 0.8), Hit("red", 1, 2, 0.2)],
    "u3": [Hit("red", 1, 2, 0.3)],
}


def evaluation(times):
    times = {u: [Word(w, t, t + d) for w, t, d, _ in words] for u, words in times.items()}
    return Evaluation(KEYWORDS, list(TEXT), 7200, occurrences(KEYWORDS, TEXT, times), HITS)


def test_rates_worked_by_hand():
    value = 1 - ((2 / 3 + 999.9 * 1 / (7200 - 3)) + 0) / 2
    assert evaluation(TIMES).rates(0.5) == pytest.approx((2 / 3, 1 / 6, 2 / 3 / 2, value))
    assert evaluation({}).rates(0.5).false_alarms == pytest.approx(1 / 3 / 2)  # Any time will do.


def test_the_curve_and_the_best_value_agree_with_each_threshold():
    system, levels = evaluation(TIMES), [2, 0.9, 0.8, 0.7, 0.3, 0.2]
    false, true = system.curve()
    assert true == pytest.approx([*(system.rates(x).true_positive for x in levels), 1])
    assert false == pytest.approx([*(system.rates(x).false_positive for x in levels), 1])
    best = max((system.rates(x).term_weighted, x) for x in [*levels, 0.6])
    assert system.maximum_value() == pytest.approx(best)
    assert [system.detected_at(rate).sum() for rate in (0, 0.16, 1 / 6, 1)] == [2, 2, 3, 3]


def test_mcnemar():
    first = np.array([True] * 9 + [False] * 1 + [True] * 30)
    second = np.array([False] * 9 + [True] * 1 + [True] * 30)
    assert mcnemar(first, second) == (9, 1, 2 * (1 + 10) / 1024)
    assert mcnemar(first, first) == (0, 0, 1)
