from pathlib import Path

import kaldiio
import numpy as np
import pytest
import soundfile

from kjuicer.data.corpus import Corpus
from kjuicer.features.mel import Mfcc


def test_features_and_statistics_match_kaldis_scripts(recipe, cli):
    cli("make-features", "--nj", 3, "--output", "data/ours", "data/test")
    ours, theirs = (kaldiio.load_scp(f"data/{name}/feats.scp") for name in ("ours", "test"))
    assert list(ours) == list(theirs)
    errors = np.concatenate([abs(ours[key] - theirs[key]) for key in theirs])
    assert errors.mean() < 1e-3 and errors.max() < 1  # Compression may round one step apart.
    ours, theirs = (kaldiio.load_scp(f"data/{name}/cmvn.scp") for name in ("ours", "test"))
    for speaker, stats in theirs.items():
        np.testing.assert_allclose(ours[speaker], stats, rtol=1e-3, atol=2)


def test_lossy_audio_gives_kaldis_features(shared, monkeypatch):
    monkeypatch.chdir(shared / "kaldi/speechocean762")
    theirs = dict(list(kaldiio.load_scp("data/bench/feats.scp").items())[::20])
    monkeypatch.chdir(shared / "corpora/speechocean762")
    ours = Corpus("dev", extractor=Mfcc(use_energy=False, dither=0))
    assert max(abs(ours.features(key) - theirs[key]).mean() for key in theirs) < 0.01


def test_the_result_is_the_same_for_any_number_of_jobs(data, cli):
    cli("make-features", "--nj", 1, "--output", "one", data)
    cli("make-features", "--nj", 9, "--output", "nine", data, "the logs", "the feats")
    one, nine = Corpus("one"), Corpus("nine")
    assert Path("the logs/make_mfcc_nine.2.log").exists()
    for key in one.utterances:
        np.testing.assert_array_equal(one.features(key), nine.features(key))
    assert Path("nine/utt2num_frames").read_text() == "13_a 98\n13_b 48\n1_a 73\n1_b 98\n"


def test_the_configuration_is_recorded(data, cli):
    cli("make-features", data)
    Path("conf/fbank_wide.conf").write_text("--num-mel-bins=40 # wide\n--frame-shift=12.5\n")
    cli("make-features", "--feature-config", "conf/fbank_wide.conf", "--compress", "false", data)
    corpus = Corpus(data)
    assert [file.name for file in (data / "conf").iterdir()] == ["fbank.conf"]
    assert corpus.frame_shift == 0.0125 and corpus.features("13_b").shape == (39, 40)
    audio = corpus.audio("13_b")
    np.testing.assert_array_equal(
        corpus.features("13_b"), corpus.extractor(audio.samples, audio.rate)
    )


def test_bad_audio_is_named_and_counted(data, cli):
    Path("noise.wav").write_text("RIFF and nothing else")
    soundfile.write("short.wav", np.zeros(100), 16000)
    sources = {"good": "my audio/mono.flac", "gone": "gone.wav", "noise": "noise.wav"}
    sources |= {"short": "short.wav", "failed": "false |"}
    for name in ("segments", "utt2spk"):
        (data / name).unlink()
    (data / "wav.scp").write_text("".join(f"{key} {x}\n" for key, x in sources.items()))
    log = cli("make-features", data).err
    assert "features of 1 utterances, failed for 4" in log
    assert all(f") {key}: " in log for key in sources if key != "good")
    assert Corpus(data).speakers == {"good": ["good"]}
    Path("my audio/mono.flac").unlink()
    assert "none of the 5 utterances" in cli("make-features", data, status=1).err


@pytest.mark.parametrize("name", ["mono.flac", "both.wav"])
def test_mixed_rates_are_reported_before_any_work(data, cli, name):
    soundfile.write(f"my audio/{name}", np.zeros((16000, 2)), 8000)
    log = cli("make-features", data, status=1).err
    assert f"8000 Hz (1, such as {name[:4]})" in log and "--allow-upsample" in log
    assert not (data / "log").exists()
    Path("conf/mfcc.conf").write_text("--allow-upsample=true")
    assert "4 utterances, failed for 0" in cli("make-features", data).err
