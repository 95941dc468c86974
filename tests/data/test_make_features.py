import os
from pathlib import Path

import kaldiio
import numpy as np
import pytest
import soundfile

from kjuicer.data.corpus import Corpus
from kjuicer.data.live_features import compressed, unpacked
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
    log = cli("make-features", data, status=1).err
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


def write_files(folder, files):
    Path(folder).mkdir(exist_ok=True)
    for name, text in files.items():
        Path(folder, name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize(("missing", "status"), [(2, 0), (3, 1)])
def test_under_95_percent_is_a_failure(data, cli, missing, status):
    soundfile.write("a.wav", np.zeros(800), 16000)
    # The first is only in utt2spk, which counts too.
    sources = "".join(f"u{n} {'gone' if n < missing else 'a'}.wav\n" for n in range(1, 40))
    write_files("d", {"wav.scp": sources, "utt2spk": "".join(f"u{n} s\n" for n in range(40))})
    cli("make-features", "d", status=status)
    assert len(Corpus("d").utterances) == 40 - missing


def test_a_failed_run_keeps_the_earlier_features(data, cli):
    cli("make-features", data)
    before = Corpus(data).features("1_a")
    Path("my audio/mono.flac").unlink()
    assert "earlier features are kept" in cli("make-features", data, status=1).err
    np.testing.assert_array_equal(Corpus(data).features("1_a"), before)


def test_a_short_segment_is_skipped_as_in_kaldi(data, cli):
    (data / "segments").write_text((data / "segments").read_text().replace("0 0.75", "0 0.09"))
    assert "1_a: it lasts 0.09 s" in cli("make-features", data, status=1).err
    cli("make-features", "--min-segment-length=0", data)


@pytest.mark.parametrize("is_recorded", [True, False])
def test_other_features_are_replaced_only_when_asked(data, cli, is_recorded):
    Path("conf/hires.conf").write_text("--num-ceps=20")
    cli("make-features", "--mfcc-config", "conf/hires.conf", data)
    if not is_recorded:
        (data / "conf/mfcc.conf").unlink()
    write_files("copy", {"feats.scp": (data / "feats.scp").read_text()})
    before = Corpus(data).features("1_b")
    assert "use kjuicer compute-cmvn" in cli("make-features", data, status=1).err
    assert Corpus(data).features("1_b").shape == (98, 20)
    if is_recorded:  # An edit of the default conf file asks for it too.
        os.utime("conf/mfcc.conf", (2**31, 2**31))
    words = [] if is_recorded else ["--type", "mfcc"]
    assert "replacing features of 20 dimensions" in cli("make-features", *words, data).err
    assert Corpus(data).features("1_b").shape == (98, 12)
    for folder in ("copy", data / ".backup"):
        np.testing.assert_array_equal(Corpus(folder).features("1_b"), before)
    files = set(data.rglob("*"))
    cli("make-features", data)
    assert set(data.rglob("*")) == files


def test_directories_of_one_name_share_a_folder_of_archives(data, cli):
    Path("other").mkdir()
    write_files("other/my data", {"wav.scp": "x my audio/mono.flac\n"})
    for disk in ("1", "2"):
        Path("mfcc/storage", disk).mkdir(parents=True)
    cli("make-features", "--nj", 2, data, "log", "mfcc")
    before = Corpus(data).features("13_a"), Corpus(data).cmvn("13")
    cli("make-features", "--nj", 1, "other/my data", "log", "mfcc")
    np.testing.assert_array_equal(Corpus(data).features("13_a"), before[0])
    np.testing.assert_array_equal(Corpus(data).cmvn("13"), before[1])
    assert Path("mfcc/storage/2/raw_mfcc_my data.2.ark").is_file()
    assert Path("other/my data/spk2utt").read_text() == "x x\n"


def test_warp_factors(data, cli):
    def assert_warped(corpus, factors):
        for key, factor in factors.items():
            extractor = Mfcc(use_energy=False, num_ceps=12, vtln_warp=factor)
            expected = unpacked(compressed(extractor(corpus.audio(key).samples, 16000)))
            np.testing.assert_array_equal(corpus.features(key), expected)

    (data / "utt2warp").write_text("1_a 0.9\n1_b 1\n13_a 1.1\n13_b 1.2\n")
    cli("make-features", data)
    assert_warped(Corpus(data), {"1_a": 0.9, "1_b": 1, "13_b": 1.2})
    (data / "spk2warp").write_text("1 0.85\n13 1.05\n")
    cli("make-features", data)
    for corpus in (Corpus(data), Corpus(data, extractor=Corpus(data).extractor)):
        assert_warped(corpus, {"1_a": 0.85, "1_b": 0.85, "13_b": 1.05})
    assert "cannot be warped" in cli("make-features", "--type", "htk", data, status=1).err
    for text, message in [("1 0.85\n", "no warp factor for '13'"), ("1 85\n", "spk2warp: 1: exp")]:
        (data / "spk2warp").write_text(text)
        assert message in cli("make-features", data, status=1).err


def test_spk2utt_serves_without_utt2spk(data, cli):
    (data / "spk2utt").write_text("a 1_a 13_a\nb 1_b 13_b\n")
    assert "spk2utt disagrees with utt2spk" in cli("make-features", data).err
    (data / "utt2spk").unlink()
    assert Corpus(data).speakers == {"a": ["13_a", "1_a"], "b": ["13_b", "1_b"]}


def test_ids_keep_their_bytes(data, cli):
    own, normal = "\u09df", "\u09af\u09bc"  # One Bengali letter, which normal form C takes apart.
    files = {"wav.scp": "r@ my audio/mono.flac\n", "segments": "u@ r@ 0 1\n", "utt2spk": "u@ s@\n"}
    files |= {"text": "u@ w@\n", "spk2age": "s@ 6\n"}
    files = {name: text.replace("@", own) for name, text in files.items()}
    write_files("d", files)
    cli("make-features", "d")
    cli("convert-data", "d", "cuts.jsonl")
    cli("convert-data", "cuts.jsonl", "back")
    assert {name: Path("back", name).read_text(encoding="utf-8") for name in files} == files
    for name in ("feats.scp", "cmvn.scp", "spk2utt", "utt2dur"):
        text = Path("d", name).read_text(encoding="utf-8")
        assert own in text and normal not in text
        write_files("d", {name: text.replace(own, normal)})  # As the first release wrote them.
    corpus = Corpus("d")
    assert corpus.split(1) == [["u" + own]] and corpus.cmvn("s" + own)[0, -1] == 98
    assert corpus.features("u" + own).shape == (98, 12)


@pytest.mark.parametrize(
    ("words", "dim"),
    [
        ("--type mfcc-pitch", 12 + 3),
        ("--pitch-config conf/pitch.conf --pitch-postprocess-config raw.conf", 12 + 4),
        ("--plp-config empty.conf --online-pitch-config raw.conf", 13 + 4),
    ],
)
def test_pitch_from_the_conf_files_of_kaldis_scripts(data, cli, words, dim):
    write_files(".", {"conf/pitch.conf": "--min-f0=60", "raw.conf": "--add-raw-log-pitch=true"})
    write_files(".", {"empty.conf": "", data / "spk2warp": "1 0.9\n13 1.1\n"})
    cli("make-features", *words.split(), data)
    corpus = Corpus(data)
    assert corpus.features("1_b").shape[1] == dim
    assert corpus.extractor.min_f0 == (50 if "online" in words else 60)
