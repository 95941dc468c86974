"""Graphs that are converted as they are read, and kept in the cache."""

import os

import numpy as np
import pytest

from kjuicer import Decoder, DecodingGraph, Fst, KjuicerError, write_fst
from kjuicer.fst import binary
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io import cache
from kjuicer.search import graph_layout
from kjuicer.search.graph import graph_of_model, load_graph
from tests.search.brute_force import random_graph
from tests.search.test_composition import MODEL, random_lexicon_tree
from tests.search.test_decoder import same_lattice
from tests.search.test_kernels import tangle


@pytest.fixture(autouse=True)
def reads(tmp_path, monkeypatch):
    """Even a tiny graph has many blocks and is cached. Gives the files that were converted."""
    monkeypatch.setenv("KJUICER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "SMALLEST_BYTES", 0)
    monkeypatch.setattr(cache, "SETTLING_SECONDS", 0)
    monkeypatch.setattr(binary, "_STATES_IN_BLOCK", 3)
    paths, pieces = [], graph_layout._file_pieces
    monkeypatch.setattr(
        graph_layout, "_file_pieces", lambda path, model: paths.append(path) or pieces(path, model)
    )
    return paths


def searched(graph):
    scores = np.random.default_rng(0).normal(size=(4, graph.num_pdfs))
    return Decoder(graph, allow_partial=True, determinize_lattice=False).decode(scores)


@pytest.mark.parametrize("place", ["cache", ""])
@pytest.mark.parametrize("layout", ["vector", "const", "aligned"])
def test_a_file_gives_the_lattices_of_its_fst(tmp_path, monkeypatch, reads, layout, place):
    monkeypatch.setenv("KJUICER_CACHE", place and str(tmp_path / place))
    fst = tangle(np.random.default_rng(3), 9, size=100)
    write_fst(tmp_path / "HCLG.fst", fst, layout)
    for _ in range(2):
        graph = DecodingGraph.load(tmp_path / "HCLG.fst")
        assert same_lattice(searched(graph), searched(DecodingGraph(fst)))
    assert len(reads) == (1 if place else 2)


def test_arrays_of_several_huge_pages(tmp_path, monkeypatch):
    monkeypatch.setattr(binary, "_STATES_IN_BLOCK", 70_001)
    size = 400_000
    arcs = np.zeros(size, binary.ARC)
    arcs["ilabel"], arcs["olabel"] = np.arange(size) % 5 + 1, np.arange(size)
    arcs["next"] = (np.arange(size) + 99_999) % size
    fst = Fst(0, np.zeros(size, np.float32), np.arange(size + 1), arcs)
    write_fst(tmp_path / "HCLG.fst", fst, "const")
    for _ in range(2):
        best = Decoder(DecodingGraph.load(tmp_path / "HCLG.fst")).best_path(np.zeros((50, 5)))
        assert best.words == [step * 99_999 % size for step in range(1, 50)]


def test_epsilon_cycles_across_blocks(tmp_path):
    rng, num_cyclic = np.random.default_rng(4), 0
    for number in range(40):
        fst = random_graph(rng, epsilon_cycles=True)
        loops = [(state, state, 1, 0, 1.0) for state in range(fst.num_states)]
        rows = zip(fst.sources, fst.arcs.tolist(), strict=True)
        fst = Fst.from_arcs([(s, to, i, o, w) for s, (i, o, w, to) in rows] + loops, {0: 0.0})
        unrolled = graph_layout.unroll_epsilon_cycles(fst)
        num_cyclic += unrolled is not fst
        write_fst(path := tmp_path / f"{number}.fst", fst, "const")
        for _ in range(2):
            assert same_lattice(searched(load_graph(path, None)), searched(DecodingGraph(unrolled)))
    assert num_cyclic > 5


def test_wrong_counts_of_epsilons_do_no_harm(tmp_path):
    fst = random_lexicon_tree(np.random.default_rng(5))
    write_fst(path := tmp_path / "HCLG.fst", fst, "const")
    data = bytearray(path.read_bytes())
    table = len(data) - fst.arcs.nbytes - fst.num_states * binary._CONST_STATE.itemsize
    np.frombuffer(data, binary._CONST_STATE, fst.num_states, table)["no_input"] = 0
    path.write_bytes(data)
    assert same_lattice(searched(load_graph(path, None)), searched(DecodingGraph(fst)))


def test_no_stale_or_damaged_copy_is_used(tmp_path, reads):
    rng, folder = np.random.default_rng(6), tmp_path / "graph"
    folder.mkdir()
    other = TransitionModel(
        MODEL.topology, [(phone, 0, 3 - phone, 3 - phone) for phone in (1, 2, 3)]
    )

    def check(fst, model, num_reads):
        expected = graph_of_model(fst, model, None, dynamic=False)
        assert same_lattice(searched(load_graph(folder / "HCLG.fst", model)), searched(expected))
        assert len(reads) == num_reads

    write_fst(folder / "HCLG.fst", fst := random_lexicon_tree(rng), "const")
    check(fst, MODEL, 1)
    (entry,) = (tmp_path / "cache").iterdir()
    check(fst, other, 2)
    check(fst, MODEL, 2)
    write_fst(folder / "HCLG.fst", fst := random_lexicon_tree(rng), "const")
    check(fst, MODEL, 3)
    data = bytearray(entry.read_bytes())
    data[cache._PAGE + 5] ^= 1  # In the first arc.
    entry.write_bytes(data)
    check(fst, MODEL, 4)
    assert os.listdir(folder) == ["HCLG.fst"]


@pytest.mark.parametrize("layout", ["vector", "const"])
def test_a_truncated_graph_leaves_nothing_in_the_cache(tmp_path, layout):
    write_fst(path := tmp_path / "HCLG.fst", random_lexicon_tree(np.random.default_rng(7)), layout)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(KjuicerError, match=r"HCLG\.fst: .*truncated"):
        load_graph(path, MODEL)
    assert os.listdir(tmp_path / "cache") == []
