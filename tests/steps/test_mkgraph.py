import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import with_field
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.graph.dynamic import DynamicLexicon
from kjuicer.graph.hmm import make_transition_model
from kjuicer.graph.lang import Lang
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from tests.fst.paths import outputs_of, random_path

WIDE = ["--beam", "20", "--lattice-beam", "10"]
CHAIN = ["--acwt", "1.0", "--post-decode-acwt", "10.0"]


def best_wer(path):
    return float(Path(path).read_text().split()[1])


def build(cli, system, *flags):
    lang, scale = ("data/lang_chain", 1.0) if system == "chain" else ("data/lang", 0.1)
    cli("mkgraph", "--self-loop-scale", scale, *flags, lang, f"exp/{system}", "graph")


def sentence_costs(lang_dir, *sentences):
    words, grammar = Lang(lang_dir).words, read_fst(f"{lang_dir}/G.fst")
    found = [outputs_of(grammar, [words.id(word) for word in s.split()]) for s in sentences]
    return [min(costs.values(), default=None) for costs in found]


@pytest.mark.parametrize("system", ["mono", "tri1", "tri3", "chain"])
def test_graph_is_equivalent_to_kaldis_and_no_larger(cli, recipe, system):
    build(cli, system)
    ours, kaldis = read_fst("graph/HCLG.fst"), read_fst(f"exp/{system}/graph/HCLG.fst")
    assert ours.num_arcs <= kaldis.num_arcs
    rng = np.random.default_rng(0)
    for fst in [ours, kaldis] * 15:
        labels, _ = random_path(fst, rng, 100)
        assert outputs_of(ours, labels) == approx(outputs_of(kaldis, labels), abs=0.05)
    theirs = Path(f"exp/{system}/graph")
    for path in theirs.rglob("*"):
        if path.is_file() and path.name not in ("HCLG.fst", "disambig_tid.int"):
            assert ("graph" / path.relative_to(theirs)).read_bytes() == path.read_bytes()
    model = TransitionModel.load(f"exp/{system}/final.mdl")
    made = make_transition_model(Tree.load(f"exp/{system}/tree"), model.topology)
    assert np.array_equal(made.tuples, model.tuples)


@pytest.mark.parametrize("system", ["mono", "tri1", "chain"])
def test_wer_is_kaldis(cli, recipe, system):
    build(cli, system)
    flags, data = (CHAIN, "data/test_hires") if system == "chain" else (WIDE, "data/test")
    cli("decode", "--nj", "1", *flags, "graph", data, f"exp/{system}/ours")
    wer = best_wer(f"exp/{system}/ours/scoring_kaldi/best_wer")
    assert wer == approx(best_wer(f"expected/{system}/decode/best_wer"), abs=0.3)


def test_from_dictionary_and_trigram(cli, recipe, shared):
    cli("prepare-lang", shared / "corpora/an4/dict", "<UNK>", "tmp", "lang")
    cli("format-lm", "--carpa", "lang", "data/train.3g.arpa", "lexicon.txt", "lang tg")
    assert Path("lang tg/G.carpa").stat().st_size == Path("data/lang_tg/G.carpa").stat().st_size
    report = cli("mkgraph", "lang tg", "exp/tri1", "graph").err
    assert all(stage in report for stage in ("LG push", "CLG", "HCLG minimize"))
    cli("decode", "--nj", "1", "graph", "data/test", "exp/tri1/ours")
    assert best_wer("exp/tri1/ours/scoring_kaldi/best_wer") == approx(5.95, abs=0.3)


def test_word_loop(cli, tiny):
    Path("words").write_text("YES 5\nNO\nMAYBE\n<UNK>\n#0\n")
    flags = ["--kind", "word-loop", "--silence-word", "<UNK>"]
    assert "MAYBE" in cli("format-lm", *flags, "data/lang", "words", "loop").err
    costs = sentence_costs("loop", "<UNK> YES NO <UNK>", "YES <UNK>", "<UNK> <UNK>")
    assert costs == [approx(math.log(2 * 3 * 3)), None, None]
    cli("mkgraph", "loop", "exp/tri1", "graph")
    words = Lang("graph").words
    assert set(read_fst("graph/HCLG.fst").arcs["olabel"]) == {0, words.id("YES"), words.id("NO")}


def test_word_pairs(cli, tiny):
    text = "/* a\n comment */\n>SENTENCE-END\n YES\n NO\n>YES\n NO\n>NO\n NO YES\n SENTENCE-END\n"
    Path("pairs").write_text(text)
    command = ["format-lm", "--kind", "word-pair", "data/lang", "pairs", "out"]
    cli(*command)
    costs = sentence_costs("out", "YES NO", "YES", "YES YES NO")
    assert costs == [approx(math.log(2 * 3)), None, None]
    Path("pairs").write_text(text + " GO\n")
    assert "pairs:11: nothing may follow 'GO'" in cli(*command, status=1).err


def test_grammar_that_cannot_be_determinized(cli, tiny):
    arcs = "0 1 YES YES\n0 2 YES YES\n1 1 NO NO 1\n2 2 NO NO 2\n1 3 GO GO\n2 3 STOP STOP\n3\n"
    Path("G.txt").write_text(arcs)
    cli("format-lm", "--kind", "fst", "data/lang", "G.txt", "lang")
    message = cli("mkgraph", "--max-states", "5000", "lang", "exp/tri1", "graph", status=1).err
    assert "LG: determinization does not end" in message and "--optimize none" in message
    assert not Path("graph/HCLG.fst").exists()
    cli("mkgraph", "--optimize", "none", "lang", "exp/tri1", "graph")
    assert Lang("lang").words.id("STOP") in read_fst("graph/HCLG.fst").arcs["olabel"]


def test_back_off_by_plain_epsilons(cli, tiny):
    cli("mkgraph", "data/lang_tg", "exp/mono", "marked")
    grammar = read_fst("data/lang_tg/G.fst")
    write_fst("plain.fst", with_field(grammar, "ilabel", grammar.arcs["olabel"]))
    cli("format-lm", "data/lang", "plain.fst", "lang")
    cli("mkgraph", "lang", "exp/mono", "plain")
    assert read_fst("plain/HCLG.fst").num_arcs == read_fst("marked/HCLG.fst").num_arcs


@pytest.mark.parametrize("name", ["HCLG.fst", "HCL.fst"])
def test_remove_oov(cli, tiny, name):
    cli("format-lm", "--kind", "word-loop", "data/lang", "data/lang/words.txt", "lang")
    for remove in (False, True):
        flags = [f"--remove-oov={remove}", f"--dynamic={name == 'HCL.fst'}"]
        cli("mkgraph", *flags, "lang", "exp/mono", "graph")
        assert (Lang("lang").oov in read_fst(f"graph/{name}").arcs["olabel"]) != remove


def test_dynamic_graph_directory(cli, tiny):
    model = TransitionModel.load("exp/tri1/final.mdl")
    build(cli, "tri1")
    with pytest.raises(KjuicerError, match=r"only after kjuicer.make_graph\(dynamic=True"):
        DynamicLexicon("graph", model)
    Path("data/lang/G.fst").unlink()
    build(cli, "tri1", "--dynamic")
    assert not Path("graph/HCLG.fst").exists()
    graph = read_fst("graph/HCL.fst")
    assert set(graph.arcs["olabel"]) == set(range(Lang("graph").words.id("#0")))
    emitting = graph.arcs["ilabel"] > 0
    pairs = np.column_stack([graph.sources, graph.arcs["ilabel"]])[emitting]
    assert len(np.unique(pairs, axis=0)) > 0.99 * len(pairs)  # All but where homophones part.
    Path("graph/dynamic.json").write_text('{"version": 2}')
    with pytest.raises(KjuicerError, match="newer kjuicer"):
        DynamicLexicon("graph", model)


def test_inputs_that_do_not_fit(cli, tiny):
    def refusal(lang, model):
        return cli("mkgraph", lang, model, "graph", status=1).err

    assert "no words.txt" in refusal("data/test", "exp/tri1")
    Path("exp/mono/phones.txt").write_text("<eps> 0\nX 1\n")
    assert "--phone-symbol-table" in refusal("data/lang", "exp/mono")
    Path("exp/tri2/tree").unlink()
    Path("exp/tri2/tree").symlink_to("../tri1/tree")
    assert "take both from one" in refusal("data/lang", "exp/tri2")
    assert "--self-loop-scale 1.0" in cli("mkgraph", "data/lang_chain", "exp/chain", "g").err
    Path("G.txt").write_text("0 1 <s> <s>\n1 2 YES YES\n2\n")
    cli("format-lm", "--kind", "fst", "data/lang", "G.txt", "lang")
    message = refusal("lang", "exp/tri1")
    assert "no path with one is kept: <s>" in message and "the graph is empty" in message
    Path("lang/G.fst").unlink()
    assert "no G.fst" in refusal("lang", "exp/tri1")
