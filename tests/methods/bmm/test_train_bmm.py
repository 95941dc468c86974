"""Buried Markov models and variable-scale features with the ordinary tools."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from kjuicer.asr.recognizer import Recognizer
from kjuicer.cli.main import main
from kjuicer.data.corpus import Corpus
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import read_keyed
from kjuicer.methods.bmm.files import load_bmm_model
from tests.steps.decoding import best_wer

TWO_WORDS = 4  # Of the 55 in the test set, in percent.


@pytest.fixture(scope="module")
def base(tiny_system, tmp_path_factory):
    """A folder with data, test, lang, graph, and the alignments of monophones in ali."""
    root = tmp_path_factory.mktemp("a b")
    for ours, theirs in (("data", "train"), ("test", "test")):
        shutil.copytree(tiny_system / "data" / theirs, root / ours)
        for table in (root / ours).glob("*.scp"):
            table.write_text(table.read_text().replace(" ", f" {tiny_system}/"))
    (root / "lang").symlink_to(tiny_system / "data" / "lang")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        assert main(["align", "data", "lang", f"{tiny_system}/exp/mono", "ali"]) == 0
        assert main(["mkgraph", "lang", "ali", "graph"]) == 0
        assert main(["decode", "graph", "test", "ali/decode"]) == 0
    return root


@pytest.fixture(autouse=True)
def inside(base, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(base / "data", "data")
    for name in ("test", "lang", "ali", "graph"):
        Path(name).symlink_to(base / name)


def train(cli, *words, into="bmm", status=0):
    return cli("train-bmm", "--nj", 2, *words, "data", "lang", "ali", into, status=status)


def likelihoods(folder):
    return np.loadtxt(f"{folder}/log/likelihoods.txt")[:, 1]


def extra_errors(cli, folder):
    """The WER on speakers that training has not heard, less that of the HMM it started from."""
    cli("decode", "graph", "test", f"{folder}/decode")
    return best_wer(f"{folder}/decode") - best_wer("ali/decode")


def test_a_bmm_decodes_aligns_and_is_drawn(cli):
    train(cli, "--max-dependencies=0", "--num-iters=3", into="hmm")
    err = train(cli, "--num-iters=3", "--realign-iters=3", "--min-frames=60", "--present").err
    assert "states have under 60 frames, and stay plain GMMs" in err and "rows of B" in err
    assert np.all(np.diff(likelihoods("bmm")) > 0)
    assert likelihoods("bmm")[0] == likelihoods("hmm")[0]
    assert likelihoods("bmm")[1] > likelihoods("hmm")[1]
    assert extra_errors(cli, "bmm") < TWO_WORDS
    cli("align", "data", "lang", "bmm", "again")
    ours, theirs = (np.loadtxt(f"{d}/words.ctm", usecols=2) for d in ("again", "ali"))
    assert np.median(abs(ours - theirs)) <= 0.01
    sizes = [cli("bmm-info", f"{d}/final.mdl").out.split()[-1] for d in ("ali", "hmm", "bmm")]
    assert sizes[0] == sizes[1] and 1.09 < int(sizes[2]) / int(sizes[0]) <= 1.095
    for words in (["all.png"], ["--pdf=0", "one.svg"]):
        cli("plot-bmm", "bmm", *words)
    assert Path("all.png").read_bytes()[1:4] == b"PNG" and "<svg" in Path("one.svg").read_text()
    assert "buried Markov model, but a GMM" in cli("gmm-info", "bmm/final.mdl", status=1).err


def test_a_larger_hmm(cli):
    train(cli, "--max-dependencies=0", "--num-gaussians=180", "--num-iters=1")
    model = load_bmm_model("bmm/final.mdl")[1]
    assert model.num_parameters == 180 * 79


def test_baum_welch_with_classes_and_observed_confusions(cli):
    train(cli, "--baum-welch", "--num-iters=3", "--num-classes=2", "--confusable=observed")
    assert np.all(np.diff(likelihoods("bmm")) > 0)
    assert load_bmm_model("bmm/final.mdl")[1].num_classes == 2
    assert extra_errors(cli, "bmm") < TWO_WORDS


def test_a_second_stream(cli):
    corpus, rng = Corpus("data"), np.random.default_rng(0)
    short = corpus.utterances[3]
    with table_writer("ark,scp:second.ark,data/second_stream.scp", MATRIX) as write:
        for name in corpus.utterances:
            noisy = rng.normal(corpus.features(name)[:, 5:6], 3)
            write(name, np.c_[rng.normal(size=len(noisy)), noisy][name == short :].astype("f4"))
    named = f"{short}: the second stream has"
    options = ["--second-stream", "--past=0", "--rank-by=information", "--min-utility=0.4"]
    options += ["--max-confusable=inf"]
    assert named in train(cli, *options, "--num-iters=2").err
    links = np.concatenate(load_bmm_model("bmm/final.mdl")[1].links)
    assert (links[:, 2] == 40).all() and np.bincount(links[:, 0]).argmax() == 5
    assert named in cli("decode", "graph", "data", "bmm/decode").err
    cli("align", "data", "lang", "bmm", "again")
    assert Path("again/failed.txt").read_text().startswith(f"{short} the second stream has")
    heard = dict(Recognizer("bmm", "graph").recognize_corpus("data"))
    assert heard.keys() == set(corpus.utterances) - {short}
    decoded = read_keyed(Path("bmm/decode/scoring_kaldi/penalty_0.0/12.txt"))
    assert all(heard[name].text == decoded[name].text for name in heard)
    Path("data/second_stream.scp").unlink()
    assert (
        "second_stream.scp: no such file" in cli("decode", "graph", "data", "bmm/d", status=1).err
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--second-stream"], "second_stream.scp: no such file"),
        (["--confusable=nowhere"], "phonetic, observed or a file"),
        (["--confusable=data/text"], "lacks most phones"),
        (["--num-gaussians=5"], "must be from "),
        (["--beam=5"], "needs --realign-iters"),
        (["--num-rivals=2"], "needs --confusable observed"),
        (["--baum-welch", "--realign-iters=2"], "leave out --realign-iters"),
    ],
)
def test_bad_options(cli, words, message):
    assert message in train(cli, *words, status=1).err
    assert not Path("bmm/final.mdl").exists()


def test_variable_scale_features_give_right_times(cli):
    cli("make-features", "--type=variable-scale", "--output=qss", "data")
    cli("train", "mono", "--num-iters=8", "--totgauss=150", "qss", "lang", "mono")
    cli("align", "qss", "lang", "mono", "again")
    ours, theirs = (np.loadtxt(f"{d}/phones.ctm", usecols=(2, 3)) for d in ("again", "ali"))
    assert ours[:, 1].sum() == pytest.approx(theirs[:, 1].sum(), rel=0.02)
    lines = cli(
        "ali-to-phones",
        "--ctm-output",
        "--frame-shift=0.0125",
        "mono/final.mdl",
        "ark:again/ali.1.gz",
        "-",
    ).out.splitlines()
    np.testing.assert_allclose(np.loadtxt(lines, usecols=(2, 3)), ours[: len(lines)], atol=1e-9)
    assert "% are 20 ms" in cli("plot-windows", "--num-utterances=3", "qss", "windows.png").out
    assert Path("windows.png").read_bytes()[1:4] == b"PNG"
    assert "must end in" in cli("plot-windows", "qss", "windows.txt", status=1).err


def test_links_of_residuals_with_no_training_score_as_the_gmms(cli):
    options = ["--num-iters=0", "--rank-by=information", "--max-confusable=inf", "--min-frames=60"]
    train(cli, *options, into="plain")
    train(cli, *options, "--residuals", "--confusable=observed")
    plain, ours = (load_bmm_model(f"{name}/final.mdl")[1] for name in ("plain", "bmm"))
    assert any(map(len, ours.links)) and not all(map(np.array_equal, ours.links, plain.links))
    assert not any(map(np.any, ours.factors)) and extra_errors(cli, "bmm") == 0
