"""Composition during search, against brute force over a lexicon tree and the ARPA definition."""

import itertools
import math

import numpy as np
import pytest

from kjuicer import Decoder, DecodingGraph, Fst, KjuicerError, write_fst
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.symbols import SymbolTable
from kjuicer.search.graph import load_graph
from kjuicer.search.graph_dir import LmOptions, read_boosts, with_options
from tests.search.brute_force import assert_same_paths, best_by_words, graph_paths

WORDS = ["<eps>", "A", "B", "C", "D", "E"]
UNLIMITED = {"beam": math.inf, "lattice_beam": math.inf, "acoustic_scale": 1.0, "delta": 1e-6}
# Three phones of one frame each, so that transition-id i has pdf i - 1.
MODEL = TransitionModel(
    Topology(((HmmState(0, 0, ((1, 1.0),)), HmmState()),), {1: 0, 2: 0, 3: 0}),
    [(phone, 0, phone - 1, phone - 1) for phone in (1, 2, 3)],
)


def random_lexicon_tree(rng):
    """Words share prefixes, may have two pronunciations, and are written where they end."""
    nodes, arcs = {(): 0}, []
    for word in [*range(1, len(WORDS)), 1, 2]:
        phones = tuple(rng.integers(1, 4, size=rng.integers(1, 4)).tolist())
        for size in range(1, len(phones) + 1):
            if phones[:size] not in nodes:
                nodes[phones[:size]] = len(nodes)
                arcs.append((nodes[phones[: size - 1]], len(nodes) - 1, phones[size - 1], 0, 0.1))
        arcs.append((nodes[phones], 0, 0, word, rng.uniform(0, 1)))
    return Fst.from_arcs(arcs, {0: 0.2})


class RandomLm:
    def __init__(self, rng, path, vocabulary=WORDS[1:]):
        """Back-off is often cheaper than the listed n-gram, so taking both would show."""
        self.entries = {}
        grams = [(word,) for word in ["<s>", "</s>", *vocabulary]]
        sections = []
        for order in (1, 2, 3):
            for gram in grams:
                self.entries[gram] = (-rng.uniform(0.1, 3), rng.uniform(-1, 0.3) * (order < 3))
            sections.append(grams)
            pairs = itertools.product(grams, ["</s>", *vocabulary])
            grams = [(*g, word) for g, word in pairs if g[-1] != "</s>" and rng.random() < 0.4]
        lines = ["\\data\\", *(f"ngram {n}={len(s)}" for n, s in enumerate(sections, 1))]
        for order, section in enumerate(sections, 1):
            lines.append(f"\\{order}-grams:")
            for gram in section:
                probability, backoff = self.entries[gram]
                lines.append(f"{probability} {' '.join(gram)}" + f" {backoff}" * (order < 3))
        path.write_text("\n".join([*lines, "\\end\\", ""]))
        self.path = path

    def log10(self, gram):
        if gram in self.entries or len(gram) == 1:
            return self.entries.get(gram, (-math.inf,))[0]
        return self.entries.get(gram[:-1], (0, 0))[1] + self.log10(gram[1:])

    def cost(self, ids):
        words = ("<s>", *(WORDS[i] for i in ids), "</s>")
        grams = (words[max(0, end - 3) : end] for end in range(2, len(words) + 1))
        return -math.log(10) * sum(map(self.log10, grams))


def saved_graph(directory, fst, name):
    (directory / name).mkdir(exist_ok=True)
    write_fst(directory / name / f"{name}.fst", fst)
    SymbolTable(WORDS).write(directory / name / "words.txt")
    return load_graph(directory / name, MODEL)


def check(graph, fst, rng, extra_cost, **options):
    """Returns whether there was any path to compare."""
    scores = rng.normal(size=(5, 3)).astype(np.float32)
    paths = [(w, a, g + extra_cost(w), s) for w, a, g, s in graph_paths(fst, scores)]
    expected = best_by_words([path for path in paths if path[2] < math.inf], 1.0)
    if expected:
        decoder = Decoder(graph, **UNLIMITED, **options)
        assert_same_paths(decoder.decode(scores), expected)
        assert len(decoder.partial().alignment) == len(scores)
    return bool(expected)


def bonus(bonuses, ids):
    spoken = [WORDS[i] for i in ids]
    spans = itertools.combinations(range(len(spoken) + 1), 2)
    return sum(bonuses.get(" ".join(spoken[first:end]), 0) for first, end in spans)


@pytest.mark.parametrize("bonuses", [{}, {"A": 2.0, "B A": 3.0, "B A D": 1.0, "C": -1.0}])
@pytest.mark.parametrize("vocabulary", [WORDS[1:], ["A", "B", "D", "OTHER"]])
def test_dynamic_graph_equals_brute_force(tmp_path, bonuses, vocabulary):
    rng, compared = np.random.default_rng(4), 0
    for _ in range(25):
        fst, lm = random_lexicon_tree(rng), RandomLm(rng, tmp_path / "lm.arpa", vocabulary)
        graph = saved_graph(tmp_path, fst, "HCL").with_lm(lm.path).with_boosts(bonuses)
        compared += check(graph, fst, rng, lambda w, lm=lm: lm.cost(w) - bonus(bonuses, w))
    assert compared > 15


@pytest.mark.parametrize("vocabulary", [WORDS[1:], ["A", "B", "D", "OTHER"]])
def test_look_ahead_by_unigrams_changes_no_total(tmp_path, vocabulary):
    rng, compared = np.random.default_rng(5), 0
    for _ in range(25):
        fst, lm = random_lexicon_tree(rng), RandomLm(rng, tmp_path / "lm.arpa", vocabulary)
        graph = with_options(saved_graph(tmp_path, fst, "HCL"), by_unigrams(lm.path))
        compared += check(graph, fst, rng, lm.cost)
    assert compared > 15
    with pytest.raises(KjuicerError, match="boosted words"):
        graph.with_boosts({"A": 1})
    with pytest.raises(KjuicerError, match="on the fly"):
        with_options(saved_graph(tmp_path, fst, "HCLG"), by_unigrams(None))


def by_unigrams(lm):
    return LmOptions(lm=lm and str(lm), look_ahead="unigram")


def test_replacing_the_lm_of_a_static_graph_equals_brute_force(tmp_path):
    rng, compared = np.random.default_rng(5), 0
    for _ in range(25):
        fst = random_lexicon_tree(rng)
        new, old = RandomLm(rng, tmp_path / "new"), RandomLm(rng, tmp_path / "old")
        graph = saved_graph(tmp_path, fst, "HCLG").with_lm(new.path, old.path)
        compared += check(graph, fst, rng, lambda w, n=new, o=old: n.cost(w) - o.cost(w))
    assert compared > 15


def test_boosts_on_a_static_graph(tmp_path):
    rng, bonuses = np.random.default_rng(6), {"A B": 4.0}
    fst = random_lexicon_tree(rng)
    graph = saved_graph(tmp_path, fst, "HCLG").with_boosts(bonuses)
    assert check(graph, fst, rng, lambda words: -bonus(bonuses, words))


def test_look_ahead_prunes_on_the_lm_before_the_word_is_written(tmp_path):
    """A sounds better at first, and only the LM's veto of it keeps B inside a narrow beam."""
    arcs = [(0, 1, 1, 0, 0), (1, 2, 1, 0, 0), (2, 0, 1, 1, 0)]
    arcs += [(0, 3, 2, 0, 0), (3, 4, 2, 0, 0), (4, 0, 2, 2, 0)]
    arpa = tmp_path / "lm.arpa"
    arpa.write_text("\\data\\\nngram 1=4\n\\1-grams:\n-99 <s>\n-1 </s>\n-9 A\n-0.1 B\n\\end\\\n")
    graph = saved_graph(tmp_path, Fst.from_arcs(arcs, {0: 0}), "HCL").with_lm(arpa)
    scores = np.array([[0, -3, -9]] * 3)
    narrow = {"beam": 2, "min_active": 0, "acoustic_scale": 1}
    assert Decoder(graph, **narrow).best_path(scores).words == [2]
    assert Decoder(graph.with_boosts({"A": 20}), **narrow).best_path(scores).words == [1]
    graph = with_options(graph, by_unigrams(None))
    assert Decoder(graph, **narrow).best_path(scores).words == [2]


def test_mistakes_are_named(tmp_path):
    rng = np.random.default_rng(7)
    fst, lm = random_lexicon_tree(rng), RandomLm(rng, tmp_path / "lm.arpa").path
    dynamic, static = saved_graph(tmp_path, fst, "HCL"), saved_graph(tmp_path, fst, "HCLG")
    for mistake, message in [
        (lambda: Decoder(dynamic), "has no grammar; give one with lm"),
        (lambda: dynamic.with_lm(lm, lm), "leave out old_lm"),
        (lambda: static.with_lm(lm), "name that with old_lm"),
        (lambda: static.with_boosts({"A Z": 1}), "cannot boost 'A Z': 'Z' is not in"),
        (lambda: DecodingGraph(fst).with_boosts({"A": 1}), "no words.txt"),
    ]:
        with pytest.raises(KjuicerError, match=message):
            mistake()


def test_boost_file(tmp_path):
    (tmp_path / "boost").write_text("NEW  YORK\t2.5\nROUTE 66\n1.5\n")
    assert read_boosts(tmp_path / "boost", 3) == {"NEW YORK": 2.5, "ROUTE 66": 3, "1.5": 3}


def test_word_penalty_with_a_dynamic_graph(tmp_path):
    rng = np.random.default_rng(9)
    fst, lm = random_lexicon_tree(rng), RandomLm(rng, tmp_path / "lm.arpa")
    graph = saved_graph(tmp_path, fst, "HCL").with_lm(lm.path)
    assert check(graph, fst, rng, lambda words: lm.cost(words) - len(words), word_penalty=-1)


def test_model_end_beam_stops_poor_tokens_from_starting_a_phone(tmp_path):
    arcs = [(0, 1, 1, 1, 5.0), (0, 2, 1, 2, 0.0), (1, 3, 2, 0, 0.0), (2, 3, 2, 0, 10.0)]
    graph, scores = saved_graph(tmp_path, Fst.from_arcs(arcs, {3: 0}), "HCLG"), np.zeros((2, 3))
    assert Decoder(graph, model_end_beam=6).best_path(scores).words == [1]
    assert Decoder(graph, model_end_beam=4).best_path(scores).words == [2]
