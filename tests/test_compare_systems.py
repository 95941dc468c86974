"""local/compare_systems.py, the comparison that the recipes of the methods share."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from kjuicer import KjuicerError


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "local")
    return importlib.import_module("compare_systems")


def errors_of_utterances(rng, speakers):
    """[2 systems, speakers, 8 utterances of 20 words]. Each speaker gains or loses by the second
    system, but over all possible speakers it changes nothing."""
    rates = np.stack([np.full(speakers, 0.4), rng.normal(0.4, 0.1, speakers).clip(0, 0.8)])
    return rng.binomial(20, rates[..., None], (2, speakers, 8))


def test_only_the_interval_by_speaker_covers_the_truth_95_times_in_100(script):
    rng, trials, covered = np.random.default_rng(0), 600, np.zeros(2)
    for _ in range(trials):
        errors = errors_of_utterances(rng, 6)
        by_speaker = script.change(np.full(6, 160), *errors.sum(axis=2), 200)
        by_utterance = script.change(np.full(48, 20), *errors.reshape(2, -1), 200)
        covered += [abs(middle) < reach for middle, reach in (by_speaker, by_utterance)]
    assert 0.92 < covered[0] / trials < 0.98 and covered[1] / trials < 0.8


def test_speakers_of_equal_size_give_students_interval(script):
    before, after = errors_of_utterances(np.random.default_rng(1), 10).sum(axis=2)
    changes = (after - before) / 1.6
    wanted = stats.t.interval(0.95, 9, changes.mean(), stats.sem(changes))
    middle, reach = script.change(np.full(10, 160), before, after)
    assert (middle - reach, middle + reach) == pytest.approx(wanted, abs=0.2)


@pytest.fixture
def folds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {}
    for name, first, second in (("old", "u1 a\nu2 x\n", ""), ("new", "u1 a\nu2 b\n", "u3 c\n")):
        files[f"{name}_dev/scoring_kaldi/best_wer"] = f"%WER 9.00 [ 9 / 100 ] {name}/wer_7_0.5\n"
        for fold, text, found in (("1", "u1 a\nu2 b\n", first), ("2", "u3 c\n", second)):
            files[f"{name}_test/{fold}/scoring_kaldi/test_filt.txt"] = text
            files[f"{name}_test/{fold}/scoring_kaldi/penalty_0.5/7.txt"] = found
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_folds_are_pooled_at_the_best_setting_on_dev(script, folds, capsys):
    Path("utt2spk").write_text("u1 s1\nu2 s1\nu3 s2\n")
    script.report(Path("utt2spk"), ["old", "new"])
    old, new = capsys.readouterr().out.splitlines()
    assert old.startswith("%WER 66.67 [ 2 / 3") and new.startswith("%WER 0.00 [ 0 / 3")
    assert "change -66.67" in new and float(new.split()[-2]) > 0  # Two speakers prove nothing.


@pytest.mark.parametrize(
    ("text", "message"), [("u1 s\nu2 s\nu3 s\n", "one speaker"), ("u1 s\n", "no speaker for 'u2'")]
)
def test_bad_speakers(script, folds, text, message):
    Path("utt2spk").write_text(text)
    with pytest.raises(KjuicerError, match=message):
        script.report(Path("utt2spk"), ["old", "new"])
