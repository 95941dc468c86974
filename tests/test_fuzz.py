"""Damaged files are used or refused with a KjuicerError: no other exception, crash or hang.

FUZZ_ROUNDS sets how many mutants each sample gets. local/test_sanitized.sh runs this under the
sanitizers.
"""

import contextlib
import os
import random
import struct
from dataclasses import replace

import numpy as np
import pytest

from kjuicer import (
    Decoder,
    DecodingGraph,
    KjuicerError,
    read_fst,
    read_lattices,
    write_fst,
    write_lattices,
)
from kjuicer.graph.dictionary import read_lexicon
from kjuicer.graph.grammars import read_word_pairs
from kjuicer.hmm.gmm import DiagGmms, load_gmm_model, save_gmm_model
from kjuicer.hmm.tree import Leaf, Split, Table, Tree
from kjuicer.io.codecs import INTEGERS, MATRIX, VECTOR, compressed_matrix
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import read_options
from kjuicer.lattice.files import converted
from kjuicer.search.graph import load_graph
from kjuicer.search.graph_dir import read_boosts
from kjuicer.search.options import SearchOptions
from tests.search.test_decoder import noise, word_loop
from tests.search.test_language import MODEL, WORDS, RandomLm, random_lexicon_tree

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
EXTREMES = [struct.pack("<i", value) for value in (0, 1, -1, -2, 255, 2**31 - 1, -(2**31))]
EXTREMES += [struct.pack("<f", value) for value in (np.nan, np.inf, -np.inf, 3e38, -3e38, -1e29)]
EXTREMES += [b"-1 ", b"nan", b"1e99", b"9" * 30, b"\n", b" ", b"]", b"\xff\xfe"]

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def mutants(data, seed):
    rng = random.Random(seed)
    for _ in range(ROUNDS):
        mutant = bytearray(data)
        for _ in range(rng.choice([1, 1, 2, 4])):
            at, kind, extreme = rng.randrange(len(mutant) + 1), rng.random(), rng.choice(EXTREMES)
            if kind < 0.35:
                mutant[at : at + 1] = bytes([rng.choice([rng.randrange(256), rng.randrange(8)])])
            elif kind < 0.8:
                mutant[at : at + len(extreme)] = extreme
            elif kind < 0.9:
                mutant[at:at] = extreme
            else:
                del mutant[at : at + rng.choice([1, 4, len(data)])]
        yield mutant


def fuzz(path, use):
    use(path)
    refused = 0
    for mutant in mutants(path.read_bytes(), path.name):
        path.write_bytes(mutant)
        try:
            use(path)
        except KjuicerError:
            refused += 1
    assert refused > 0


@pytest.mark.parametrize("layout", ["vector", "const", "aligned", "text"])
@pytest.mark.parametrize("name", ["HCLG.fst", "HCL.fst"])
def test_graphs_through_the_search(tmp_path, layout, name):
    rng, words = np.random.default_rng(0), SymbolTable(WORDS)
    fst, lm = random_lexicon_tree(rng), RandomLm(rng, tmp_path / "lm").path
    words.write(tmp_path / "words.txt")
    write_fst(
        tmp_path / name, replace(fst, output_symbols=words if layout == "aligned" else None), layout
    )
    scores = rng.normal(size=(6, 3))

    def search(path):
        is_dynamic = name == "HCL.fst"
        graph = (
            load_graph(path, MODEL).with_lm(lm)
            if is_dynamic
            else DecodingGraph(read_fst(path), MODEL.pdf)
        )
        decoder = Decoder(graph, allow_partial=True, max_active=8, min_active=2, max_mem=100_000)
        decoder.decode(scores).best_path()

    fuzz(tmp_path / name, search)


@pytest.mark.parametrize("mode", ["b", "t"])
@pytest.mark.parametrize("compact", [True, False])
def test_lattices_through_their_operations(tmp_path, mode, compact):
    graph = word_loop(3, 2)
    decoder = Decoder(graph, lattice_beam=1.5, allow_partial=True, determinize_lattice=compact)
    write_lattices(f"ark,{mode}:{tmp_path}/lat", {"a": decoder.decode(noise(6, graph))})

    def use(path):
        for _, lattice in read_lattices(path):
            write_lattices(f"ark,{mode}:/dev/null", {"a": converted(lattice, not lattice.compact)})
            for operation in (
                lambda each: each.determinize(5.0, 0.1).best_path(),
                lambda each: each.prune(2.0).nbest(3),
                lambda each: each.oracle([1, 2]),
                lambda each: each.frame_posteriors(0.1),
                lambda each: each.mbr(0.1),
            ):
                with contextlib.suppress(KjuicerError):
                    operation(lattice)

    fuzz(tmp_path / "lat", use)


@pytest.mark.parametrize("binary", [True, False])
def test_models_and_trees(tmp_path, binary):
    ones = np.ones((4, 2))
    gmms = DiagGmms.from_moments(np.array([0, 2, 3, 4]), np.array([0.5, 0.5, 1, 1]), ones, ones)
    save_gmm_model(tmp_path / "model", MODEL, gmms, binary)
    fuzz(tmp_path / "model", load_gmm_model)
    root = Table(1, (None, Leaf(0), Split(-1, frozenset({0, 2}), Leaf(1), Leaf(2))))
    Tree(3, 1, root).save(tmp_path / "tree", binary)
    fuzz(tmp_path / "tree", lambda path: (tree := Tree.load(path)).pdf([2] * tree.context_width, 0))


@pytest.mark.parametrize("mode", ["b", "t"])
@pytest.mark.parametrize(
    ("codec", "shape"),
    [(MATRIX, (3, 2)), (VECTOR, (4,)), (INTEGERS, (4,))]
    + [(compressed_matrix(method), (9, 2)) for method in (2, 3, 5)],
)
def test_archives(tmp_path, mode, codec, shape):
    with table_writer(f"ark,{mode}:{tmp_path}/ark", codec) as write:
        for key in "ab":
            write(key, np.arange(np.prod(shape), dtype=np.int32).reshape(shape))
    fuzz(tmp_path / "ark", lambda path: list(read_table(path, codec)))


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("<eps> 0\nA 1\nB 2\n", SymbolTable.read),
        ("--beam=3 # Narrow.\nmax_active='7'\n", lambda path: read_options(path, SearchOptions())),
        ("A B 2.5\nC\n", lambda path: read_boosts(path, 1.0)),
        (";;; Words.\nA AH\nA(2) EY # Letter.\nBE B IY\n", read_lexicon),
        (">SENTENCE-END\n GO\n>GO\n SENTENCE-END\n", read_word_pairs),
    ],
)
def test_text_files(tmp_path, text, read):
    (tmp_path / "text").write_text(text)
    fuzz(tmp_path / "text", read)
