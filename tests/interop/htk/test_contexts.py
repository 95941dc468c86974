"""Imported systems against HTK's definitions, and the faults in their lists and dictionaries."""

import numpy as np
import pytest
from pytest import approx

from kjuicer import Recognizer
from kjuicer.fst.editing import linear_fst
from kjuicer.graph.context import compose_context
from kjuicer.graph.lang import Lang
from kjuicer.graph.training import TrainingGraphCompiler
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.hmm.tree import Tree
from kjuicer.interop.htk.names import Logical
from kjuicer.search.forced import ForcedSearch
from kjuicer.search.forced_options import AlignOptions
from tests.fst.paths import all_paths
from tests.interop.htk.systems import System

KINDS = {
    "monophone": ((0, 0), False),
    "word-internal": ((1, 1), False),
    "word-internal quinphones": ((2, 2), False),
    "cross-word": ((1, 1), True),
    "cross-word left": ((1, 0), True),
    "cross-word right": ((0, 1), True),
}
SEARCH = {"acoustic_scale": 1.0, "beam": 200.0, "lattice_beam": 0.1}


def make_graph(cli, system, sentences, *options, status=0):
    """For a grammar of just these sentences."""
    lines = []
    for number, words in enumerate(sentences, 1):
        states = [0, *range(10 * number, 10 * number + len(words))]
        lines += [f"{a} {b} {w} {w}" for a, b, w in zip(states, states[1:], words, strict=False)]
        lines.append(states[-1])
    system.write("G.txt", lines)
    model = system.folder / "model"
    cli("format-lm", "--kind=fst", model / "lang", system.folder / "G.txt", "-", model / "lang")
    words = ("mkgraph", "--self-loop-scale=1", *options, model / "lang", model, model / "graph")
    return cli(*words, status=status)


@pytest.mark.parametrize("kind", KINDS)
def test_costs_are_those_of_token_passing(cli, tmp_path, kind):
    system = System(tmp_path, *KINDS[kind])
    assert f"{kind.split()[0]} models" in cli(*system.arguments).err
    outputs = {word: output for word, output, *_ in system.entries}
    sentences = [[word, *system.rng.choice(list(outputs), n % 3)] for n, word in enumerate(outputs)]
    make_graph(cli, system, sentences)
    recognizer = Recognizer(tmp_path / "model", **SEARCH)
    for spoken in sentences[::2]:
        features = system.features(spoken)
        costs = [system.cost(words, features) for words in sentences]
        result = recognizer.recognize(features)
        assert result.lattice.best_path(1.0).cost(1.0) == approx(min(costs), abs=0.02)
        assert result.text.split() == [
            outputs[w] for w in sentences[np.argmin(costs)] if outputs[w]
        ]


@pytest.mark.parametrize("kind", ["word-internal", "cross-word"])
def test_alignments_and_word_times(cli, tmp_path, kind):
    system, words = System(tmp_path, *KINDS[kind], seed=1), ["AB", "UM", "CB", "A"]
    cli(*system.arguments)
    make_graph(cli, system, [words])
    features, lang = system.features(words), Lang(tmp_path / "model/lang")
    result = Recognizer(tmp_path / "model", **SEARCH).recognize(features)
    transitions, gmms = load_gmm_model(tmp_path / "model/final.mdl")
    compiler = TrainingGraphCompiler(lang, Tree.load(tmp_path / "model/tree"), transitions)
    options = AlignOptions(beam=200, scale_opts="--acoustic-scale=1 --self-loop-scale=1")
    ids = ForcedSearch(transitions, gmms, options).best_path(
        compiler.compile(lang.word_ids(words)), features
    )
    assert (
        transitions.pdf[ids].tolist()
        == transitions.pdf[result.lattice.best_path(1.0).alignment].tolist()
    )
    # UM is not output, and its frames go to no other word.
    phones = [(lang.phones.symbol(p), first) for p, first, _ in transitions.split_to_phones(ids)]
    starts = [first for name, first in phones if name[-2:] in ("_B", "_S")]
    assert [round(word.start * 100) for word in result.words] == [starts[0], *starts[2:]]


def test_a_dynamic_graph(cli, tmp_path):
    system = System(tmp_path, *KINDS["cross-word"])
    cli(*system.arguments)
    assert "output symbols" in make_graph(cli, system, [["CB", "C_A", "A"]], "--dynamic").err
    recognizer = Recognizer(tmp_path / "model", lm=tmp_path / "model/lang/G.fst", **SEARCH)
    features = system.features(["CB", "C_A", "A"])
    cost = recognizer.recognize(features).lattice.best_path(1.0).cost(1.0)
    assert cost == approx(system.cost(["CB", "C_A", "A"], features), abs=0.02)


@pytest.mark.parametrize("seed", range(30))
def test_free_phones_keep_their_place(seed):
    """Phones 4 and 5 are free, and 6 is a disambiguation symbol."""
    labels = np.random.default_rng(seed).integers(1, 7, seed % 9).tolist()
    fst, windows = compose_context(linear_fst(labels), 3, 1, [6], [4, 5])
    ((inputs, outputs, _),) = all_paths(fst)
    expected = []
    for place, phone in enumerate(labels):
        left, right = ([p for p in s if p < 4] for s in (labels[:place], labels[place + 1 :]))
        expected += [[[0, *left][-1], phone, [*right, 0][0]]] if phone < 4 else [[0, phone, 0]]
    found = windows[list(inputs)].tolist()
    assert [w for w in found if w[1] > 0] == [w for w in expected if w[1] != 6]
    assert (found.count([-6] * 3), list(outputs)) == (labels.count(6), labels)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("a-b+c", ("b", ("a",), ("c",))),
        ("b+c", ("b", (), ("c",))),
        ("a^b-c+d=e", ("c", ("b", "a"), ("d", "e"))),
        ("+BREATH+", ("+BREATH+", (), ())),
    ],
)
def test_names(name, parts):
    assert Logical.parse(name) == parts


def without(system, name):
    system.write("tiedlist", (f"{a} {b}" for a, b in system.tied.items() if a != name))


def test_a_missing_logical_model_inside_a_word(cli, tmp_path):
    system = System(tmp_path, *KINDS["word-internal"])
    without(system, "a-c+b")
    error = cli(*system.arguments, status=1).err
    assert f"dict:4: 'AB' needs the logical model a-c+b, which is missing from {tmp_path}" in error
    assert not (tmp_path / "model").exists()
    assert "1 pronunciations are left out" in cli(*system.arguments, "--skip-unmodelled").err
    assert "a_B c_I" not in (tmp_path / "model/lang/phones/align_lexicon.txt").read_text()

    cli(*system.arguments, "--monophone-fallback")
    system.models["a-c+b"] = system.models["c"]
    make_graph(cli, system, [["AB"]])
    system.entries = system.entries[3:4]
    features = system.features(["AB"])
    lattice = Recognizer(tmp_path / "model", **SEARCH).recognize(features).lattice
    assert lattice.best_path(1.0).cost(1.0) == approx(system.cost(["AB"], features), abs=0.02)


def test_a_missing_logical_model_across_words(cli, tmp_path):
    system = System(tmp_path, *KINDS["cross-word"])
    without(system, "a-b+b")
    cli(*system.arguments)
    make_graph(cli, system, [["AB", "A"]])
    assert "logical model a-b+b" in make_graph(cli, system, [["AB", "BCA"]], status=1).err


def test_a_dictionary_with_contexts_written_out(cli, tmp_path):
    system = System(tmp_path, *KINDS["word-internal"])
    system.write("dict", ["<s> [] sil", "ACB a+c a-c+b c-b sp", "ACB(2) a+b a-b sp", "'EM b sp"])
    cli(*system.arguments)
    rows = (tmp_path / "model/lang/phones/align_lexicon.txt").read_text().splitlines()
    assert {"ACB ACB a_B c_I b_E", "ACB ACB a_B b_E", "'EM 'EM b_S"} < set(rows)


@pytest.mark.parametrize(
    ("file", "line", "message"),
    [
        ("tiedlist", "a-a+d nowhere", "no MMF defines the model 'nowhere'"),
        ("tiedlist", "sil sp0", "'sil' is already tied"),
        ("tiedlist", "a b c", "expected a logical model"),
        ("dict", "D d", "logical model d,"),
        ("dict", "D a+b b-a+c", "is not the word-internal context"),
        ("dict", "D 1.5 a", "at most 1"),
        ("dict", "D 0,5 a", "expected a number"),
        ("dict", "D [D E] a", "has no ]"),
        ("dict", "#0 a", "reserved"),
        ("dict", "D a" + " sp" * 30, "at most 8 tee"),
        ("dict", "caf\\351 a", "not UTF-8"),
    ],
)
def test_faults_are_named_with_their_line(cli, tmp_path, file, line, message):
    system = System(tmp_path, *KINDS["word-internal"])
    lines = [*(tmp_path / file).read_text().splitlines(), line]
    system.write(file, lines)
    error = cli(*system.arguments, status=1).err
    assert f"{file}:{len(lines)}: " in error and message in error
