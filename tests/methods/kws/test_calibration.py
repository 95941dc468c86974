import json
from pathlib import Path

import numpy as np
import pytest

from kjuicer import Hit, KeywordSpotter, KjuicerError
from kjuicer.data.corpus import Corpus
from kjuicer.methods.kws.calibration import BETA, Calibration, Setting, keyword_thresholds
from kjuicer.methods.kws.evaluation import Evaluation
from kjuicer.methods.kws.hits import Candidate, Evidence
from tests.methods.kws.test_spot import hits, table

SETTING = Setting("hmm", "lm")


def test_it_recovers_the_true_probabilities():
    rng, count = np.random.default_rng(0), 6000
    odds, keywords = rng.normal(0, 4, count), rng.integers(0, 20, count)
    lengths = 3 + keywords % 7
    true = 1 / (1 + np.exp(1 - 0.5 * odds - 2 * np.log(lengths / 6) + 2 * (keywords == 0)))
    candidates = [
        Candidate(Hit(f"k{k}", 0, 0.5, 0.5), Evidence(x, n, False, 0.0))
        for x, k, n in zip(odds, keywords, lengths, strict=True)
    ]
    fitted = Calibration.fit(SETTING, candidates, rng.random(count) < true)
    errors = np.abs([fitted.probability(candidate) for candidate in candidates] - true)
    assert errors.mean() < 0.02 and fitted.offsets["k0"] < -1


def test_one_hit_moves_the_built_in_weights_little():
    candidate = Candidate(Hit("a", 0, 0.5, 0.5), Evidence(0.0, 6, False, 0.0))
    before = Calibration.built_in(SETTING).probability(candidate)
    assert (
        0.05
        < Calibration.fit(SETTING, [candidate], np.array([False])).probability(candidate)
        < before
    )


def test_at_its_keywords_threshold_a_hit_gains_nothing():
    found = [Hit("a", 0, 1, 0.9), Hit("a", 2, 3, 0.6), Hit("b", 0, 1, 0.2)]
    for count, p in zip((1.5, 0.2), keyword_thresholds(found, 3600).values(), strict=True):
        assert p / count == pytest.approx((1 - p) * BETA / (3600 - count))


def test_reliability():
    found = [Hit("a", t, t + 1, p) for t, p in [(0, 0.9), (5, 1.0), (9, 0.25), (20, 0.25)]]
    system = Evaluation(["a"], ["u"], 30, {("u", 0): [(0, 1), (9, 10)]}, {"u": found})
    curve = system.reliability()
    assert curve.counts.tolist() == [2, 2] and curve.shares_right.tolist() == [0.5, 0.5]
    assert curve.error == pytest.approx((0.25 + 0.45) / 2)
    assert curve.brier == pytest.approx((0.01 + 1 + 0.5625 + 0.0625) / 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "newer kjuicer"),
        ({"weights": {}}, "no calibration"),
        ({"keywords": {"a": float("nan")}}, "no calibration"),
        ({"model": "other"}, "no calibration"),
    ],
)
def test_the_file(tmp_path, change, message):
    path, saved = tmp_path / "c.json", Calibration(SETTING, tuple(range(8)), {"né": -0.5})
    saved.save(path)
    assert Calibration.load(path) == saved
    path.write_text(json.dumps(json.loads(path.read_bytes()) | change))
    with pytest.raises(KjuicerError, match=message):
        Calibration.load(path)


def test_fitting_and_using_one(tiny, cli):
    keywords, lexicon = ["erase", "seven", "a", "eight", "nine"], "data/local/dict/lexicon.txt"
    Path("keywords").write_text("\n".join(keywords))

    def spot(out, *options, **more):
        files = "--keywords=keywords", f"--lexicon={lexicon}", "--trade-off=3"
        return cli("spot", "--nj=1", *files, *options, "exp/mono", "data/test", out, **more)

    spot("shy")
    assert "--threshold 0" in cli("calibrate-spots", "data/test", "shy", "c", status=1).err
    spot("all", "--threshold=0")
    assert "That is few" in cli("calibrate-spots", "--update", "data/test", "all", "c").err
    spot("out", "--calibration=c", "--threshold=0.3")
    assert hits("out") == [hit for hit in hits("all") if hit["confidence"] >= 0.3] != hits("all")
    rows = table(cli("score-spots", "--reliability=r.svg", "data/test", "out").out)
    brier = {row[1]: float(row[4]) for row in rows[-3:]}
    assert brier["fitted"] < min(brier["built-in"], brier["raw"])
    assert "fitted: error" in Path("r.svg").read_text()

    strict = spot("strict", "--calibration=c", "--threshold=0", "--keyword-thresholds")
    assert "drops even likely hits" in strict.err
    every = [Hit(hit["keyword"], 0, 1, hit["confidence"]) for hit in hits("all")]
    seconds = sum(map(float, Path("all/utt2dur").read_text().split()[1::2]))
    least = keyword_thresholds(every, seconds)
    assert hits("strict") == [h for h in hits("all") if h["confidence"] >= least[h["keyword"]]]

    spotter = KeywordSpotter("exp/mono", keywords, lexicon, trade_off=3, calibration="c")
    found = spotter.spot(Corpus("data/test").audio("eve-01").samples, 16000)
    assert [hit.keyword for hit in found] == ["erase", "seven"]
    assert found[0].confidence != found[1].confidence
    assert "without --lm" in spot("no", "--calibration=c", "--lm=data/train.1g.arpa", status=1).err
    Path("out/evidence.json").write_text('{"version": 1, "hits": [{}]}')
    assert "corrupt" in cli("calibrate-spots", "data/test", "out", "c", status=1).err
