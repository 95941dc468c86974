"""train-factored and rescore-factored, on the AN4 test set and Kaldi's lattices of it."""

import json
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from kjuicer.cli.main import main
from kjuicer.data.corpus import Corpus
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.hmm.tree import Tree
from kjuicer.jobs.runner import run_jobs
from kjuicer.jobs.task import from_json, to_json
from kjuicer.lattice.files import read_lattices, write_lattices
from kjuicer.methods.junction_tree import rescore_step as rescore_factored
from kjuicer.methods.junction_tree.design import speaker_values
from kjuicer.methods.junction_tree.factored import FactoredModel, PhoneHmms, Segment
from kjuicer.train.passes import run as training_run

ACWT = 0.083333
SHORT = ["--nj", "2", "--num-iters", "2", "--gauss-per-state", "1"]
DATA, FIRST = Path("data/test"), Path("exp/tri1/decode")


@pytest.fixture(scope="module")
def base(tiny_system, tmp_path_factory):
    """Alignments, and a model by gender. It has seen the speech that it is to rescore."""
    root = shutil.copytree(tiny_system, tmp_path_factory.mktemp("a b") / "copy")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        assert main(["align", "data/test", "data/lang", "exp/tri1", "ali"]) == 0
        arguments = ["--given", "gender", "data/test", "data/lang", "ali", "model"]
        assert main(["train-factored", *SHORT, *arguments]) == 0
    return root


@pytest.fixture
def rescore(base, tiny, cli):
    for name in ("ali", "model"):
        shutil.copytree(base / name, name)
    FIRST.mkdir()
    entries = read_lattices(Path("exp/tri1/decode_test/lat.1.gz"))
    write_lattices(FIRST / "lat.1.gz", entries)

    def run(*options, model="model", target="out", status=0):
        arguments = (model, "data/lang", DATA, FIRST, target)
        return cli("rescore-factored", "--skip-scoring", *options, *arguments, status=status)

    return run


@pytest.fixture
def train(rescore, cli):
    def run(*options, status=0):
        arguments = (DATA, "data/lang", "ali", "new")
        return cli("train-factored", *SHORT, *options, *arguments, status=status)

    return run


def lists(folder):
    entries = read_lattices(Path(folder, "lat.1.gz"))
    return {key: lattice.nbest(10, ACWT) for key, lattice in entries}


def costs(folder):
    return [hypothesis.cost() for own in lists(folder).values() for hypothesis in own]


def rewrite(path, change):
    text = path.read_text()
    path.unlink()
    path.write_text(change(text))


def test_alpha_0_keeps_the_first_pass(rescore):
    rescore("--alpha", "0,1")
    before, after = lists(FIRST), lists("out/alpha_0.0")
    assert list(before) == list(after)
    for key, own in before.items():
        assert [(h.words, h.cost(ACWT)) for h in own] == [
            (h.words, h.cost(ACWT)) for h in after[key]
        ]
    assert costs("out/alpha_1.0") != costs(FIRST)


@pytest.mark.parametrize("form", ["linear", "frame"])
def test_the_costs_follow_equations_10_and_11(rescore, form):
    rescore("--interpolation", form)
    corpus, key = Corpus(DATA), next(iter(lists(FIRST)))
    stats = corpus.cmvn(corpus.speaker_of[key])
    features = FeaturePipeline.load(FIRST.parent)(corpus.features(key), stats)
    assert corpus.speaker_attribute("gender")[corpus.speaker_of[key]] == "f"
    files = [Path("model", name, "group.gender.0.mdl") for name in ("left2", "right2", "phone")]
    files.append(FIRST.parent / "final.mdl")
    systems = [PhoneHmms(Tree.load(file.with_name("tree")), file) for file in files]
    found = {tuple(h.words): h.acoustic_cost for h in lists("out")[key]}
    for old in lists(FIRST)[key]:
        pieces = systems[-1].transitions.split_to_phones(old.alignment)
        phones = tuple(piece[0] for piece in pieces)
        segments = [Segment(phones, n, at, at + size) for n, (_, at, size) in enumerate(pieces)]
        l3, r3, c1, tri = (system.log_likelihoods(features, segments) for system in systems)
        n = np.array([size if form == "frame" else 1 for _, _, size in pieces])
        mixed = n * np.logaddexp(math.log(0.3) + (l3 + r3 - c1) / n, math.log(0.7) + tri / n)
        wanted = old.acoustic_cost + tri.sum() - mixed.sum()
        assert found[tuple(old.words)] == pytest.approx(wanted, abs=0.01)


def test_one_run_tries_several_mixtures(rescore):
    rescore("--interpolation", "log,frame", "--alpha", "0.6,0.3", target="grid")
    rescore("--interpolation", "log,frame", target="forms")
    rescore("--interpolation", "frame", "--alpha", 0.6)
    assert costs("grid/frame/alpha_0.6") == costs("out") != costs("grid/log/alpha_0.6")
    assert costs("grid/log/alpha_0.3") == costs("forms/log") != costs("forms/frame")


def test_the_outputs_suit_the_ordinary_tools(rescore, cli):
    rescore()
    boundaries, model = "data/lang/phones/word_boundary.int", "exp/tri1/final.mdl"
    cli("lattice-align-words", boundaries, model, "ark:out/lat.1.gz", "ark:aligned")
    assert len(dict(read_lattices(Path("aligned")))) == 12
    cli("mkgraph", "data/lang", "model/right2", "graph")
    options = ("--model", "model/right2/group.gender.1.mdl", "--beam", 9, "--lattice-beam", 1)
    out = cli("decode", *options, "graph", DATA, "model/right2/decode").out
    assert float(out.split()[1]) < 30
    trees = [Tree.load(f"model/{name}/tree") for name in ("left2", "right2", "phone")]
    assert [(t.context_width, t.central_position) for t in trees] == [(3, 2), (3, 0), (1, 0)]


def test_unknown_attributes_are_chosen_by_likelihood(rescore):
    truth = (DATA / "spk2gender").read_text()
    rescore(target="listed")
    rescore("--attributes", "none", target="shared")
    rewrite(DATA / "spk2gender", lambda text: text.split("\n", 1)[1])
    assert f"no gender, so the likeliest is chosen: {truth.split()[0]}\n" in rescore().err
    rewrite(DATA / "spk2gender", lambda text: text.replace(" m\n", " f\n"))
    rescore("--attributes", "likelihood", target="all")
    for folder in ("out", "all"):
        assert Path(folder, "spk2attributes").read_text() == truth
        assert costs(folder) == costs("listed") != costs("shared")
    rewrite(DATA / "spk2gender", lambda _: re.sub(" .", " x", truth))
    assert "no training speaker was (x)" in rescore().err
    assert costs("out") == costs("shared")


def test_a_number_is_cut_into_ranges(rescore):
    speakers = list(Corpus(DATA).speakers)
    (DATA / "spk2age").write_text("".join(map("{} {}\n".format, speakers, [6, 10, 18])))
    values = speaker_values(Corpus(DATA), ["age:18:10"], "")
    found = [values[speaker].get("age:18:10") for speaker in speakers]
    assert found == ["<10", ">=10", ">=18", None]


def test_the_price_of_a_state_is_that_of_its_parameters(train, cli):
    frames = sum(len(Corpus(DATA).features(key)) for key in Corpus(DATA).utterances)
    train("--sources", "left2", "--mdl-weight", 0.5)
    price = 0.5 * (2 * 39 / 2) * math.log(frames)
    options = ["--context-opts", "--context-width=3 --central-position=2", "--num-iters", 1]
    options += ["--split-thresh", price, "--cluster-thresh", price, "--nj", 2]
    cli("train", "deltas", *options, 9999, 9999, DATA, "data/lang", "ali", "plain")
    assert Path("new/left2/tree").read_bytes() == Path("plain/tree").read_bytes()
    assert Tree.load("new/left2/tree").num_pdfs > Tree.load("model/left2/tree").num_pdfs


def test_the_first_pass_model_is_retrained_by_group(train, rescore, monkeypatch):
    def as_on_a_cluster(task, *arguments, shared=None, **options):
        return run_jobs(from_json(json.loads(json.dumps(to_json(task)))), *arguments, **options)

    for module in (training_run, rescore_factored):
        monkeypatch.setattr(module, "run_jobs", as_on_a_cluster)
    rewrite(DATA / "spk2gender", lambda text: text.split("\n", 1)[1])
    err = train("--sources", "left1,right1", "--given", "gender", "--reuse-model").err
    assert "no gender, and train only the shared systems: eve" in err
    passes = re.findall(r"\(m\): log-likelihood (\S+) .* (\d+) of (\d+) states keep", err)
    assert float(passes[0][0]) < float(passes[1][0])
    assert 0 < int(passes[1][1]) < int(passes[1][2])
    assert FactoredModel(Path("new")).factors[0].groups == (("f",), ("m",))
    rescore("--attributes", "none", "--alpha", 1, model="new")
    assert costs("out") == costs(FIRST)
    assert "%WER" in rescore("--alpha", 1, "--skip-scoring=false", model="new").out
    before, after = lists(FIRST), lists("out")
    assert all(
        after[key][0].cost() < before[key][0].cost() for key in before if key[:3] in ("gus", "hal")
    )


def test_a_larger_prior_keeps_a_group_nearer_to_all_speakers(train):
    shared, moves = load_gmm_model("ali/final.mdl")[1], []
    for tau in (5, 500):
        options = ("--given", "gender", "--reuse-model", "--map-tau", tau)
        assert "adapted by MAP" in train("--sources", "left1,right1", *options).err
        group = load_gmm_model("new/left1_right1/group.gender.0.mdl")[1]
        moves.append(np.abs(group.means - shared.means).mean())
    assert moves[0] > 3 * moves[1] > 0


def test_the_seed_decides_the_system(train):
    models = []
    for seed in (0, 1, 0):
        train("--sources", "left1", "--gauss-per-state", 2, "--seed", seed)
        models.append(Path("new/left1/final.mdl").read_bytes())
    assert models[0] == models[2] != models[1]


def test_mistakes_in_training(train):
    assert "no speaker is in spk2accent" in train("--given", "accent", status=1).err
    assert "eve: expected a number" in train("--given", "gender:18", status=1).err
    assert "has the context left1_right1" in train("--reuse-model", status=1).err
    assert not Path("new").exists()


def test_mistakes_in_rescoring(rescore):
    assert "--alpha must be" in rescore("--alpha", "0.3,2", status=1).err
    for bad in ("log,frames", ","):
        assert "--interpolation must be" in rescore("--interpolation", bad, status=1).err
    assert "replace the input" in rescore(target=FIRST, status=1).err
    assert "expected the output of train-factored" in rescore(model="ali", status=1).err
    lattices = dict(read_lattices(FIRST / "lat.1.gz"))
    first, second, *_ = lattices
    changed = lattices | {first: lattices[second], "stranger": lattices[first]}
    write_lattices(FIRST / "lat.1.gz", changed)
    err = rescore().err
    assert f"{first}: its lattice has" in err
    assert "stranger: data/test has no features" in err
    assert "Rescored 11 lattices, failed for 2" in err
    write_lattices(FIRST / "lat.1.gz", {first: lattices[first].scale(10)})
    assert "not scaled" in rescore(status=1).err
    Path("model/phone/cmvn_opts").write_text("--norm-vars=true\n")
    assert "other features than the first pass" in rescore(status=1).err
    design = Path("model/factors.json")
    text = design.read_text()
    for bad in (text[:-9], "[]", text.replace("gender", "../x"), text.replace("-1", "1")):
        design.write_text(bad)
        assert "the file is corrupt" in rescore(status=1).err
    design.write_text(text.replace('"version": 1', '"version": 2'))
    assert "upgrade" in rescore(status=1).err
