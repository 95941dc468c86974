"""The programs on Kaldi's tri1 lattices, against what Kaldi's programs made of them."""

import shutil
import subprocess
import sys
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest

from kjuicer import read_lattices, write_lattices
from kjuicer.io.codecs import MATRIX
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import read_table
from tests.conftest import require
from tests.lattice.examples import all_paths, lattice_of

LATTICES = "ark:expected/tri1/decode/lat.1.gz"
OWN_LATTICES = "ark:exp/tri1/decode_test/lat.1.gz"
ALIGNMENTS = "ark:expected/tri1/decode/best.ali"
MODEL = "exp/tri1/final.mdl"
SCALE = "--acoustic-scale=0.083333"
ALIGN = ("lattice-align-words", "data/lang/phones/word_boundary.int", MODEL)


def rows(name, symbols=None, columns=slice(1, None)):
    """The fields of each line, with the ids in some columns spelled."""
    table = [line.split() for line in Path(name).read_text().splitlines()]
    if symbols:
        spelling = SymbolTable.read(f"data/lang/{symbols}.txt")
        for row in table:
            row[columns] = [spelling.symbol(int(field)) for field in row[columns]]
    return table


def numbers(name):
    return {key: float(value) for key, value in rows(name)}


def write_references():
    words = SymbolTable.read("data/lang/words.txt")
    lines = [
        [key, *(str(words.get(w) or 1) for w in text)] for key, *text in rows("data/test/text")
    ]
    Path("references").write_text("".join(" ".join(line) + "\n" for line in lines))


@pytest.fixture
def small(tiny):
    arcs = [(0, 1, 1, 1, 30, [1, 2]), (0, 1, 2, 4, 10, [3, 2]), (1, -1, 0, 0.5, 0, [])]
    write_lattices("ark:small", {"u": lattice_of(arcs)})
    return "ark:small"


def costs(name):
    return [(p.graph, p.acoustic) for _, lattice in read_lattices(name) for p in all_paths(lattice)]


def test_word_ctm(recipe, cli):
    cli("lattice-1best", SCALE, LATTICES, "ark:best")
    assert "lattice-align-words" in cli("nbest-to-ctm", "ark:best", "ctm").err
    cli(*ALIGN, "ark:best", "ark:aligned")
    cli("nbest-to-ctm", "ark:aligned", "ctm")
    assert rows("ctm", "words", slice(4, 5)) == rows("expected/tri1/best.ctm")
    slow = cli("nbest-to-ctm", "--frame-shift=0.03", "--print-silence", "ark:aligned", "-")
    assert slow.out.startswith("fcaw-an406 1 0.00 1.08 0\nfcaw-an406 1 1.08 1.59 67\n")


def test_phone_ctm_and_the_other_forms(recipe, cli):
    cli("ali-to-phones", "--ctm-output", MODEL, ALIGNMENTS, "ctm")
    assert rows("ctm", "phones", slice(4, 5)) == rows("expected/tri1/best.phones.ctm")
    expected = [(int(row[4]), round(100 * float(row[3]))) for row in rows("ctm")]

    def joined(reader, *options):
        cli("ali-to-phones", *options, MODEL, ALIGNMENTS, "ark:out")
        return [item for _, value in reader("ark:out") for item in value]

    phones, lengths = zip(*expected, strict=True)
    integers = kaldi_native_io.SequentialInt32VectorReader
    assert joined(kaldi_native_io.SequentialInt32PairVectorReader, "--write-lengths") == expected
    assert joined(integers) == list(phones)
    assert joined(integers, "--per-frame") == np.repeat(phones, lengths).tolist()


def test_the_pdfs_give_kaldis_acoustic_cost(recipe, cli):
    cli("ali-to-pdf", MODEL, ALIGNMENTS, "ark,t:pdfs")
    key, scores = next(read_table("ark:expected/tri1/loglikes.ark", MATRIX))
    pdfs = next(list(map(int, row[1:])) for row in rows("pdfs") if row[0] == key)
    cost = -scores[np.arange(len(scores)), pdfs].sum(dtype=float)
    assert cost == pytest.approx(numbers("expected/tri1/decode/best.acoustic_cost")[key], abs=0.1)


def test_ten_best(recipe, cli):
    cli("lattice-to-nbest", "--n=10", SCALE, LATTICES, "ark:nbest")
    cli("nbest-to-linear", "ark:nbest", "", "ark,t:words", "ark,t:graph", "ark,t:acoustic")

    def merged(table):  # O and OH tie exactly, so either may come first.
        return [["O" if word == "OH" else word for word in row] for row in table]

    assert merged(rows("words", "words")) == merged(rows("expected/tri1/nbest10.txt"))
    for name in ("graph", "acoustic"):
        assert numbers(name) == pytest.approx(numbers(f"expected/tri1/nbest10.{name}_cost"), 1e-5)


def test_depth(recipe, cli):
    log = cli("lattice-depth", LATTICES, "ark,t:depth").err
    assert Path("expected/tri1/depth").read_text() in log
    cli("lattice-depth-per-frame", LATTICES, "ark,t:frames", "ark:copy")
    means = {key: np.mean(list(map(int, depths))) for key, *depths in rows("frames")}
    assert means == pytest.approx(numbers("depth"))
    assert len(dict(read_lattices("ark:copy"))) == 130


def test_oracle(recipe, cli):
    write_references()
    outputs = "ark,t:words", "ark,t:errors", "--write-lattices=ark:paths"
    log = cli("lattice-oracle", LATTICES, "ark:references", *outputs).err
    assert Path("expected/tri1/oracle_wer").read_text().split(",")[0] in log
    assert sum(numbers("errors").values()) == 13
    assert "[ 13 / 773" in cli("compute-wer", "ark:references", "ark:words").out
    cli("nbest-to-linear", "ark:paths", "", "ark,t:again")
    assert rows("again") == rows("words")


def test_oracle_wildcards(cli, small):
    Path("references").write_text("u 3 1 3\n")
    Path("list").write_text(SymbolTable.read("data/lang/words.txt").symbol(3))
    listed = "--wildcard-symbols-list=list", "--word-symbol-table=data/lang/words.txt"
    for options, errors in (((), 2), (["--wildcard-symbols=3:9"], 0), (listed, 0)):
        outcome = cli("lattice-oracle", *options, small, "ark:references", "", "ark,t:-")
        assert outcome.out == f"u {errors} \n"


def test_mbr_words_and_confidences(recipe, cli):
    cli(*ALIGN, LATTICES, "ark:aligned")
    cli("lattice-to-ctm-conf", SCALE, "ark:aligned", "ctm")
    ours, kaldis = (
        np.array(rows("ctm", "words", slice(4, 5))),
        np.array(rows("expected/tri1/mbr.ctm")),
    )
    assert ours[:, [0, 1, 4]].tolist() == kaldis[:, [0, 1, 4]].tolist()
    assert ours[:, [2, 3, 5]].astype(float) == pytest.approx(
        kaldis[:, [2, 3, 5]].astype(float), abs=0.02
    )
    outputs = "ark,t:words", "ark,t:risk", "ark:sausages", "ark:times"
    cli("lattice-mbr-decode", SCALE, "--one-best-times", "ark:aligned", *outputs)
    assert [word for row in rows("words", "words") for word in row[1:]] == kaldis[:, 4].tolist()
    sausages = kaldi_native_io.SequentialPosteriorReader("ark:sausages")
    confidences = [entries[0][1] for _, bins in sausages for entries in bins[1::2]]
    assert confidences == pytest.approx(kaldis[:, 5].astype(float), abs=0.02)
    times = kaldi_native_io.SequentialFloatPairVectorReader("ark:times")
    starts = [start / 100 for _, spans in times for start, _ in spans]
    assert starts == pytest.approx(kaldis[:, 2].astype(float), abs=0.02)


def test_confidences_of_given_words(cli, small):
    Path("words").write_text("u 2\n")
    command = "lattice-to-ctm-conf", "--inv-acoustic-scale=10", small, "ark:words", "-"
    assert cli(*command).out == "u 1 0.00 0.02 1 0.73\n"
    assert cli(*command, "--decode-mbr=false").out == "u 1 0.00 0.02 2 0.27\n"
    assert len(cli(*command, "--print-silence").out.splitlines()) == 3


def test_sclite_reads_the_ctm(recipe, cli):
    require(shutil.which("sctk"), "needs sclite, from Debian's sctk")
    cli(*ALIGN, LATTICES, "ark:aligned")
    cli("lattice-to-ctm-conf", SCALE, "ark:aligned", "ids")
    Path("ctm").write_text("".join(" ".join(r) + "\n" for r in rows("ids", "words", slice(4, 5))))
    segments = [f"{key} 1 all 0 99 {' '.join(words)}\n" for key, *words in rows("data/test/text")]
    Path("stm").write_text("".join(segments))
    command = ["sctk", "sclite", "-r", "stm", "stm", "-h", "ctm", "ctm", "-o", "rsum", "stdout"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    totals = next(line for line in report.splitlines() if "| Sum" in line).replace("|", "").split()
    cli("lattice-mbr-decode", SCALE, "ark:aligned", "ark,t:words")
    write_references()
    wer = cli("compute-wer", "ark:references", "ark:words").out
    assert totals[1] == "130"
    assert f"[ {totals[7]} / {totals[2]}," in wer


def test_posteriors(cli, small):
    outcome = cli("lattice-to-post", "--acoustic-scale=0.1", small, "ark,t:-", "ark,t:like")
    assert outcome.out == "u [ 1 0.7310586 3 0.2689414 ] [ 2 1 ] \n"
    assert numbers("like")["u"] == pytest.approx(np.logaddexp(-4.5, -5.5))


def test_the_posteriors_of_each_frame_add_up_to_one(tiny, cli):
    cli("lattice-to-post", SCALE, OWN_LATTICES, "ark:post")
    frames = [f for _, post in kaldi_native_io.SequentialPosteriorReader("ark:post") for f in post]
    count = sum(len(features) for _, features in read_table("scp:data/test/feats.scp", MATRIX))
    assert [sum(weight for _, weight in frame) for frame in frames] == pytest.approx([1] * count)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("lattice-scale --inv-acoustic-scale=10 --lm-scale=2", [(3, 3), (9, 1)]),
        ("lattice-scale --acoustic2lm-scale=1 --lm2acoustic-scale=2", [(31.5, 33), (14.5, 19)]),
        ("lattice-scale --acoustic-scale=0 --write-compact=false", [(1.5, 0), (4.5, 0)]),
        ("lattice-add-penalty --word-ins-penalty=-0.5", [(1, 30), (4, 10)]),
        ("lattice-prune --acoustic-scale=0.1 --beam=1.1", [(1.5, 30), (4.5, 10)]),
        ("lattice-prune --inv-acoustic-scale=10 --beam=0.9", [(1.5, 30)]),
        ("lattice-determinize-pruned --acoustic-scale=0.1 --beam=0.9", [(1.5, 30)]),
        ("lattice-1best", [(4.5, 10)]),
        ("lattice-1best --lm-scale=10 --word-ins-penalty=3", [(1.5, 30)]),
        ("lattice-to-nbest --n=5", [(4.5, 10), (1.5, 30)]),
        ("lattice-to-nbest --n=3 --random", [(0, 0)] * 3),
    ],
)
def test_the_costs_that_come_out(cli, small, command, expected):
    cli(*command.split(), small, "ark:out")
    assert costs("ark:out") == expected
    assert next(read_lattices("ark:out"))[1].compact == ("write-compact" not in command)


def test_determinizing_can_keep_the_cost_of_each_frame(tiny, cli):
    source, inputs = "ark:raw", (MODEL, "exp/tri1/graph/HCLG.fst", "ark:exp/tri1/loglikes.ark")
    cli("latgen-faster-mapped", SCALE, "--determinize-lattice=false", *inputs, source)
    cli("lattice-determinize-pruned", SCALE, "--write-compact=false", source, "ark:out")
    cli("lattice-1best", SCALE, source, "ark:before")
    cli("lattice-1best", SCALE, "ark:out", "ark:after")
    before, after = (next(read_lattices(name))[1].arcs for name in ("ark:before", "ark:after"))
    frames = [arcs["acoustic_cost"][arcs["end"] > arcs["begin"]] for arcs in (before, after)]
    assert len(frames[0]) > 10
    assert frames[1] == pytest.approx(frames[0], abs=1e-3)


def test_a_faulty_utterance_is_named_and_skipped(tiny, cli):
    _, good = next(read_lattices("ark:exp/tri1/decode_test/lat.1.gz"))
    cut = lattice_of([(0, -1, 0, 0, 0, good.best_path().alignment[:40])])
    write_lattices("ark:mixed", {"cut": cut, "dead": lattice_of([(0, 1, 1, 0, 0, [])]), "ok": good})
    log = cli(*ALIGN, "ark:mixed", "ark:out").err
    assert "cut: a path ends inside a word" in log
    assert "dead: the lattice has no complete path; skipped" in log
    assert list(dict(read_lattices("ark:out"))) == ["cut", "ok"]
    cli(*ALIGN, "--output-error-lats=false", "ark:mixed", "ark:out")
    assert list(dict(read_lattices("ark:out"))) == ["ok"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("lattice-scale --acoustic-scale=2 --inv-acoustic-scale=2 ark:small ark:out", "not both"),
        ("lattice-prune --inv-acoustic-scale=0 ark:small ark:out", "must be at least"),
        ("lattice-1best --lm-scale=inf ark:small ark:out", "must be at most"),
        ("lattice-determinize-pruned --max-states=5 ark:small ark:out", "--max-states must"),
        ("lattice-to-ctm-conf ark:small ark:out", "a CTM is a plain file"),
        ("lattice-oracle ark:small ark:/dev/null ark:out", "has no reference"),
        ("lattice-oracle --wildcard-symbols=a ark:small ark:- ark:out", "a whole number"),
        ("nbest-to-ctm ark:small out", "several paths"),
        ("lattice-depth ark:data/test/text ark:out", "expected a lattice"),
        (
            "ali-to-pdf exp/mono/final.mdl ark:exp/tri1_ali/ali.1.gz ark:out",
            "use the model that made",
        ),
        (
            f"ali-to-phones --per-frame --ctm-output {MODEL} ark:exp/tri1_ali/ali.1.gz out",
            "only one",
        ),
    ],
)
def test_bad_input(cli, small, command, message):
    assert message in cli(*command.split(), status=1).err
    assert not Path("out").exists()


def test_scoring_programs_import_nothing_heavy():
    names = "lattice_scale, lattice_add_penalty, lattice_best_path, lattice_mbr_decode, compute_wer"
    code = f"import sys; from kjuicer.cli.programs import {names}; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"torch", "lhotse", "kaldiio", "kaldifst"}.isdisjoint(modules)
