"""The search's plain, AVX2 and AVX-512 loops give the same lattices, bit for bit."""

import math

import numpy as np
import pytest

from kjuicer import Decoder, DecodingGraph, Fst, _core
from kjuicer.io.symbols import SymbolTable
from kjuicer.search.graph import graph_of_model
from tests.search.brute_force import assert_same_paths, best_by_words
from tests.search.test_composition import MODEL, WORDS, RandomLm, random_lexicon_tree
from tests.search.test_decoder import UNLIMITED, random_cases, same_lattice

SETTINGS = [
    {"beam": 6},
    {"beam": 12, "max_active": 37},
    {"beam": 1, "min_active": 100},
    {"beam": 7, "model_end_beam": 2, "word_penalty": -1.5},
    {"beam": 7, "word_penalty": 0.7, "lm_scale": 1.3},
]


def tangle(rng, num_labels, size=700):
    """Runs of both kinds and of many lengths. Epsilon arcs lead forward."""
    arcs = []
    for state in range(size):
        for emits, lengths in ((1, [0, 1, 2, 2, 3, 4, 5, 9, 40]), (0, [0] * 9 + [1, 1, 2, 4, 6])):
            for _ in range(rng.choice(lengths) if emits or state < size - 1 else 0):
                target = rng.integers(0 if emits else state + 1, size)
                word = rng.integers(1, len(WORDS)) * (rng.random() < 0.3)
                weight = rng.uniform(-0.3, 5) if rng.random() < 0.99 else math.inf
                arcs.append((state, target, emits * rng.integers(1, num_labels + 1), word, weight))
    arcs += [(0, rng.integers(size), 1, 0, rng.uniform(0, 9)) for _ in range(300)]
    return Fst.from_arcs(arcs, dict.fromkeys(range(0, size, 3), 0.5))


@pytest.fixture(scope="module")
def graphs(tmp_path_factory):
    rng, words = np.random.default_rng(0), SymbolTable(WORDS)
    old, new = (RandomLm(rng, tmp_path_factory.mktemp("lm") / "lm").path for _ in range(2))
    fst = tangle(rng, 3)
    with pytest.MonkeyPatch.context() as patch:  # Its labels make up no HMMs.
        patch.setattr("kjuicer.search.composition.check_graph_fits", lambda *_: None)
        static = graph_of_model(fst, MODEL, words, dynamic=False)
        dynamic = graph_of_model(fst, MODEL, words, dynamic=True)
    tree = graph_of_model(random_lexicon_tree(rng), MODEL, words, dynamic=True)
    return [
        DecodingGraph(tangle(rng, 37)),
        static,
        static.with_lm(new, old),
        dynamic.with_lm(new),
        tree.with_lm(new).with_boosts({"A B": 2.0}),
    ]


def lattices(graphs):
    rng = np.random.default_rng(1)
    for graph in graphs:
        for settings in SETTINGS:
            scores = rng.normal(size=(25, graph.num_pdfs)).astype(np.float32)
            scores[10, 0] = -np.inf
            options = {"acoustic_scale": 1, "lattice_beam": 4, "allow_partial": True, **settings}
            yield Decoder(graph, determinize_lattice=False, **options).decode(scores)


def test_each_level_gives_the_plain_lattices(simd, graphs):
    found = list(lattices(graphs))
    _core.use_simd(_core.Simd.plain)
    for lattice, plain in zip(found, lattices(graphs), strict=True):
        assert len(plain.arcs) > 25
        assert same_lattice(lattice, plain)


def test_each_level_equals_brute_force(simd):
    for graph, scores, paths in random_cases(9, 30):
        assert_same_paths(Decoder(graph, **UNLIMITED).decode(scores), best_by_words(paths, 0.7))


def test_each_level_finds_the_best_path_of_a_large_graph(simd):
    rng = np.random.default_rng(2)
    fst, scores = tangle(rng, 37), rng.normal(size=(12, 37)).astype(np.float32)
    arcs, costs = fst.arcs, np.full(fst.num_states, np.inf)
    emits, costs[0] = arcs["ilabel"] > 0, 0
    for frame in [*scores, None]:
        for source, arc in zip(fst.sources[~emits], arcs[~emits], strict=True):
            costs[arc["next"]] = min(costs[arc["next"]], costs[source] + arc["weight"])
        if frame is not None:
            offers = costs[fst.sources] + arcs["weight"] - frame[arcs["ilabel"] - 1]
            costs = np.full(fst.num_states, np.inf)
            np.minimum.at(costs, arcs["next"][emits], offers[emits])
    best = Decoder(DecodingGraph(fst), beam=math.inf, acoustic_scale=1).best_path(scores)
    assert best.cost() == pytest.approx((costs + fst.finals).min(), abs=1e-3)


def test_what_a_decoder_has_searched_before_changes_no_lattice(graphs):
    rng = np.random.default_rng(3)
    options = {"beam": 5, "acoustic_scale": 1, "allow_partial": True, "determinize_lattice": False}
    for graph in graphs:
        scores = rng.normal(size=(20, graph.num_pdfs))
        used = Decoder(graph, **options)
        used.decode(scores[::-1])
        assert same_lattice(used.decode(scores), Decoder(graph, **options).decode(scores))
