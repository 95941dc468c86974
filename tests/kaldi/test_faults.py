"""Faults that were found beside Kaldi and Juicer, and that need neither to test."""

import fcntl
import json
import os
import threading
from pathlib import Path

import pytest

from kjuicer import read_lattices
from kjuicer.data.ctm import read_ctm
from kjuicer.data.storage import Segment
from kjuicer.errors import KjuicerError
from kjuicer.fst.networks import read_network
from kjuicer.interop.kaldi.linking import link_recipe, unlink_recipe
from kjuicer.interop.kaldi.survey import Survey
from kjuicer.io.codecs import INTEGERS, TOKENS
from kjuicer.io.table import read_table
from kjuicer.lattice.decode_dir import has_exact_backoff


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("codec", "content", "message"),
    [
        (TOKENS, b"a X\na X\nb Y\n", "already on line 1"),
        (TOKENS, b"a X\nb caf\xe9\nc Y\n", "--encoding|KJUICER_ENCODING|encoding"),
        (INTEGERS, b"a 1\ncaf\xe9 2\nc 3\n", "the key"),
    ],
)
def test_p_ends_no_table_that_kaldi_reads_to_its_end(scratch, codec, content, message):
    Path("table").write_bytes(content)
    with pytest.raises(KjuicerError, match=message):
        list(read_table("ark,p:table", codec))


def test_a_ctm_may_name_files_and_channels(scratch):
    write({"data/reco2file_and_channel": "left call A\nright call B\n"})
    write({"ctm": "call A 1 1 ONE\ncall B 1 1 TWO\nleft 1 3 1 THREE\n"})
    segments = {"l": Segment("left", 0.5, 5), "r": Segment("right", 0, 5)}
    found = read_ctm("ctm", segments, Path("data"))
    starts = {key: [word.start for word in words] for key, words in found.items()}
    assert starts == {"l": [0.5, 2.5], "r": [1]}


def test_juicers_tables_name_the_numbers_of_an_fsm(scratch):
    write({"g.fsm": "0 1 3 1\n1\n", "g.insyms": "<eps> 0\nAB 3\n", "g.outsyms": "<eps> 0\nBA 1\n"})
    network = read_network(Path("g.fsm"))
    assert (network.symbols("ilabel"), network.symbols("olabel")) == (["AB"], ["BA"])


def test_juicers_priors_are_probabilities_of_pronunciations(scratch, cli):
    write({"juicer": "AB(0.7) a b\nAB(.3) a a b\nBA(1) b a\n", "phones": "sil\na\nb\n"})
    write({"kaldi": "AB 0.7 a b\nAB 0.3 a a b\nBA 1 b a\n", "bad": "AB(1.5) a b\n"})
    cli("lexgen", "--phone-list=phones", "juicer", "one", "one.fsm")
    cli("lexgen", "--phone-list=phones", "--pron-probs", "kaldi", "two", "two.fsm")
    assert Path("one.fsm").read_text() == Path("two.fsm").read_text()
    assert "at most 1" in cli("lexgen", "--phone-list=phones", "bad", "x", "y", status=1).err


def test_a_survey_follows_any_folder_and_programs_in_variables(scratch):
    write({"run.sh": "rnnlm/fit.sh\nlocal/graphs.sh\n", "rnnlm/fit.sh": "rnnlm-train a b\n"})
    write({"local/graphs.sh": 'part=train-clean-5\ntool="compile-train-graphs"\n$tool $part x\n'})
    assert Survey(Path(), "").missing_below("run.sh") == ["rnnlm-train", "compile-train-graphs"]


@pytest.mark.parametrize("work", [lambda recipe: link_recipe(recipe, []), unlink_recipe])
def test_linking_waits_for_another_run(scratch, work):
    write({"r/path.sh": "mine", "r/steps/a.sh": "", "r/utils/parse_options.sh": ""})
    link_recipe(Path("r"), ["gmm-info"])
    other_run = os.open("r", os.O_RDONLY)
    fcntl.flock(other_run, fcntl.LOCK_EX)
    thread = threading.Thread(target=work, args=[Path("r")])
    thread.start()
    thread.join(0.3)
    has_waited = Path("r/.kjuicer/bin/gmm-info").exists()
    os.close(other_run)
    thread.join()
    assert has_waited and not Path("r/.kjuicer/bin/gmm-info").exists()


def graph_costs(folder):
    lattices = read_lattices(Path(folder, "lat.1.gz"))
    return {key: lattice.best_path(0.1).graph_cost for key, lattice in lattices}


def test_rescoring_takes_out_the_costs_that_the_search_put_in(recipe, cli):
    """In this trigram, backing off is often cheaper than an n-gram that is there."""
    common = ("--nj=1", "--skip-scoring")
    cli("mkgraph", "--dynamic", "data/lang", "exp/tri1", "dynamic")
    cli("decode", *common, "--lm=data/lang_tg/G.fst", "dynamic", "data/test", "exp/tri1/fly")
    for name, flags in {
        "a": [],
        "b": ["--old-lm-exact=true"],
        "c": ["--old-lm-exact=false"],
    }.items():
        cli("lmrescore", common[1], *flags, "data/lang_tg", "data/lang", "-", "exp/tri1/fly", name)
    assert graph_costs("a") == graph_costs("b") != pytest.approx(graph_costs("c"), abs=0.1)


def test_a_decode_directory_says_how_it_was_made(tiny, cli):
    static, langs = Path("exp/tri1/decode_test"), ("data/lang", "data/lang", "data/test")
    assert has_exact_backoff(static) is False
    for mode, is_exact in ((1, False), (4, True)):
        cli("lmrescore", "--skip-scoring", f"--mode={mode}", *langs, static, "new")
        assert has_exact_backoff(Path("new")) is is_exact
    with open("new/lat.1.gz", "ab") as replaced:
        replaced.write(b"by Kaldi's script")
    assert has_exact_backoff(Path("new")) is None
    for text, message in ((json.dumps({"version": 2}), "upgrade"), ("[", "damaged")):
        (static / "lattices.json").write_text(text)
        assert message in cli("lmrescore", *langs, static, "new", status=1).err
