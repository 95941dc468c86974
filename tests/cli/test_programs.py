from pathlib import Path

import numpy as np
import pytest

from kjuicer import read_lattices
from kjuicer.io.codecs import INTEGERS, MATRIX
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from tests.steps.kaldi_answers import SCALE, table

SYSTEM = ["exp/tri1/final.mdl", "exp/tri1/graph/HCLG.fst"]
FEATURES = "ark:expected/features/cmvn_deltas.ark"
LIKES = "ark:expected/tri1/loglikes.ark"
OWN_LIKES = "ark:exp/tri1/loglikes.ark"  # In the tiny recipe.
BEAMS = ["--beam=20", f"--acoustic_scale={SCALE}", "--max-active=7000"]


def test_log_likelihoods_are_kaldis(recipe, cli):
    cli("gmm-compute-likes", SYSTEM[0], FEATURES, "ark:likes")
    ours, theirs = dict(read_table("ark:likes", MATRIX)), dict(read_table(LIKES, MATRIX))
    assert theirs
    for key, expected in theirs.items():
        np.testing.assert_allclose(ours[key], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("program", "source"), [("gmm-latgen-faster", FEATURES), ("latgen-faster-mapped", LIKES)]
)
@pytest.mark.parametrize("determinize", ["true", "false"])
def test_alignments_are_kaldis(recipe, cli, program, source, determinize):
    options = [*BEAMS, f"--determinize-lattice={determinize}", "--num-threads=2"]
    cli(program, *options, *SYSTEM, source, "ark:|gzip -c > lat.gz", "ark,t:words", "ark:ali")
    expected = table(Path("expected/tri1/decode/best.ali"))
    for key, alignment in read_table("ark:ali", INTEGERS):
        assert list(map(str, alignment)) == expected[key]
    assert {lat.compact for _, lat in read_lattices("ark:lat.gz")} == {determinize == "true"}
    again = cli("lattice-best-path", f"--acoustic-scale={SCALE}", "ark:lat.gz", "ark,t:-")
    assert again.out == Path("words").read_text()


def test_nan_scores_are_skipped(tiny, cli):
    _, good = next(read_table(OWN_LIKES, MATRIX))
    with table_writer("ark:mixed", MATRIX) as write:
        for key, matrix in (("bad", good * np.nan), ("empty", good[:0]), ("good", good)):
            write(key, matrix)
    done = cli("latgen-faster-mapped", *SYSTEM, "ark:mixed", "ark:lat")
    assert "bad: a score in frame 0 is NaN" in done.err
    assert "Done 1 utterances, failed for 2" in done.err
    assert [key for key, _ in read_lattices("ark:lat")] == ["good"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([SYSTEM[0], "exp/mono/graph/HCLG.fst", OWN_LIKES], "built for another model"),
        ([SYSTEM[0], "exp/tri2/graph/HCLG.fst", OWN_LIKES], "built for another model"),
        ([SYSTEM[1], SYSTEM[0], OWN_LIKES], "expected <TransitionModel>"),
        ([SYSTEM[0], SYSTEM[0], OWN_LIKES], "expected an FST, found a Kaldi model"),
        ([SYSTEM[0], f"head -c 5000 {SYSTEM[1]} |", OWN_LIKES], "truncated"),
        ([*SYSTEM, "scp:data/test/feats.scp"], "13 columns"),
        ([*SYSTEM, f"ark:cat {OWN_LIKES[4:]}; false |"], "failed with status 1"),
        (["--allow-pipes=false", *SYSTEM, "ark:true |"], "refusing to run"),
        (["--baem=3", *SYSTEM, OWN_LIKES], "did you mean --beam"),
    ],
)
def test_bad_input_gets_one_message(tiny, cli, monkeypatch, arguments, message):
    monkeypatch.setenv("KJUICER_NO_PIPES", "0")
    done = cli("latgen-faster-mapped", *arguments, "ark:lat", status=1)
    errors = [line for line in done.err.splitlines() if line.startswith("ERROR")]
    assert len(errors) == 1 and message in errors[0]
    assert not Path("lat").exists()


def test_lattice_copy(recipe, cli):
    Path("list").write_text("fcaw-an407\n")
    cli("lattice-copy", "--include=list", "ark:formats/compact_lattice.ark", "ark,t:one")
    assert Path("formats/compact_lattice.txt").read_text().startswith(Path("one").read_text())
    cli("lattice-copy", "--exclude=list", "ark:one", "ark:none", status=1)
    cli("lattice-copy", "--write-compact=false", "ark:one", "ark:raw")
    assert [lattice.compact for _, lattice in read_lattices("ark:raw")] == [False]


def test_compute_wer(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    Path("ref").write_text("a ONE TWO THREE\nb\nc FOUR\n")
    Path("hyp").write_text("b UM\na ONE TOO\n")
    assert "no hypothesis for 'c'" in cli("compute-wer", "ark:ref", "ark:hyp", status=1).err
    assert cli("compute-wer", "--text", "--mode=present", "ark:ref", "ark:hyp").out == (
        "%WER 100.00 [ 3 / 3, 1 ins, 1 del, 1 sub ] [PARTIAL]\n%SER 100.00 [ 2 / 2 ]\n"
        "Scored 2 sentences, 1 not present in hyp.\n"
    )
    assert "4 / 4, 1 ins, 2 del" in cli("compute-wer", "--mode=all", "ark:ref", "ark:hyp").out
