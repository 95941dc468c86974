import subprocess
import sys
from pathlib import Path

import kaldi_native_io
import kaldiio
import numpy as np
import pytest
import soundfile

CMVN = ("--utt2spk=ark:data/test/utt2spk", "scp:data/test/cmvn.scp")


def load(name):
    return dict(kaldiio.load_ark(str(name)))


def assert_close(name, expected, tolerance):
    ours, theirs = load(name), load(f"expected/features/{expected}.ark")
    assert list(ours) == list(theirs)
    for key, matrix in theirs.items():
        np.testing.assert_allclose(ours[key], matrix, atol=tolerance, rtol=0)


@pytest.fixture
def two(recipe):
    """The two utterances for which Kaldi's matrices are stored."""
    return select(load("expected/features/mfcc.ark"))


@pytest.fixture
def pair(tiny):
    return select(["eve-00", "eve-01"])


def select(keys):
    for name in ("wav.scp", "feats.scp"):
        lines = Path("data/test", name).read_text().splitlines(keepends=True)
        Path(name).write_text("".join(line for line in lines if line.split()[0] in keys))
    return list(keys)


@pytest.mark.parametrize(
    ("expected", "command"),
    [
        ("mfcc", ["compute-mfcc-feats", "--config=conf/mfcc.conf"]),
        ("mfcc_hires", ["compute-mfcc-feats", "--config=conf/mfcc_hires.conf"]),
        ("fbank", ["compute-fbank-feats", "--dither=0"]),
        ("plp", ["compute-plp-feats", "--dither=0"]),
    ],
)
def test_features_match_kaldi(two, cli, expected, command):
    cli(*command, "scp:wav.scp", "ark:out.ark")
    assert_close("out.ark", expected, 0.02)


def test_pitch_matches_kaldi(two, cli):
    cli("compute-kaldi-pitch-feats", "scp:wav.scp", "ark:raw.ark")
    for key, theirs in load("expected/features/pitch.ark").items():
        ours = load("raw.ark")[key]
        assert np.mean(abs(ours[:, 1] / theirs[:, 1] - 1) < 0.02) >= 0.98
        same = np.isclose(ours[:, 1], theirs[:, 1])
        assert same.mean() > 0.95
        np.testing.assert_allclose(ours[same, 0], theirs[same, 0], atol=1e-3)
    quiet = "--delta-pitch-noise-stddev=0"
    cli("process-kaldi-pitch-feats", quiet, "ark:expected/features/pitch.ark", "ark:out.ark")
    assert_close("out.ark", "pitch_processed", 1e-4)
    cli("compute-and-process-kaldi-pitch-feats", quiet, "scp:wav.scp", "ark:out.ark")
    assert_close("out.ark", "pitch_processed", 0.05)
    assert (
        "expected the NCCF"
        in cli("process-kaldi-pitch-feats", "scp:feats.scp", "ark:out.ark", status=1).err
    )


def test_warp_factors_by_speaker(pair, cli):
    Path("utt2spk").write_text(f"{pair[0]} a\n{pair[1]} b\n")
    Path("spk2warp").write_text("b 0.85\n")
    maps = ("--vtln-map=ark:spk2warp", "--utt2spk=ark:utt2spk")
    assert "nothing for 'a'" in cli("compute-mfcc-feats", *maps, "scp:wav.scp", "ark:mapped").err
    for warp in ("0.85", "1"):
        cli("compute-mfcc-feats", f"--vtln-warp={warp}", "scp:wav.scp", f"ark:{warp}")
    np.testing.assert_array_equal(load("mapped")[pair[1]], load("0.85")[pair[1]])
    assert abs(load("mapped")[pair[1]] - load("1")[pair[1]]).max() > 1


def test_pasting(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    Path("one").write_text("a [ 1\n 2 ]\nb [ 1\n 2\n 3 ]\nc [ 1 ]\n")
    Path("two").write_text("b [ 7 8 ]\na [ 5 6 ]\n")
    log = cli("paste-feats", "--length-tolerance=1", "ark:one", "ark:two", "ark:one", "ark:out").err
    assert {key: matrix.tolist() for key, matrix in load("out").items()} == {"a": [[1, 5, 6, 1]]}
    assert "1 and 3 frames" in log and "nothing for 'c'" in log
    Path("matrix").write_text("[ 1\n 2 ]\n")
    cli("paste-feats", "matrix", "matrix", "both")
    assert kaldiio.load_mat("both").tolist() == [[1, 1], [2, 2]]


def test_audio_from_an_archive(pair, cli):
    with kaldiio.WriteHelper("ark,scp:wav.ark,offsets.scp") as write:
        for key, path in map(str.split, Path("wav.scp").read_text().splitlines()):
            write(key, soundfile.read(path, dtype="int16")[::-1])
    from_files = load("data/test/feats.ark")
    for source in ("ark:wav.ark", "scp:offsets.scp"):
        options = ("--config=conf/mfcc.conf", "--write-utt2dur=ark,t:utt2dur")
        cli("compute-mfcc-feats", *options, source, "ark:out.ark")
        found = load("out.ark")
        assert list(found) == pair
        for key in pair:
            np.testing.assert_array_equal(found[key], from_files[key])
    key, seconds = Path("utt2dur").read_text().split()[-2:]
    assert (key, float(seconds)) == (pair[-1], pytest.approx(soundfile.info(path).duration))


def test_pipelines_match_kaldi(two, cli):
    cli("apply-cmvn", *CMVN, "scp:feats.scp", "ark:normal.ark")
    cli("add-deltas", "ark:normal.ark", "ark:deltas.ark")
    assert_close("deltas.ark", "cmvn_deltas", 1e-3)
    splicing = Path("exp/tri2/splice_opts").read_text().split()
    cli("splice-feats", *splicing, "ark:normal.ark", "ark:spliced.ark")
    cli("transform-feats", "exp/tri2/final.mat", "ark:spliced.ark", "ark:lda.ark")
    assert_close("lda.ark", "cmvn_splice_lda_tri2", 1e-3)


def test_an_utterance_without_a_transform_is_named(pair, cli):
    kaldiio.save_ark("trans.ark", {pair[1]: 2 * np.eye(13, 14, dtype=np.float32)})
    log = cli("transform-feats", "ark:trans.ark", "scp:feats.scp", "ark:out.ark").err
    assert f"nothing for '{pair[0]}'" in log and "failed for 1" in log
    np.testing.assert_allclose(
        load("out.ark")[pair[1]], 2 * kaldiio.load_scp("feats.scp")[pair[1]], atol=1e-4
    )


def test_cmvn_statistics_match_kaldi(recipe, cli):
    cli("compute-cmvn-stats", "--spk2utt=ark:data/test/spk2utt", "scp:data/test/feats.scp", "ark:s")
    cli("compute-cmvn-stats", "scp:data/test/feats.scp", "global")
    ours, theirs = load("s"), load("data/test/cmvn.ark")
    assert list(ours) == list(theirs)
    for speaker, stats in theirs.items():
        np.testing.assert_allclose(ours[speaker], stats, rtol=1e-5, atol=0.05)
    np.testing.assert_allclose(kaldiio.load_mat("global"), sum(theirs.values()), rtol=1e-4)


def test_weighted_statistics(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    Path("feats").write_text("a [ 1\n 2\n 3 ]\nb [ 1 ]\n")
    Path("weights").write_text("a [ 0 0.5 2 ]\nb [ 1 1 ]\n")
    cli("compute-cmvn-stats", "--weights=ark:weights", "ark:feats", "ark:out")
    assert {key: stats.tolist() for key, stats in load("out").items()} == {"a": [[7, 2.5], [20, 0]]}


def test_copies_and_sizes(tiny, cli):
    source, matrices = "ark:data/test/feats.ark", load("data/test/feats.ark")
    lengths = {key: len(matrix) for key, matrix in matrices.items()}
    cli("copy-feats", "--compress", "--write-num-frames=ark:frames", source, "ark:small.ark")
    assert dict(kaldi_native_io.SequentialInt32Reader("ark:frames")) == lengths
    assert Path("small.ark").stat().st_size < Path(source[4:]).stat().st_size / 3
    assert max(abs(small - matrices[key]).max() for key, small in load("small.ark").items()) < 1
    assert cli("feat-to-dim", source, "-").out == "13\n"
    assert cli("feat-to-len", source).out == f"{sum(lengths.values())}\n"
    assert cli("feat-to-len", source, "ark,t:-").out == "".join(
        f"{key} {length} \n" for key, length in lengths.items()
    )
    cli("copy-feats", "--binary=false", "exp/tri2/final.mat", "lda.txt")
    np.testing.assert_allclose(
        kaldiio.load_mat("lda.txt"), kaldiio.load_mat("exp/tri2/final.mat"), rtol=1e-5
    )


def test_feature_programs_import_nothing_heavy(pair):
    code = "import sys; from kjuicer.cli.main import main; "
    code += "assert main(['compute-mfcc-feats', 'scp:wav.scp', 'ark:a']) == 0; "
    code += "assert main(['add-deltas', 'ark:a', 'ark:b']) == 0; "
    code += "assert not {'torch', 'lhotse'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
