"""gramgen, lexgen, cdgen and build-wfst on AN4, against mkgraph and OpenFst."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from kjuicer.fst.editing import linear_fst
from kjuicer.fst.files import read_fst
from kjuicer.fst.operations import compose
from kjuicer.graph.lang import Lang
from kjuicer.hmm.tree import Split, Tree
from tests.conftest import require
from tests.fst.paths import outputs_of, random_path
from tests.steps.decoding import subset

LM = "data/train.3g.arpa"


def assert_equivalent(first, second, rounds=4):
    first, second = read_fst(f"{first}/HCLG.fst"), read_fst(f"{second}/HCLG.fst")
    rng = np.random.default_rng(0)
    for fst in [first, second] * rounds:
        labels, _ = random_path(fst, rng, 80)
        assert outputs_of(first, labels) == approx(outputs_of(second, labels), abs=0.05)


@pytest.mark.parametrize(
    ("system", "lang", "suffix"),
    [("mono", "lang_tg", "fsm"), ("tri1", "lang", "fst"), ("chain", "lang_chain", "fsm")],
)
def test_the_parts_make_mkgraphs_graph(cli, tiny, system, lang, suffix):
    lang, model = f"data/{lang}", f"exp/{system}"
    cli("gramgen", lang, LM if system == "mono" else "data/train.1g.arpa", f"G.{suffix}")
    cli("lexgen", lang, f"L.{suffix}")
    cli("cdgen", lang, model, f"C.{suffix}")
    cli("mkgraph", lang, model, "plain")
    parts = [f"--grammar=G.{suffix}", f"--lexicon=L.{suffix}", f"--context=C.{suffix}"]
    cli("build-wfst", *parts, lang, model, "parts")
    assert_equivalent("plain", "parts")
    assert read_fst("parts/HCLG.fst").num_arcs < 1.1 * read_fst("plain/HCLG.fst").num_arcs


def test_a_phonology_that_changes_nothing_gives_mkgraphs_graph(cli, tiny):
    Path("P.fsm").write_text("0 0 <other> <other>\n0\n")
    cli("mkgraph", "data/lang_tg", "exp/tri1", "plain")
    cli("build-wfst", "--phonology=P.fsm", "data/lang_tg", "exp/tri1", "same")
    assert_equivalent("plain", "same")


def test_a_network_comes_back_through_openfst(cli, tiny):
    require(shutil.which("fstcompile"), "needs OpenFst's programs")
    cli("build-wfst", "--save-network=N.fsm", "data/lang", "exp/tri1", "saved")
    tables = ["--isymbols=N.fsm.insyms", "--osymbols=N.fsm.outsyms"]
    subprocess.run(["fstcompile", *tables, "--keep_isymbols", "N.fsm", "N.fst"], check=True)
    subprocess.run(["fstcompile", *tables, "N.fsm", "bare.fst"], check=True)
    subprocess.run(["fstprint", "bare.fst", "numbers.fsm"], check=True)
    shutil.copyfile("N.fsm.insyms", "numbers.fsm.insyms")
    for name in ("N.fsm", "N.fst", "numbers.fsm"):
        cli("build-wfst", "--network", name, "data/lang", "exp/tri1", "back")
        assert_equivalent("exp/tri1/graph", "back", rounds=3)


def decoded(cli, graph):
    if not Path("data/few").exists():
        subset("data/test", "data/few", 2, 3)
    cli("decode", "--nj=1", "--skip-scoring", graph, "data/few", "exp/tri1/few")
    rows = cli("export-paths", "--format=ctm", "--lmwt=12", graph, "exp/tri1/few").out.splitlines()
    return [row.split()[:5] for row in rows]


def test_a_phonology_mends_a_lexicon_that_is_not_what_is_said(cli, tiny):
    """The lexicon has a phone with no model, and a silent one at the end of each word."""
    lines = Path("data/local/dict/lexicon.txt").read_text().splitlines()
    rows = [line.split() for line in lines]
    rows = [[word, *("TT" if p == "T" else p for p in phones), "MUTE"] for word, *phones in rows]
    Path("odd.txt").write_text("".join(" ".join(row) + "\n" for row in rows))
    cli("lexgen", "odd.txt", "odd", "L.fsm")
    rest = ("data/lang", "exp/tri1", "mended")
    assert "has no model" in cli("build-wfst", "--lexicon=L.fsm", *rest, status=1).err
    Path("P.fsm").write_text("0 0 <other> <other>\n0 0 T TT\n0 0 <eps> MUTE\n0\n")
    cli("build-wfst", "--lexicon=L.fsm", "--phonology=P.fsm", *rest)
    assert_equivalent("exp/tri1/graph", "mended")
    expected, found = decoded(cli, "exp/tri1/graph"), decoded(cli, "mended")
    assert len(expected) > 20
    assert str(found).replace("'OH'", "'O'") == str(expected).replace("'OH'", "'O'")


def test_a_replaced_lexicon_and_grammar_can_bring_a_new_word(cli, tiny):
    lexicon = Path("data/local/dict/lexicon.txt").read_text()
    Path("lexicon.txt").write_text(lexicon.replace("RUBOUT", "DELETE"))
    cli("lexgen", "lexicon.txt", "other", "L.fsm")
    cli("gramgen", "--kind=word-loop", "other", "lexicon.txt", "G.fsm")
    rest = ("--grammar=G.fsm", "data/lang", "exp/tri1", "renamed")
    assert "'DELETE' is not in" in cli("build-wfst", *rest, status=1).err
    cli("build-wfst", "--lexicon=L.fsm", *rest)
    assert decoded(cli, "renamed")[0] == ["eve-00", "1", "0.180", "0.570", "DELETE"]


def test_a_silence_word_does_not_shift_the_times(cli, tiny):
    lexicon = "data/local/dict/lexicon.txt"
    cli("gramgen", "--kind=word-loop", "--silence-word=<UNK>", "data/lang", lexicon, "G.fsm")
    cli("build-wfst", "--grammar=G.fsm", "data/lang", "exp/tri1", "framed")
    assert decoded(cli, "framed")[0] == ["eve-00", "1", "0.180", "0.570", "RUBOUT"]


def test_c_leaves_out_the_contexts_that_a_tree_lacks(cli, tiny):
    lang, mono = Lang("data/lang"), Tree.load("exp/mono/tree")
    after = frozenset(lang.phones.id(f"Z_{mark}") for mark in "BS")
    Path("exp/mono/tree").unlink()
    Tree(2, 0, Split(1, after, None, mono.root)).save("exp/mono/tree")
    assert "C leaves them out" in cli("cdgen", "data/lang", "exp/mono", "C.fst").err
    cli("build-wfst", "--context=C.fst", "data/lang", "exp/mono", "partial")
    graph, (zero, one) = read_fst("partial/HCLG.fst"), lang.word_ids(["ZERO", "ONE"])
    for words, is_kept in (([zero, one], True), ([one, zero], False)):
        assert (compose(graph, linear_fst(words)).start >= 0) == is_kept


def test_a_trained_model_is_never_replaced(cli, tiny):
    phones = Path("data/local/dict/nonsilence_phones.txt").read_text()
    Path("phones").write_text(phones + "SIL\n")
    error = cli("cdgen", "--phone-list=phones", "data/lang", "exp/mono", "C.fsm", status=1).err
    assert "is a trained model" in error
