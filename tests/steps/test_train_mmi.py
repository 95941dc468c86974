"""make-denlats and train-mmi, on the tiny recipe."""

import math
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kjuicer.cli.main import main
from kjuicer.fst.files import read_fst
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.files import write_lattices
from kjuicer.methods.bmm.files import load_bmm_model
from kjuicer.train.passes import mmi_steps
from tests.steps.decoding import best_wer, lattices

DATA = ("data/train", "data/lang")
SCALE = "--acwt=0.01"  # The speech is so clear that a lattice has no rivals at the usual scale.
TWO_WORDS = 4  # Of the 55 in the test set, in percent.


@pytest.fixture(scope="module")
def denlats(tiny_system, tmp_path_factory):
    folder = tmp_path_factory.mktemp("a b") / "denlats"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tiny_system)
        assert main(["steps/make_denlats.sh", SCALE, *DATA, "exp/tri1", str(folder)]) == 0
    return folder


@pytest.fixture
def train(tiny, denlats, cli):
    shutil.copytree(denlats, "lats")

    def run(*words, source="exp/tri1_ali", into="mmi", status=0):
        return cli("steps/train_mmi.sh", SCALE, *words, *DATA, source, "lats", into, status=status)

    return run


def objectives(folder):
    return [float(path.read_text().split()[-1]) for path in sorted(Path(folder).glob("objf.*"))]


def test_the_grammar_is_the_unigram_of_the_transcripts(tiny_system, denlats):
    lines = (tiny_system / "data/train/text").read_text().splitlines()
    counts = Counter(word for line in lines for word in line.split()[1:])
    total = counts.total() + len(lines)
    grammar, words = read_fst(denlats / "lang/G.fst"), SymbolTable.read(denlats / "lang/words.txt")
    found = {words.symbol(arc["ilabel"]): total * math.exp(-arc["weight"]) for arc in grammar.arcs}
    assert found == pytest.approx(dict(counts), rel=1e-5)
    assert grammar.finals == pytest.approx([math.log(total / len(lines))])
    assert len(lattices(denlats)) == len(lines) and (denlats / "num_jobs").read_text() == "4\n"


def test_the_objective_rises_and_each_model_decodes(train, cli):
    train("--boost", 0.05, "--tau", 50)
    assert len(objectives("mmi")) == 4 and np.all(np.diff(objectives("mmi")) > 0)
    for ours, theirs in (("0.mdl", "exp/tri1_ali/final.mdl"), ("4.mdl", "mmi/final.mdl")):
        assert Path("mmi", ours).read_bytes() == Path(theirs).read_bytes()
    cli("decode", "--iter=2", "--beam=20", "exp/tri1/graph", "data/test", "mmi/decode")
    assert best_wer("mmi/decode") <= best_wer("exp/tri1/decode_test") + TWO_WORDS
    train("--num-iters=1", "--update-flags=m")
    assert sorted(path.stem for path in Path("mmi").glob("*.mdl")) == ["0", "1", "final"]
    old, new = (load_gmm_model(f"mmi/{number}.mdl")[1] for number in (0, 1))
    assert np.allclose(old.variances, new.variances) and not np.allclose(old.means, new.means)


def test_jobs_batches_and_a_kill_change_nothing(train, monkeypatch):
    train("--num-iters=2", into="whole")
    monkeypatch.setattr(mmi_steps, "_BATCH_IDS", 30_000)
    with monkeypatch.context() as patch:
        places = {1: Path("mmi/.work/1.mdl"), 2: Path("no/such/folder")}
        patch.setattr(mmi_steps, "numbered_model", lambda _, number: places[number])
        train("--num-iters=2", "--nj=3", status=1)
    assert not list(Path("mmi").glob("*.mdl"))
    assert "Resuming" in train("--num-iters=2", "--nj=3").err
    for name in ("1.mdl", "final.mdl"):
        ours, theirs = (load_gmm_model(f"{folder}/{name}")[1] for folder in ("mmi", "whole"))
        np.testing.assert_allclose(ours.means, theirs.means, atol=1e-3)


def test_bad_lattices_are_named_and_the_rest_go_on(train):
    (a, _), (b, _), (c, empty), *rest = lattices("lats")
    entries = [(b, rest[0][1]), (c, replace(empty, arcs=empty.arcs[:1])), *rest]
    Path("lats/num_jobs").write_text("1\n")
    write_lattices("ark:lats/lat.1.gz", entries)
    train("--num-iters=1")
    reasons = dict(x.split(" ", 1) for x in Path("mmi/failed.txt").read_text().splitlines())
    assert reasons.keys() == {a, b, c} and reasons[a] == "it has no lattice"
    assert "its lattice has" in reasons[b] and "no complete path" in reasons[c]
    write_lattices("ark:lats/lat.1.gz", entries[:2])
    assert "none of the 48 utterances could be trained on" in train(status=1).err
    write_lattices("ark:lats/lat.1.gz", entries[::-1])
    assert "not sorted" in train(status=1).err


def test_a_speaker_adapted_bmm(tiny, cli):
    search = ("--nj=1", "--beam=20", "exp/tri3/graph", "data/test")
    cli("decode-fmllr", *search, "exp/tri3/decode")
    cli("train-bmm", "--nj=1", "--num-iters=2", "--min-frames=60", *DATA, "exp/tri3", "bmm")
    ours, theirs = (np.loadtxt(f"{d}/log/likelihoods.txt")[:, 1] for d in ("bmm", "exp/tri3"))
    assert theirs[-1] < ours[0] < ours[1]  # Without the transforms it would start far lower.
    cli("align", "--nj=2", *DATA, "bmm", "ali")
    assert "--transform-dir" in cli("make-denlats", *DATA, "bmm", "lats", status=1).err
    cli("make-denlats", SCALE, "--lattice-beam=1.5", "--transform-dir=ali", *DATA, "bmm", "lats")
    cli("train-mmi", "--nj=1", SCALE, "--num-iters=2", *DATA, "ali", "lats", "mmi")
    assert np.diff(objectives("mmi")) > 0
    old, new = (
        np.hstack([*map(np.ravel, load_bmm_model(f"mmi/{n}.mdl")[1].factors)]) for n in "02"
    )
    assert np.mean(old != new) > 0.5
    cli("decode-fmllr", *search, "mmi/adapted")
    cli("decode", "--transform-dir=exp/tri3/decode", *search, "mmi/given")
    costs = {}
    for folder in ("exp/tri3/decode", "mmi/adapted", "mmi/given"):
        assert best_wer(folder) <= best_wer("exp/tri3/decode") + TWO_WORDS
        costs[folder] = sum(x.best_path(0.1).acoustic_cost for _, x in lattices(folder))
    gap = abs(costs["mmi/given"] - costs["exp/tri3/decode"])
    assert abs(costs["mmi/given"] - costs["mmi/adapted"]) < gap / 10


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train-mmi --update-flags=v DATA exp/tri1_ali lats out", "must be m with"),
        ("train-mmi DATA exp/tri1_ali exp/tri1 out", "make them with kjuicer make-denlats"),
        ("train-mmi DATA exp/tri1_ali exp/tri1/decode_test out", "has no lattice of data/train"),
        ("train-mmi DATA exp/tri1_ali lats lats", "is also an input"),
        ("train-mmi DATA exp/mono lats out", "transition-id"),
        ("make-denlats DATA exp/tri1 exp/tri2", "holds a model"),
        ("make-denlats DATA exp/tri1 data", "is inside data"),
        ("make-denlats DATA exp/none out", "exp/none"),
    ],
)
def test_a_wrong_command_gets_one_message(train, cli, command, message):
    before = Path("data/lang/G.fst").read_bytes()
    assert message in cli(*command.replace("DATA", " ".join(DATA)).split(), status=1).err
    assert not Path("out/final.mdl").exists() and Path("data/lang/G.fst").read_bytes() == before
