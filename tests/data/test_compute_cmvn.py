from pathlib import Path

import kaldiio
import numpy as np
import pytest

FEATURES = {"a": [[5, 1], [0, 2], [3, 3]], "b": [[1, 4], [2, 5], [3, 6]], "c": [[7, 8]]}


@pytest.fixture
def stats(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    Path("d").mkdir()
    kaldiio.save_ark("ark", {key: np.float32(x) for key, x in FEATURES.items()}, "d/feats.scp")

    def run(*words, speakers="a s\nb s\nc t\nunheard t\n"):
        Path("d/utt2spk").write_text(speakers)
        cli("compute-cmvn", *words, "d", "log", "cmvn")
        return {key: x.tolist() for key, x in kaldiio.load_scp("d/cmvn.scp").items()}

    return run


def test_sums_and_fakes(stats):
    before = Path("d/feats.scp").read_bytes(), Path("ark").read_bytes()
    assert stats() == {"s": [[14, 21, 6], [48, 91, 0]], "t": [[7, 8, 1], [49, 64, 0]]}
    assert "unheard: feats.scp lacks it" in Path("log/cmvn_d.log").read_text()
    assert stats("--fake-dims", "1")["s"] == [[14, 0, 6], [48, 6, 0]]
    assert stats("--fake") == {key: [[0, 0, 1], [1, 1, 0]] for key in "st"}
    assert before == (Path("d/feats.scp").read_bytes(), Path("ark").read_bytes())


def test_the_louder_side_of_a_call_counts(stats):
    Path("d/reco2file_and_channel").write_text("a call A\nb call B\nc other A\n")
    found = stats("--two-channel", speakers="a a\nb b\nc c\n")
    np.testing.assert_allclose(found["a"][0], [5.03, 1.05, 1.02], rtol=1e-6)
    np.testing.assert_allclose(found["b"][0], [5.01, 11.04, 2.01], rtol=1e-6)
    assert found["c"][0] == [7, 8, 1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--fake-dims 2 d", "dimensions 0 to 1"),
        ("--fake-dims x d", "like 13:14:15"),
        ("--fake --two-channel d", "only one of"),
        ("--two-channel d", "needs reco2file_and_channel"),
        (".", "extract the features first"),
    ],
)
def test_refusals(stats, cli, words, message):
    assert message in cli("compute-cmvn", *words.split(), status=1).err
    assert not Path("d/cmvn.scp").exists()


def test_it_matches_kaldis_script(recipe, cli):
    theirs = dict(kaldiio.load_scp("data/test_hires/cmvn.scp"))
    cli("compute-cmvn", "data/test_hires", "log", "cmvn")
    ours = kaldiio.load_scp("data/test_hires/cmvn.scp")
    assert list(ours) == list(theirs) and "/cmvn/" in Path("data/test_hires/cmvn.scp").read_text()
    for speaker, stats in theirs.items():
        np.testing.assert_allclose(ours[speaker], stats, rtol=1e-5, atol=0.05)
