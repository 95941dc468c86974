"""A step destroys nothing that it did not write. The inputs are the tiny recipe of a release."""

import os
import shutil
from pathlib import Path

import pytest

from tests.released.conftest import tiny_recipe  # noqa: F401

pytestmark = pytest.mark.usefixtures("tiny_recipe")


def contents(*folders):
    files = (path for folder in folders for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files}


def plant(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("mine\n")
    return lambda: all(Path(name).read_text() == "mine\n" for name in names)


def test_textgrids_that_are_not_as_written_are_kept(cli):
    is_intact = plant("out/textgrids/by_hand.TextGrid")
    command = ("align", "data", "lang", "mono", "out")
    cli(*command, "--textgrids")
    cli(*command, "--textgrids", "--boost-silence=3")
    assert not Path("out/textgrids/.backup").exists()
    plant("out/textgrids/ann-0.TextGrid")
    assert "ann-0.TextGrid to out/textgrids/.backup" in cli(*command, "--textgrids").err
    assert Path("out/textgrids/.backup/ann-0.TextGrid").read_text() == "mine\n"
    is_corrected = plant("out/textgrids/bob-0.TextGrid")
    cli(*command)
    assert is_intact() and is_corrected() and len(list(Path("out").glob("*/*.TextGrid"))) == 2


def test_scoring_removes_only_scores(cli):
    names = ("wer_2024_notes", "scoring_kaldi/best_cer", "scoring_kaldi/penalty_0.0/7.chars.txt")
    is_intact = plant(*(f"mono/decode/{name}" for name in names))
    has_own_score = plant("mono/decode/wer_9")
    cli("score", "--word-ins-penalty=0.0,-1", "data", "graph", "mono/decode")
    cli("score", "--min-lmwt=8", "--word-ins-penalty=0.0", "data", "graph", "mono/decode")
    assert has_own_score() and not list(Path("mono/decode").rglob("*_-1"))
    assert not Path("mono/decode/scoring_kaldi/penalty_0.0/7.txt").exists()
    cli("decode", "--skip-scoring", "graph", "data", "mono/decode")
    assert is_intact()
    assert [path.name for path in Path("mono/decode").rglob("*wer*")] == ["wer_2024_notes"]


@pytest.mark.parametrize("command", ["prepare-lang dict AB tmp", "format-lm lang lm.arpa"])
def test_a_lang_keeps_other_files_but_not_stale_lists(cli, command):
    is_intact = plant("lang_lm/phones/my_questions.txt", "lang_lm/phones/old/sets.txt")
    plant("lang_lm/phones/output_symbols.int")
    cli(*command.split(), "lang_lm")
    assert is_intact() and not Path("lang_lm/phones/output_symbols.int").exists()


@pytest.mark.parametrize("links", ["files", "folders"])
@pytest.mark.parametrize(
    ("source", "command"),
    [
        ("lang_lm", "prepare-lang --position-dependent-phones=false dict BC tmp"),
        ("lang_lm", "format-lm --kind=word-loop htk/model/lang htk/dict"),
        ("graph", "mkgraph --dynamic --remove-oov htk/model/lang htk/model"),
        ("dynamic", "mkgraph --dynamic htk/model/lang htk/model"),
        ("htk/model", "train mono --nj 2 --num-iters 2 data lang"),
        ("aligned", "align data lang bmm"),
    ],
)
def test_the_files_behind_links_stay(cli, source, command, links):
    before = contents(source)
    if links == "files":
        shutil.copytree(Path(source).resolve(), "out", copy_function=os.symlink)
    else:
        Path("out").mkdir()
        for path in Path(source).iterdir():
            if path.name != "log":
                Path("out", path.name).symlink_to(path.resolve())
    cli(*command.split(), "out")
    assert contents(source) == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("align data lang aligned mono", "holds a trained model"),
        ("train mono data lang audio", "holds data"),
        ("decode --model mono/final.mdl graph data aligned", "holds alignments"),
        ("spot --keywords keywords --lexicon dict/lexicon.txt mono data graph", "holds a graph"),
        ("prepare-lang dict AB tmp mono", "holds a model"),
        ("prepare-lang dict/lexicon.txt AB dict lang2", "holds a dictionary"),
        ("format-lm lang lm.arpa graph", "holds a graph"),
        ("mkgraph lang_lm mono htk/model/lang", "holds a lang"),
        ("mkgraph --dynamic lang mono htk/model", "holds a model"),
        ("train-lm sentences sentences", "would replace its input"),
        ("train-lm data data/text", "would replace its input"),
        ("compile-lm lm.arpa ./lm.arpa", "would replace its input"),
        ("gramgen lang lm.arpa lm.arpa", "would replace its input"),
        ("lexgen dict/lexicon.txt lang2 dict/lexicon.txt", "would replace its input"),
        ("transcribe --output wav/di-0.wav mono graph wav/di-0.wav", "would replace its input"),
    ],
)
def test_a_mistaken_output_is_refused(cli, command, message):
    before = contents(".")
    assert message in cli(*command.split(), status=1).err
    assert contents(".").items() >= before.items()


def test_a_source_that_links_into_the_output_is_not_emptied(cli):
    shutil.copytree(Path("aligned").resolve(), "linked", copy_function=os.symlink)
    before = Path("aligned/final.mdl").read_bytes()
    assert "is a link into" in cli("align", "data", "lang", "linked", "aligned", status=1).err
    assert Path("aligned/final.mdl").read_bytes() == before


def test_a_networks_tokens_stay_beside_another_graph(cli):
    is_intact = plant("network/tokens.txt")
    cli("mkgraph", "lang_lm", "mono", "network")
    assert is_intact()


def test_a_models_own_conf_is_backed_up(cli):
    is_intact = plant("out/conf/online.conf")
    Path("out/conf/fbank.conf").write_text("--num-mel-bins=40 # Mine.\n")
    cli("align", "data", "lang", "mono", "out")
    assert is_intact() and "Mine" in Path("out/.backup/fbank.conf").read_text()
