import kaldialign
import numpy as np
import pytest

from kjuicer import KjuicerError
from kjuicer.evaluate.bootstrap import Interval, compare, wer_interval


def test_the_results_are_kaldialigns():
    rng = np.random.default_rng(0)
    references = [list("abcdefgh"[: rng.integers(1, 9)]) for _ in range(80)]
    first, second = (
        [[word for word in words if rng.random() > rate] for words in references]
        for rate in (0.25, 0.2)
    )
    peer = kaldialign.bootstrap_wer_ci(references, first, second)
    ours = compare(zip(references, first, second, strict=True))
    for interval, name in ((ours.first, "system1"), (ours.second, "system2")):
        expected = [100 * peer[name][field] for field in ("wer", "ci95min", "ci95max")]
        assert [interval.mean, interval.low, interval.high] == pytest.approx(expected, abs=0.2)
    assert 0.02 < ours.improvement < 0.98
    assert ours.improvement == pytest.approx(peer["p_s2_improv_over_s1"], abs=0.02)


def test_pairing_finds_a_small_steady_gain():
    reference = list("abcdefghij")
    result = compare((reference, reference[:n], reference[: n + 1]) for n in range(10))
    assert result.second.high > result.first.mean
    assert result.improvement == 1


def test_little_to_resample():
    assert wer_interval([([], [])], 3) == Interval(0, 0, 0)
    with pytest.raises(KjuicerError, match="no utterances"):
        wer_interval([])
