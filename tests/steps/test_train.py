"""Training and alignment as commands, on the tiny recipe or on two of AN4's speakers."""

import gzip
import json
import shutil
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest

from kjuicer.cli.main import main
from kjuicer.features.pipeline import read_transforms
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.hmm.tree import Tree
from kjuicer.io.codecs import INTEGERS, MATRIX
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.runner import run_jobs
from kjuicer.jobs.task import from_json, to_json
from kjuicer.train.passes import workspace
from kjuicer.train.passes.cache import StreamCache
from kjuicer.train.passes.run import Run
from tests.steps.decoding import subset, two_speakers

SHORT = ["--nj", 2, "--num-iters", 5, "--realign-iters", "2 4"]


@pytest.fixture(scope="module")
def base(shared, an4, tmp_path_factory):
    """A folder with data, lang, and the alignments of Kaldi's tri1 in ali."""
    root = tmp_path_factory.mktemp("a b")
    two_speakers(shared / "corpora" / "an4", root / "data")
    (root / "lang").symlink_to(an4 / "data" / "lang")
    (root / "mfcc.conf").write_text("--use-energy=false\n--dither=0\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        assert main(["make-features", "--mfcc-config=mfcc.conf", "data"]) == 0
        assert main(["align", "--textgrids", "data", "lang", f"{an4}/exp/tri1", "ali"]) == 0
    return root


@pytest.fixture(scope="module")
def tiny_base(tiny_system, tmp_path_factory):
    """The same, with two speakers of the tiny tiny."""
    root = tmp_path_factory.mktemp("a b")
    subset(tiny_system / "data/train", root / "data", 2, 8)
    for name in ("data/feats.scp", "data/cmvn.scp"):
        (root / name).write_text((root / name).read_text().replace(" ", f" {tiny_system}/"))
    (root / "lang").symlink_to(tiny_system / "data/lang")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        assert main(["align", "--textgrids", "data", "lang", f"{tiny_system}/exp/tri1", "ali"]) == 0
    return root


@pytest.fixture(autouse=True)
def inside(request, tmp_path, monkeypatch):
    base = request.getfixturevalue("base" if "an4" in request.fixturenames else "tiny_base")
    monkeypatch.chdir(tmp_path)
    for name in ("data", "ali"):
        shutil.copytree(base / name, name)
    Path("lang").symlink_to(base / "lang")


def alignments(folder):
    files = sorted(Path(folder).glob("ali.*.gz"))
    return {key: ids for file in files for key, ids in read_table(file, INTEGERS)}


def agreement(folder, an4):
    """The share of frames that have the same phone as in Kaldi's alignments."""
    kaldi = an4 / "exp" / "tri1_ali"
    ours, theirs = alignments(folder), alignments(kaldi)
    phones = [
        load_gmm_model(Path(source) / "final.mdl")[0].phone[
            np.concatenate([found[k] for k in ours])
        ]
        for source, found in ((folder, ours), (kaldi, theirs))
    ]
    assert len(ours) == 26
    return np.mean(phones[0] == phones[1])


def likelihoods(folder):
    return np.loadtxt(Path(folder) / "log" / "likelihoods.txt")[:, 1]


def rows(path):
    return [line.split() for line in Path(path).read_text().splitlines()]


def test_alignments_are_kaldis_and_its_reader_takes_them(an4):
    assert agreement("ali", an4) > 0.995
    Path("plain.ark").write_bytes(gzip.decompress(Path("ali/ali.1.gz").read_bytes()))
    with kaldi_native_io.SequentialInt32VectorReader("ark:plain.ark") as reader:
        read = {key: list(ids) for key, ids in reader}
    assert len(read) == 13
    assert all(ids == alignments("ali")[key].tolist() for key, ids in read.items())


def test_words_span_their_phones_in_ctm_and_textgrid():
    words, phones = rows("ali/words.ctm"), rows("ali/phones.ctm")
    assert [(r[0], r[4]) for r in words] == [(r[0], w) for r in rows("data/text") for w in r[1:]]

    def edges(table, endings, with_duration):
        kept = (row for row in table if row[4].endswith(endings))
        return [round(float(row[2]) + with_duration * float(row[3]), 2) for row in kept]

    assert edges(words, "", False) == edges(phones, ("_B", "_S"), False)
    assert edges(words, "", True) == edges(phones, ("_E", "_S"), True)
    grid = Path(f"ali/textgrids/{words[0][0]}.TextGrid").read_text()
    assert f"xmin = {words[0][2]}" in grid and f'text = "{words[0][4]}"' in grid


def test_a_sat_model_aligns_with_transforms(cli, an4):
    cli("align", "data", "lang", an4 / "exp/tri3", "ali")
    transforms = read_transforms(Path("ali"))
    assert sorted(transforms) == ["fbbh", "mblb"]
    assert all(np.abs(matrix - np.eye(40, 41)).max() > 0.1 for matrix in transforms.values())
    assert agreement("ali", an4) > 0.85
    assert not list(Path("ali/textgrids").iterdir())


def test_a_flat_start_learns_the_phones(cli, an4):
    cli("train", "mono", "--nj", 2, "--num-iters", 12, "--totgauss", 150, "data", "lang", "mono")
    assert np.all(np.diff(likelihoods("mono")) > 0)
    assert agreement("mono", an4) > 0.55
    assert 130 < len(load_gmm_model("mono/final.mdl")[1].weights) <= 160


def test_baum_welch_never_lowers_the_likelihood(cli):
    cli("train", "mono", "--baum-welch", "--num-iters", 7, "--totgauss", 1, "data", "lang", "mono")
    assert np.all(np.diff(likelihoods("mono")) > 0)
    frames = sum(map(len, alignments("mono").values()))
    occupancies = kaldi_native_io.FloatVector.read("mono/final.occs").numpy().copy()
    assert occupancies.sum() == pytest.approx(frames, rel=1e-3)
    assert np.any(np.abs(occupancies - occupancies.round()) > 0.1)


def test_quinphones_then_lda_mllt_then_sat_each_give_a_usable_directory(cli, an4):
    context = ["--context-opts", "--context-width=5 --central-position=2", "--split-thresh", 50]
    cli("train", "deltas", *SHORT, *context, 150, 200, "data", "lang", "ali", "tri1")
    tree = Tree.load("tri1/tree")
    assert tree.context_width == 5 and 100 < tree.num_pdfs <= 150
    assert {0, 4} & {getattr(node, "key", None) for node in tree.nodes()}
    lda = ["--dim", 20, "--splice-opts", "--left-context=2", "--mllt-iters", 2]
    cli("train", "lda-mllt", *SHORT, *lda, 150, 200, "data", "lang", "tri1", "tri2")
    assert kaldi_native_io.FloatMatrix.read("tri2/final.mat").shape == (20, 13 * 7)
    assert not Path("tri2/delta_opts").exists()
    cli("train", "sat", *SHORT, "--fmllr-iters", 3, 150, 200, "data", "lang", "tri2", "tri3")
    adapted, plain = (load_gmm_model(f"tri3/final.{kind}")[1] for kind in ("mdl", "alimdl"))
    assert np.array_equal(adapted.offsets, plain.offsets)
    assert not np.allclose(adapted.means, plain.means, atol=0.1)
    for name in ("tri1", "tri2", "tri3"):
        assert likelihoods(name)[-1] > likelihoods(name)[0]
        cli("align", "data", "lang", name, f"{name}_ali")
        assert agreement(f"{name}_ali", an4) > 0.9


def results(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


class Killed(BaseException):
    pass


def test_the_result_is_the_same_after_kills_and_from_jobs_that_share_nothing(cli, monkeypatch):
    monkeypatch.setattr(workspace, "CHUNK_FRAMES", 1000)
    command = ["train", "sat", *SHORT, "--fmllr-iters", 3, 60, 150, "data", "lang", "ali"]
    cli(*command, "whole")
    cli(*command, "seeded", "--seed", 1)
    assert results("seeded")["final.mdl"] != results("whole")["final.mdl"]
    commit, commits = Run._commit, []

    def commit_or_die(run):
        commits.append(run._position)
        if len(commits) % 4 == 0:
            raise Killed
        commit(run)

    def run_as_elsewhere(task, *arguments, total, shared):
        return run_jobs(from_json(json.loads(json.dumps(to_json(task)))), *arguments)

    monkeypatch.setattr(Run, "_commit", commit_or_die)
    monkeypatch.setattr("kjuicer.train.passes.run.run_jobs", run_as_elsewhere)
    for _ in range(3):
        with pytest.raises(Killed):
            cli(*command, "killed")
        assert not Path("killed/final.mdl").exists()
    monkeypatch.setattr(Run, "_commit", commit)
    shutil.copytree("killed", "changed")
    assert "Resuming after step 9" in cli(*command, "killed").err
    assert results("killed") == results("whole")
    assert "Resuming" not in cli(*command, "changed", "--seed", 1).err
    assert results("changed") == results("seeded")


def test_the_cache_holds_only_whole_streams_within_its_budget():
    cache = StreamCache(10)

    def read(slot, version, source):
        return list(cache.stream(slot, version, source, int))

    assert read("a", 1, [3, 3]) == read("a", 1, []) == [3, 3]
    assert read("b", 1, [3, 3, 1]) == [3, 3, 1] and read("b", 1, []) == []
    assert next(cache.stream("c", 1, [4, 0], int)) == 4 and read("c", 1, []) == []
    assert read("a", 2, [5, 5]) == read("a", 2, []) == [5, 5]


def spoil_data():
    features = dict(read_table("scp:data/feats.scp", MATRIX))
    keys, text = list(features), {row[0]: row[1:] for row in rows("data/text")}
    features[keys[0]] = features[keys[0]][:2]
    features[keys[1]] = features[keys[1]] * np.nan
    del text[keys[2]], features[keys[3]]
    text[keys[4]].append("ZYZZYVA")
    with table_writer("ark,scp:data/spoiled.ark,data/feats.scp", MATRIX) as write:
        for key, matrix in features.items():
            write(key, matrix)
    Path("data/text").write_text("".join(f"{k} {' '.join(v)}\n" for k, v in text.items()))
    return keys


@pytest.mark.parametrize("kind", ["align", "mono", "deltas"])
def test_bad_utterances_are_named_and_the_rest_go_on(cli, kind):
    keys = spoil_data()
    words = {
        "align": ["align", "data", "lang", "ali"],
        "mono": ["train", "mono", *SHORT, "data", "lang"],
        "deltas": ["train", "deltas", *SHORT, 60, 100, "data", "lang", "ali"],
    }
    err = cli(*words[kind], "out").err
    failed = {row[0]: " ".join(row[1:]) for row in rows("out/failed.txt")}
    assert list(failed) == keys[:4] and list(alignments("out")) == keys[4:]
    for key, cause in zip(keys, ("too short", "NaN", "no transcript", "no features"), strict=False):
        assert cause in failed[key] and err.count(key) == 1
    assert rows("out/oov_words.txt") == [["ZYZZYVA", "1", keys[4]]] and "ZYZZYVA" in err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train triphone data lang out", "KIND must be"),
        ("train deltas data lang ali out", "expected the arguments deltas LEAVES"),
        ("train deltas 10 many data lang ali out", "not 'many'"),
        ("train sat --cmvn-opts --norm-vars=true 9 9 data lang ali out", "not to sat"),
        ("train mono --realign-iters 1,2 data lang out", "must be like '10 20 30'"),
        ("train mono --baum-welch --realign-iters 2 data lang out", "aligns in every pass"),
        ("train mono --delta-opts --order=1 data lang out", "--delta-opts: unknown option"),
        ("train deltas --context-opts --context-width=1 9 9 data lang ali out", "less than"),
        ("train lda-mllt --dim 500 9 9 data lang ali out", "have only 117"),
        ("train deltas 9 9 data lang data out", "no final.mdl"),
        ("align data lang ali ali", "also an input"),
        ("align --fmllr-update-type diag data lang ali out", "need --fmllr true"),
    ],
)
def test_a_wrong_command_gets_one_message(cli, command, message):
    assert message in cli(*command.split(), status=1).err
    assert not Path("out/final.mdl").exists()


def test_a_model_that_does_not_fit_is_refused_before_any_work(cli):
    Path("ali/delta_opts").write_text("--delta-order=1\n")
    for command in (["align"], ["train", "sat", 60, 100]):
        assert "dimension 26" in cli(*command, "data", "lang", "ali", "out", status=1).err
    Path("ali/phones.txt").write_text("<eps> 0\nX 1\n")
    assert "other phones" in cli("align", "data", "lang", "ali", "out", status=1).err
    assert not Path("out").exists()


def test_quick_training_starts_from_the_old_gaussians(cli, an4):
    for kind in ("quick", "deltas"):
        cli("train", kind, *SHORT, "--maxiterinc", 2, 200, 400, "data", "lang", "ali", kind)
    cli("train", "quick", "--num-iters", 1, 200, 400, "data", "lang", "ali", "start")
    old, start = (load_gmm_model(f"{name}/final.mdl")[1] for name in ("ali", "start"))
    # Merging and splitting keep a mixture's mean, so each pdf has that of some old one.
    means = [np.add.reduceat(g.means * g.weights[:, None], g.offsets[:-1]) for g in (start, old)]
    distances = np.abs(means[0][:, None] - means[1]).max(axis=2).min(axis=1)
    assert np.mean(distances < 1e-3) > 0.8  # The rest are phones that these speakers lack.
    assert len(start.weights) == 200 and likelihoods("quick")[-1] > likelihoods("deltas")[-1] - 0.5


def test_a_given_tree_and_lda_matrix_are_kept(cli, tiny_system):
    options = ["--train-tree", "false", "--use-lda-mat", tiny_system / "exp/tri2/final.mat"]
    options += ["--mllt-iters", "", "--realign-iters", "", "--num-iters", 12, "--stage", -4]
    splicing = ["--splice-opts", "--left-context=1 --right-context=1"]
    arguments = [10, 20, "data", "lang", "ali", "out"]
    assert "columns" in cli("train", "lda-mllt", *options, *splicing, *arguments, status=1).err
    cli("train", "lda-mllt", *options, *arguments)
    assert Path("out/tree").read_bytes() == Path("ali/tree").read_bytes()
    assert Path("out/final.mat").read_bytes() == (tiny_system / "exp/tri2/final.mat").read_bytes()
    assert (
        not list(Path("out/log").glob("align*")) and likelihoods("out")[1] > likelihoods("out")[0]
    )


def test_monophones_take_their_scripts_options(cli):
    options = ["--norm-vars", "true", "--num-iters", 3, "--careful", "false"]
    for name, beam in (("a", "--regular-beam"), ("b", "--beam"), ("c", "--initial-beam")):
        cli("steps/train_mono.sh", *options, beam, 1, "data", "lang", name)
    assert Path("a/cmvn_opts").read_text() == "--norm-vars=true\n"
    a, b, c = (Path(name, "final.mdl").read_bytes() for name in "abc")
    assert a == b != c


@pytest.mark.parametrize(
    "option",
    [("--phone-map", "x"), ("--exit-stage", 0), ("--tree-stats-opts", "x"), ("--stage", 9)],
)
def test_what_cannot_be_honoured_is_refused_by_name(cli, option):
    Path("out").mkdir()
    Path("out/9.mdl").touch()
    arguments = [10, 20, "data", "lang", "ali", "out"]
    assert option[0] in cli("steps/train_sat.sh", *option, *arguments, status=1).err


def test_given_graphs_are_used(cli):
    keys = [line.split()[0] for line in Path("data/text").read_text().splitlines()]
    Path("data/text").write_text("".join(f"{key} YES\n" for key in keys))
    cli("align", "--nj", 1, "--use-graphs", "true", "data", "lang", "ali", "reused")
    np.testing.assert_equal(alignments("reused"), alignments("ali"))
    for file in Path("ali").glob("fsts.*"):
        file.unlink()
    words = ["--use-graphs", "true", "data", "lang", "ali", "x"]
    assert "no fsts.1.gz" in cli("align", *words, status=1).err


def test_careful_alignment_notices_speech_after_the_transcript(cli):
    features = dict(read_table("scp:data/feats.scp", MATRIX))
    twice = max(features, key=lambda key: len(features[key]))
    with table_writer("ark,scp:new.ark,data/feats.scp", MATRIX) as write:
        for key, matrix in features.items():
            write(key, np.vstack([matrix, matrix]) if key == twice else matrix)
    for careful in ("false", "true"):
        cli("align", "--careful", careful, "data", "lang", "ali", careful)
    plain, careful = alignments("false"), alignments("true")
    assert plain.keys() - careful.keys() == {twice}
    np.testing.assert_equal(careful, {key: plain[key] for key in careful})
