"""A model that HTK trained, and one of Kaldi's by way of HTK's files."""

import shutil
from pathlib import Path

import pytest

from tests.conftest import ROOT
from tests.steps.kaldi_answers import count_same_best_paths, lattices_in, table


def test_cross_word_triphones_there_and_back(cli, recipe):
    cli("export-htk", "--binary", "data/lang", "exp/tri1", "htk")
    lists = ("--tied-list=htk/tiedlist", "--dictionary=htk/dict")
    assert "cross-word models" in cli("import-htk", *lists, "htk/hmmdefs", "exp/back").err
    for name in ("cmvn_opts", "delta_opts"):
        Path("exp/back", name).unlink()
    shutil.copy("exp/tri1/cmvn_opts", "exp/back")
    lm = "../../corpora/an4/etc/an4.lm"
    cli("format-lm", "exp/back/lang", lm, "-", "exp/back/lang")
    cli("mkgraph", "exp/back/lang", "exp/back", "exp/back/graph")
    beams = ("--beam=20", "--lattice-beam=1", "--skip-scoring=true", "--nj=1")
    cli("decode", *beams, "exp/back/graph", "data/test", "exp/back/decode")
    found, words = lattices_in(Path("exp/back/decode")), Path("exp/back/graph/words.txt")
    assert count_same_best_paths(found, Path("expected/tri1/decode"), words) == 130


def test_prosodylabs_model_aligns_and_transcribes(cli, shared, recipe):
    model = shared / "htk/prosodylab-eng"
    entries = ["ERASE IH0 R EY1 S", "C S IY1", "Q K Y UW1", "F EH1 F", "SEVEN S EH1 V AH0 N"]
    Path("dict").write_text("\n".join(entries))
    files = ("--dictionary=dict", f"--htk-config={ROOT}/recipes/htk/conf/hcopy.conf")
    cli("import-htk", *files, model / "macros", model / "hmmdefs", "htk")
    cli("format-lm", "--kind=word-loop", "htk/lang", "dict", "-", "htk/lang")
    cli("mkgraph", "htk/lang", "htk", "htk/graph")
    audio = table(Path("data/test/wav.scp"))["fcaw-an407"][0]
    heard = cli("transcribe", "htk", "htk/graph", audio).out
    assert " ERASE C Q Q " in heard and heard.endswith(" Q F SEVEN\n")  # It also inserts words.

    Path("scp").write_text(f"fcaw-an407={audio}\n")
    Path("mlf").write_text('#!MLF!#\n"*/fcaw-an407.lab"\nERASE\nC\nQ\nQ\nF\nSEVEN\n.\n')
    cli("import-htk-data", "--mlf=mlf", "scp", "data/one")
    cli("make-features", "--nj=1", "--feature-config=htk/conf/htk.conf", "data/one")
    cli("align", "--nj=1", "data/one", "htk/lang", "htk", "ali")
    ours, kaldis = (
        [float(line.split()[2]) for line in Path(name).read_text().splitlines() if "an407" in line]
        for name in ("ali/words.ctm", "expected/tri1/best.ctm")
    )
    assert ours == pytest.approx(kaldis, abs=0.1)

    Path("conf/short").write_text("TARGETKIND = MFCC_0\nNUMCEPS = 8\n")
    error = cli("import-htk", "--htk-config=conf/short", model / "hmmdefs", "htk", status=1).err
    assert "27 values a frame as MFCC_D_A_0, but the models take 39" in error
