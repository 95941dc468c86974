import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from kjuicer import KjuicerError, read_fst, write_fst
from kjuicer.io.symbols import SymbolTable
from tests.conftest import require
from tests.search.brute_force import random_graph


def assert_same(a, b):
    assert a.start == b.start
    for field in ("finals", "offsets", "arcs"):
        assert np.array_equal(getattr(a, field), getattr(b, field))


def without_properties(data):
    """The bytes of a binary FST, less the property bits of its header."""
    at = data.index(b"standard") + len(b"standard") + 8
    return data[:at] + data[at + 8 :]


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("exp/mono/graph/HCLG.fst", "const"),
        ("formats/mono.vector.fst", "vector"),
        ("formats/mono.aligned.fst", "aligned"),
        ("formats/G.with_symbols.fst", "vector"),
    ],
)
def test_kaldis_files_keep_their_bytes(an4, tmp_path, name, layout):
    write_fst(tmp_path / "copy", read_fst(an4 / name), layout)
    copy, original = (tmp_path / "copy").read_bytes(), (an4 / name).read_bytes()
    assert without_properties(copy) == without_properties(original)


def test_every_layout_holds_the_same_graph(an4, tmp_path):
    graph = read_fst(an4 / "exp/mono/graph/HCLG.fst")
    for name in ("mono.vector.fst", "mono.aligned.fst", "mono.fst.txt"):
        assert_same(read_fst(an4 / "formats" / name), graph)
    write_fst(tmp_path / "text", graph, "text")
    assert (tmp_path / "text").read_bytes() == (an4 / "formats/mono.fst.txt").read_bytes()


@pytest.mark.parametrize("layout", ["vector", "const", "aligned"])
@pytest.mark.parametrize("with_symbols", [False, True])
def test_openfst_agrees(tmp_path, layout, with_symbols):
    require(shutil.which("fstprint"), "needs OpenFst's tools (Debian's libfst-tools)")
    rng = np.random.default_rng(0)
    table = SymbolTable(["<eps>", "a", "b", "c", "é"]) if with_symbols else None
    for _ in range(5):
        fst = replace(random_graph(rng), input_symbols=table, output_symbols=table)
        write_fst(tmp_path / "ours", fst, layout)
        # --fst_verify_properties stops on a property bit that is not true.
        convert = ["fstconvert", "--fst_verify_properties", "--fst_type=const", "--fst_align"]
        subprocess.run([*convert, tmp_path / "ours", tmp_path / "theirs"], check=True)
        assert_same(read_fst(tmp_path / "theirs"), fst)
        assert_same(read_fst(f"cat {tmp_path / 'theirs'} |"), fst)
        subprocess.run(["fstprint", tmp_path / "ours", tmp_path / "text"], check=True)
        assert_same(read_fst(tmp_path / "text", table, table), fst)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 a b\n", "g.txt:1: expected a whole number, found 'a'"),
        ("0 1 1 1\n0 2000000000 1 1\n", "g.txt:2: state 2000000000 is far beyond"),
        ("0 1 1 1 nan\n", "NaN"),
    ],
)
def test_bad_text(tmp_path, text, message):
    (tmp_path / "g.txt").write_text(text)
    with pytest.raises(KjuicerError, match=message):
        read_fst(tmp_path / "g.txt")
