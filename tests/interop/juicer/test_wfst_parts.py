"""The Juicer tools on a lexicon small enough to check against their definition."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from kjuicer.fst.editing import with_field
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.networks import read_network
from kjuicer.fst.operations import compose
from kjuicer.graph.lang import Lang
from kjuicer.graph.options import GraphOptions
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.interop.juicer.build_wfst import PartOptions, build_wfst
from kjuicer.interop.juicer.phone_hmms import read_phone_list
from tests.fst.paths import outputs_of, random_path
from tests.test_fuzz import fuzz

PHONES = ["sil", "a", "b", "c"]
LEXICON = "A a\nAB a b\nBA b a\nBAH b a\nABBA a b b a\nC c\n"
GRAMMAR = "0 0 A A 1\n0 1 AB AB 2\n1 0 <eps> <eps> 0.5\n1 1 BA BA\n0 0 BAH BAH 3\n1 0 C C\n"
GRAMMAR += "0 0 ABBA ABBA 1.5\n0 0.25\n"
BUILD = ("--grammar=G.fsm", "lang", "model", "graph")


def prepare(cli, *flags):
    cli("lexgen", "--phone-list=phones", *flags, "lexicon", "lang", "L.fsm")
    cli("cdgen", "--phone-list=phones", "--states-per-phone=1", "lang", "model", "C.fsm")


@pytest.fixture(autouse=True)
def files(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"phones": "\n".join(PHONES), "lexicon": LEXICON, "G.fsm": GRAMMAR}.items():
        Path(name).write_text(text)
    prepare(cli)


def heard_graph():
    """The graph from classes, numbered from 1, to words. Each phone lasts one frame."""
    fst, model = read_fst("graph/HCLG.fst"), TransitionModel.load("model/final.mdl")
    kept = ~model.is_self_loop[fst.arcs["ilabel"]]
    fst = Fst.from_arrays(fst.start, fst.finals, fst.sources[kept], fst.arcs[kept])
    return with_field(fst, "ilabel", model.pdf[fst.arcs["ilabel"]] + 1)


def sentences(phones):
    words = Lang("graph").words
    found = outputs_of(heard_graph(), [PHONES.index(phone) + 1 for phone in phones.split()])
    return {" ".join(map(words.symbol, ids)) for ids in found}


def random_rules(rng):
    """Arcs over the phones' numbers. Only b is deleted, so each word keeps a phone."""
    arcs = [(state, int(rng.integers(2)), p, p) for state in (0, 1) for p in (1, 2, 3, 4)]
    arcs += [(*rng.integers(2, size=2), *rng.integers(2, 5, size=2)) for _ in range(3)]
    arcs += [(*rng.integers(2, size=2), 0, 3), (0, 2, 2, 2), (2, 1, rng.integers(2, 5), 0)]
    return [(*map(int, arc), int(rng.integers(8)) / 4) for arc in arcs]


@pytest.mark.parametrize("seed", range(8))
def test_the_graph_is_p_composed_with_l_and_g(cli, seed):
    rng, names = np.random.default_rng(seed), ["<eps>", *PHONES]
    arcs = random_rules(rng)
    lines = [f"{s} {t} {names[i]} {names[o]} {weight}\n" for s, t, i, o, weight in arcs]
    Path("P.fsm").write_text("".join(lines) + "0\n1 0.5\n")
    prepare(cli, "--position-dependent-phones=false")
    lang = Lang("lang")
    grammar = read_fst("G.fsm", lang.words, lang.words)
    expected = compose(Fst.from_arcs(arcs, {0: 0, 1: 0.5}), compose(lang.lexicon, grammar))
    if seed % 3:
        prepare(cli)
    flags = ["--context=C.fsm"] * (seed % 2) + [f"--optimize={'none' if seed > 5 else 'all'}"]
    cli("build-wfst", "--phonology=P.fsm", "--self-loop-scale=0", *flags, *BUILD)
    found = heard_graph()
    for fst in [expected, found] * 8:
        phones, _ = random_path(fst, rng, 8)
        assert outputs_of(found, phones) == approx(outputs_of(expected, phones), abs=0.02)


def test_a_rule_for_the_ends_of_words(cli):
    Path("P.fsm").write_text(
        "0 0 <other> <other>\n0 0 b b\n0 0 <wb> <wb>\n0 1 <eps> b\n1 0 <wb> <wb>\n0\n"
    )
    cli("build-wfst", "--phonology=P.fsm", *BUILD)
    assert sentences("a") == {"A", "AB"}
    assert sentences("a b a") == {"AB A", "AB AB", "A BAH", "AB BA", "AB BAH"}


def test_a_word_cannot_lose_all_its_phones(cli):
    Path("P.fsm").write_text("0 0 <other> <other>\n0 0 a a\n0 0 <eps> a\n0\n")
    cli("build-wfst", "--phonology=P.fsm", *BUILD)
    assert sentences("b") == {"AB", "BAH"}


def test_words_that_the_rules_lose_are_reported(cli):
    Path("P.fsm").write_text("0 0 a a\n0 0 b b\n0 0 sil sil\n0\n")
    log = cli("build-wfst", "--phonology=P.fsm", *BUILD).err
    assert "no arc outputs c," in log
    assert "P.fsm: 1 words have no path through it: C" in log


def test_rules_may_name_marked_phones(cli):
    Path("P.fsm").write_text("0 0 <other> <other>\n0 0 c_E b_E\n0\n")
    cli("build-wfst", "--phonology=P.fsm", *BUILD)
    assert (sentences("a c"), sentences("a b"), sentences("b a")) == ({"AB"}, set(), {"BAH"})


def test_a_lexicon_written_by_hand_lets_the_grammar_back_off(cli):
    Path("mine.fsm").write_text("0 0 a_S A\n0 1 c_B AB\n1 0 b_E <eps>\n0\n")
    assert "no pronunciation" in cli("build-wfst", "--lexicon=mine.fsm", *BUILD).err
    assert sentences("c b a") == {"AB A"}


def test_an_edited_context_transducer_counts(cli):
    Path("C.fsm").write_text(Path("C.fsm").read_text().replace("b_E/2", "c_E/3"))
    cli("build-wfst", "--context=C.fsm", *BUILD)
    assert (sentences("a c"), sentences("a b")) == ({"AB"}, set())


def test_a_transducer_on_standard_output(cli):
    assert cli("lexgen", "lang", "-").out == Path("L.fsm").read_text()
    assert list(Path().glob("-*")) == []


def test_words_that_are_numbers(cli):
    Path("lexicon").write_text("3 0.5 a\n1 1 b\n3 0.5 c\n")
    prepare(cli, "--pron-probs")
    Path("G.fsm").write_text("0 1 3 3\n1 2 1 1\n2\n")
    cli("build-wfst", *BUILD)
    assert sentences("c b") == {"3 1"}


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("phonology", "0 0 a a\n0 0 x b\n0\n", "bad:2: the phone 'x' has no model"),
        ("phonology", "0 0 a a\n0 0 #1 #1\n0\n", "bad:2: '#1' passes by itself"),
        ("phonology", "0 0 a <other>\n0\n", "bad:1: <other> must be both"),
        ("phonology", "0 0 a_B a_B\n0 0 <wb> <wb>\n0\n", "bad:2: <wb> needs"),
        ("phonology", "0 0 a a\n", "bad: no path leads to a final state"),
        ("phonology", "0 1 c c\n1\n", "bad: the graph is empty"),
        ("grammar", "0 1 A A\n1 2 Z Z\n2\n", "bad:2: 'Z' is not in"),
        ("grammar", "0 1 A A much\n1\n", "bad:1: expected a number"),
        ("lexicon", "0 0 a_S A\n0 0 x C\n0\n", "bad:2: the phone 'x' has no model"),
        ("lexicon", "0 0 a_S A\n0 0 a_S BAH\n0\n", "disambiguation symbols"),
        ("context", "0 0 a_S/1 a_S\n0\n", "has no model in bad"),
        ("network", "0 1 a_S/2 A\n1\n", "bad:1: 'a_S/2' is no model: state 0"),
        ("network", "0 1 a_S A\n1\n", "bad:1: 'a_S' is no model"),
        ("network", "0 1 1 1\n1\n", "its labels have no names"),
    ],
)
def test_bad_transducers_are_named(cli, option, text, message):
    Path("bad").write_text(text)
    rest = BUILD[option in ("grammar", "network") :]
    assert message in cli("build-wfst", f"--{option}=bad", *rest, status=1).err
    assert not Path("graph").exists()


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("lexicon", "A a\nX x\n", "lexicon:2: phone 'x' is not in phones"),
        ("lexicon", "A a 0.5\n", "lexicon:1: '0.5' is a number"),
        ("phones", "a\nb\nc\n", "name one with --silence-phones"),
        ("phones", "sil\na\nb\nc\na\n", "phones:5: phone 'a' is listed twice"),
    ],
)
def test_bad_lexicons_are_named(cli, file, text, message):
    Path(file).write_text(text)
    assert message in cli("lexgen", "--phone-list=phones", "lexicon", "new", "L", status=1).err


@pytest.mark.parametrize(
    ("phones", "message"), [("sil a b", "lacks the phone 'c'"), ("sil a b c d", "'d' is no phone")]
)
def test_the_phone_list_must_be_the_langs(cli, phones, message):
    Path("phones").write_text(phones.replace(" ", "\n"))
    assert message in cli("cdgen", "--phone-list=phones", "lang", "new", "C", status=1).err


def test_a_context_transducer_that_is_too_large_is_refused(cli, monkeypatch):
    monkeypatch.setattr("kjuicer.interop.juicer.wfst_parts.MAX_CONTEXTS", 10)
    assert "without --context" in cli("cdgen", "lang", "model", "C", status=1).err


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ("phonology", "0 0 <other> <other>\n0 0 <wb> <wb>\n0 1 <eps> b 2\n1 0 a b\n0\n"),
        ("network", "0 1 a_B/1 AB 1\n1 0 b_E/2 <eps>\n0 0 #0 <eps> 2\n0 1\n"),
    ],
)
def test_fuzz_builds(option, text):
    def build(path):
        grammar = None if option == "network" else "G.fsm"
        parts = PartOptions(**{option: str(path)}, grammar=grammar)
        build_wfst(*map(Path, BUILD[1:]), parts, GraphOptions(max_states=10_000))

    Path("part").write_text(text)
    fuzz(Path("part"), build)


@pytest.mark.parametrize("name", ["L.fsm", "L.fsm.insyms", "L.fst", "numbers", "phones"])
def test_fuzz_files(cli, name):
    cli("lexgen", "lang", "L.fst")
    Path("numbers").write_text("0 1 2 3 0.5\n1 0 0 1\n1\n")
    lang = Lang("lang")

    def read(path):
        network = read_network(Path(str(path).removesuffix(".insyms")), lang.phones, lang.words)
        network.numbered(lang.phones, lang.words)

    fuzz(Path(name), read_phone_list if name == "phones" else read)
