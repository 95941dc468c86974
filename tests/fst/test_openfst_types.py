"""The ngram and look-ahead readers, against OpenFst's own tools."""

import itertools
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kjuicer.fst.files import read_fst, write_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.files import load_lm
from tests.conftest import require
from tests.test_fuzz import fuzz


def convert(source, target, kind, *flags):
    require(shutil.which("fstconvert"), "needs OpenFst's tools (libfst-tools)")
    command = ["fstconvert", f"--fst_type={kind}", *flags, source, target]
    plugins = [str(path.parent) for path in Path("/usr/lib").glob("*/fst/*/ngram-fst.so")]
    require(plugins, "needs OpenFst's plugins (libfst22-plugins-base)")
    environment = os.environ | {"LD_LIBRARY_PATH": ":".join(plugins)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return target


def random_ngrams(rng, order, num_words=4):
    """A back-off model with epsilons, whose histories are those of a random text."""
    text = [0, *rng.integers(1, num_words + 1, 25).tolist()]
    grams = {tuple(text[i : i + n]) for n in range(order + 1) for i in range(len(text))} | {(0,)}
    histories = sorted(gram for gram in grams if len(gram) < max(order, 2))
    state = {history: number for number, history in enumerate(histories)}
    arcs = [(state[h], state[h[1:]], 0, 0, rng.random()) for h in histories if h]
    for gram in sorted(grams - {(), (0,)}):
        after = next(gram[i:] for i in itertools.count() if gram[i:] in state)
        arcs.append((state[gram[:-1]], state[after], gram[-1], gram[-1], rng.random()))
    finals = {state[h]: rng.random() for h in histories if not h or rng.random() < 0.3}
    words = SymbolTable(["<eps>", *"abcdefgh"[:num_words]])
    fst = connect(Fst.from_arcs(arcs, finals, state[0,]))
    return replace(fst, input_symbols=words, output_symbols=words)


def assert_read_as_by_openfst(path):
    ours, theirs = read_fst(path), read_fst(convert(path, path.with_name("plain.fst"), "vector"))
    assert ours.start == theirs.start and ours.num_arcs > 0
    for field in ("finals", "offsets", "arcs"):
        assert np.array_equal(getattr(ours, field), getattr(theirs, field))
    assert list(ours.input_symbols or ()) == list(theirs.input_symbols or ())
    assert list(ours.output_symbols or ()) == list(theirs.output_symbols or ())


@pytest.mark.parametrize("seed", range(15))
def test_ngram(tmp_path, seed):
    write_fst(tmp_path / "G.fst", random_ngrams(np.random.default_rng(seed), 1 + seed % 5))
    assert_read_as_by_openfst(convert(tmp_path / "G.fst", tmp_path / "Gr.fst", "ngram"))


@pytest.mark.parametrize("kind", ["olabel_lookahead", "ilabel_lookahead", "arc_lookahead"])
@pytest.mark.parametrize("flags", [[], ["--fst_align"]])
def test_lookahead(tmp_path, kind, flags):
    write_fst(tmp_path / "G.fst", random_ngrams(np.random.default_rng(0), 3))
    assert_read_as_by_openfst(convert(tmp_path / "G.fst", tmp_path / "r.fst", kind, *flags))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", ["ngram", "olabel_lookahead"])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_corrupt_files_are_refused(tmp_path, kind, order):
    write_fst(tmp_path / "G.fst", random_ngrams(np.random.default_rng(0), order, num_words=2))
    path = convert(tmp_path / "G.fst", tmp_path / f"{order}.fst", kind)
    fuzz(path, lambda path: load_lm(path).sentence_cost([1, 2, 1]))
