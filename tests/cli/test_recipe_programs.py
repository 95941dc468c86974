"""The programs that Kaldi's get_prons.sh, get_ctm.sh and data scripts pipe through."""

import io
from pathlib import Path

import numpy as np
import pytest
import soundfile

from kjuicer.cli.recordings import WAV
from kjuicer.io.table import read_table

MODEL = "exp/tri1/final.mdl"


@pytest.mark.parametrize(
    "aligner",
    [
        ("lattice-align-words", "data/lang/phones/word_boundary.int"),
        ("lattice-align-words-lexicon", "data/lang/phones/align_lexicon.int"),
    ],
)
def test_pronunciations_have_kaldis_times(recipe, cli, aligner):
    cli("lattice-1best", "--acoustic-scale=0.083333", "ark:expected/tri1/decode/lat.1.gz", "ark:1")
    cli("nbest-to-linear", "ark:1", "ark:ali", "ark:words", "ark:graph", "ark:acoustic")
    cli("linear-to-nbest", "ark:ali", "ark:words", "ark:graph", "", "ark:linear")
    cli(*aligner, MODEL, "ark:linear", "ark:aligned")
    rows = [x.split() for x in cli("nbest-to-prons", MODEL, "ark:aligned", "-").out.splitlines()]
    words = dict(x.split()[::-1] for x in Path("data/lang/words.txt").read_text().splitlines())
    ours = {(r[0], int(r[1]), int(r[2]), words[r[3]]) for r in rows if r[3] != "0"}
    ctm = map(str.split, Path("expected/tri1/best.ctm").read_text().splitlines())
    theirs = {(r[0], round(100 * float(r[2])), round(100 * float(r[3])), r[4]) for r in ctm}
    assert {row[:3] for row in ours} == {row[:3] for row in theirs}
    assert {row[3] for row in ours ^ theirs} <= {"O", "OH"}  # They sound and cost the same.
    lexicon = Path("data/lang/phones/align_lexicon.int").read_text().splitlines()
    assert {" ".join([r[3], *r[3:]]) for r in rows} <= set(lexicon)
    cli("nbest-to-linear", "ark:aligned", "ark:ali2", "ark:words2", "ark:graph2")
    for name in ("ali", "words"):
        assert Path(name).read_bytes() == Path(f"{name}2").read_bytes()


def test_segments_of_sphere_files_with_no_sph2pipe(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples = np.random.default_rng(0).integers(-32768, 32768, (8000, 2)).astype(np.int16)
    soundfile.write("a.sph", samples, 8000, format="NIST")
    Path("wav.scp").write_text("both a.sph\nright tools/sph2pipe -f wav -p -c 2 a.sph |\n")
    Path("segments").write_text(
        "a right 0.25 0.5\nb both 0.5 -1 0\nc right 0.5 1.4\n"
        "late right 0.5 1.6\nshort right 0 0.05\nlost other 0 1\nback right 1 0.5\n"
    )
    err = cli("extract-segments", "scp:wav.scp", "segments", "ark:cut").err
    assert "Done 3, failed for 4" in err
    cut = {
        k: soundfile.read(io.BytesIO(x), dtype="int16")[0] for k, x in read_table("ark:cut", WAV)
    }
    expected = {"a": samples[2000:4000, 1], "b": samples[4000:, 0], "c": samples[4000:, 1]}
    np.testing.assert_equal(cut, expected)
    assert cli("wav-to-duration", "ark:cut", "ark,t:-").out.split()[1::2] == ["0.25", "0.5", "0.5"]
    Path("segments").write_text("a both 0 1\n")
    assert "channels" in cli("extract-segments", "scp:wav.scp", "segments", "ark:x", status=1).err
