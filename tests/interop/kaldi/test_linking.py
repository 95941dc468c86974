"""link-recipe, on a small recipe laid out like Kaldi's."""

import os
import subprocess
from importlib import import_module
from pathlib import Path

import pytest

from kjuicer.cli.command_line import parse
from kjuicer.cli.scripts import as_step
from kjuicer.interop.kaldi import linking
from kjuicer.interop.kaldi.scripts import SCRIPTS
from kjuicer.jobs.runner import JobOptions
from kjuicer.steps.lmrescore import RescoreOptions
from tests.steps.decoding import subset

CHECKOUT = {
    "egs/base/steps/decode.sh": "gmm-latgen-faster --beam=13 x",
    "egs/base/steps/nnet3/train.sh": "nnet3-init a b 2>init.log | cat\ntouch went_on",
    "egs/base/steps/nnet3/prepare.sh": ". ./path.sh\n# Not; gmm-est x\nsteps/nnet3/train.sh",
    "egs/base/utils/parse_options.sh": "true",
    "egs/base/utils/dim.sh": 'echo "see gmm-copy x" >&2\nfeat-to-dim "scp:$1/feats.scp" -',
    "egs/base/utils/run.pl": 'echo "run.pl $*"',
    "egs/base/utils/queue.pl": "qsub",
    "egs/toy/s5/path.sh": "[ -d ../../../src ] || exit 1\nexport OWN=kept",
    "egs/toy/s5/run.sh": """. ./path.sh
set -e
utils/dim.sh data > dim
steps/decode.sh --nj 2 --cmd "queue.pl --mem 2G" exp/graph data exp/decode
steps/nnet3/prepare.sh""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    root = tmp_path / "a checkout"
    for name, text in CHECKOUT.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (root / name).chmod(0o755)
    monkeypatch.chdir(root / "egs/toy/s5")
    for name in ("steps", "utils"):
        Path(name).symlink_to(f"../../base/{name}")
    Path("local").mkdir()
    Path("local/score.sh").symlink_to("../steps/score_kaldi.sh")
    return root


def contents(root):
    paths = [Path(top, name) for top, folders, files in os.walk(root) for name in folders + files]
    return {
        path: (
            path.lstat().st_mode,
            os.readlink(path) if path.is_symlink() else path.is_file() and path.read_bytes(),
        )
        for path in paths
    }


def shell(command, program="bash"):
    return subprocess.run([program, "-c", command], capture_output=True, text=True)


def test_a_linked_recipe_runs_until_it_needs_kaldi(toy, cli, tiny_system, monkeypatch):
    subset(tiny_system / "data/test", "data", 2, 1)
    for name in ("data/feats.scp", "data/cmvn.scp"):
        Path(name).write_text(Path(name).read_text().replace(" data/", f" {tiny_system}/data/"))
    Path("exp").mkdir()
    for name in ("graph", "final.mdl"):
        Path("exp", name).symlink_to(tiny_system / "exp/tri1" / name)
    rows = dict(line.split(maxsplit=1) for line in cli("link-recipe", ".").out.splitlines())
    assert rows == {
        "run.sh": "runs as it is",
        "utils/dim.sh": "runs as it is",
        "steps/decode.sh": "kjuicer decode",
        "steps/nnet3/prepare.sh": "needs Kaldi's nnet3-init",
        "local/score.sh": "runs as it is",
    }
    monkeypatch.setenv("PATH", os.defpath)
    done = shell("./run.sh")
    assert Path("dim").read_text() == "13\n"
    assert Path("exp/decode/scoring_kaldi/best_wer").read_text() in done.stdout
    assert done.returncode != 0 and not Path("went_on").exists()
    assert "nnet3-init: command not found" in done.stderr
    assert shell("utils/queue.pl --mem 2G x").stdout == "run.pl --mem 2G x\n"


@pytest.mark.parametrize("program", ["sh", "bash"])
def test_the_recipes_own_path_sh_counts_if_it_runs(toy, cli, program):
    cli("link-recipe", ".")
    command = 'set -eu; . ./path.sh; echo "${OWN:-}"; command -v fstisstochastic'
    found = f"{Path.cwd()}/.kjuicer/bin/fstisstochastic\n"
    assert shell(command, program).stdout == f"\n{found}"
    (toy / "src").mkdir()
    assert shell(command, program).stdout == f"kept\n{found}"


@pytest.mark.parametrize("layout", ["links", "folders", "no path.sh"])
def test_linking_twice_and_undoing(toy, cli, layout):
    if layout == "folders":
        for name in ("steps", "utils"):
            Path(name).unlink()
            (toy / "egs/base" / name).rename(name)
    if layout == "no path.sh":
        Path("path.sh").unlink()
    before, base = contents(toy), contents(toy / "egs/base")
    cli("link-recipe", ".")
    linked = contents(toy)
    assert "nnet3-init" in Path("steps/nnet3/train.sh").read_text()
    assert "gmm-latgen-faster" in Path("steps.kaldi/decode.sh").read_text()
    cli("link-recipe", ".")
    assert contents(toy) == linked and contents(toy / "egs/base") == base
    cli("link-recipe", "--undo", ".")
    assert contents(toy) == before


@pytest.mark.parametrize("name", ["steps/mine.sh", "steps/decode.sh", "path.sh"])
def test_a_change_since_linking_is_not_lost(toy, cli, name):
    cli("link-recipe", ".")
    Path(name).write_text("mine")
    before = contents(toy)
    for words in (["--undo", "."], ["."]):
        assert f"{name} is new or has changed" in cli("link-recipe", *words, status=1).err
    assert contents(toy) == before


@pytest.mark.parametrize("error", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_run_that_fails_half_way(toy, cli, monkeypatch, error):
    before, create = contents(toy), linking._create

    def failing(path, entry):
        if path.name == "mkgraph.sh":
            raise error
        create(path, entry)

    monkeypatch.setattr(linking, "_create", failing)
    with pytest.raises(type(error)):
        linking.link_recipe(Path(), [])
    if isinstance(error, KeyboardInterrupt):
        cli("link-recipe", "--undo", ".")
    assert contents(toy) == before


@pytest.mark.parametrize(
    ("spoil", "words", "message"),
    [
        ("true", ["local"], "is not a Kaldi recipe"),
        ("true", ["nowhere"], "no such folder"),
        ("true", ["--undo", "."], "is not linked"),
        ("chmod a-w .", ["."], "is read-only"),
        ("ln -sfn nowhere utils", ["."], "leads nowhere"),
        ("touch steps.kaldi", ["."], "is in the way"),
        ("mkdir .kjuicer; echo [ >.kjuicer/linked.json", ["."], "is damaged"),
    ],
)
def test_bad_folders_are_left_untouched(toy, cli, spoil, words, message):
    subprocess.run(spoil, shell=True, check=True)
    before = contents(toy)
    assert message in cli("link-recipe", *words, status=1).err
    assert contents(toy) == before
    Path().chmod(0o755)


def script_call(*argv):
    name, words, adapt = as_step(argv)
    module = import_module(f"kjuicer.cli.steps.{name.replace('-', '_')}")
    return adapt(parse(words, module.ARGUMENTS, module.OPTIONS))


def test_a_script_supplies_its_own_defaults(tmp_path):
    (tmp_path / "num_jobs").write_text("7\n")
    (tmp_path / "conf").write_text("nj=3\n")
    words = ["steps/train_sat.sh", "1", "2", "data", "lang", str(tmp_path), "out"]
    assert script_call(*words)[JobOptions].nj == 7
    assert script_call(*words, "--config", f"{tmp_path}/conf")[JobOptions].nj == 3
    jobs = script_call(*words, "--cmd", "utils/run.pl --max-jobs-run 1")[JobOptions]
    assert (jobs.cmd, jobs.in_process, jobs.most_at_once) == ("", True, 1)
    assert script_call(*words, "--cmd", "slurm.pl")[JobOptions].cmd == "slurm.pl"
    rescoring = script_call("steps/lmrescore.sh", "old", "new", "data", "in", "out")
    assert rescoring[RescoreOptions].lm == "new/G.fst"


def test_each_script_has_its_step(cli):
    for name, script in SCRIPTS.items():
        usage = cli(name, "--help").out
        assert all(f"--{option.replace('_', '-')}=" in usage for option in script.defaults)
    assert "no step replaces this script" in cli("steps/train_mpe.sh", status=1).err


@pytest.mark.parametrize(
    ("path_sh", "body", "reason"),
    [
        ("exit 1", "true", "path.sh stops it"),
        ("PATH=/usr/bin:/bin", "lattice-best-path a b", "there is no lattice-best-path"),
        ("true", "false", None),
    ],
)
def test_scoring_in_a_recipe_that_is_not_linked(tiny, cli, path_sh, body, reason):
    subset("data/test", "small", 1, 1)
    Path("local").mkdir()
    Path("path.sh").write_text(path_sh)
    Path("local/score.sh").write_text(f"#!/usr/bin/env bash\n. ./path.sh\n{body}\n")
    Path("local/score.sh").chmod(0o755)
    done = cli("decode", "exp/tri1/graph", "small", "exp/tri1/out", status=int(not reason))
    assert (reason or "local/score.sh") in done.err
    assert done.out.startswith("%WER") == bool(reason)


def test_the_cleanup_scripts_keep_what_fits(tiny, cli):
    """An utterance whose text is another's is left out, and the others keep their words."""
    texts = dict(line.split(maxsplit=1) for line in Path("data/test/text").read_text().splitlines())
    wrong = max(texts, key=lambda name: len(texts[name]))
    changed = texts | {wrong: "HELP HELP HELP HELP HELP"}
    Path("data/test/text").write_text("".join(f"{k} {x}\n" for k, x in changed.items()))
    options = ["--nj", "1", "--stage", "0", "--min-segment-duration", "0"]
    clean = ["data/test", "data/lang", "exp/tri1", "work", "clean"]
    cli("steps/cleanup/clean_and_segment_data.sh", *options, *clean)
    long = ["exp/tri1", "data/lang", "data/test", "long", "work"]
    cli("steps/cleanup/segment_long_utterances.sh", *options, *long)
    assert Path("clean/feats.scp").exists()
    for folder in ("clean", "long"):
        kept = [line.split(maxsplit=1) for line in Path(folder, "text").read_text().splitlines()]
        assert len(kept) >= len(texts) // 2
        assert all(name[:-5] != wrong and text in texts[name[:-5]] for name, text in kept)
