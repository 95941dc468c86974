import gzip
import os
import subprocess
import sys

import kaldi_native_io as peer
import kaldiio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from kjuicer import KjuicerError
from kjuicer.io.codecs import INTEGERS, MATRIX, TOKENS, VECTOR, compressed_matrix
from kjuicer.io.table import RandomTable, read_table
from kjuicer.io.table_writer import table_writer

DATA = {key: np.arange(20, dtype=np.float32).reshape(5, 4) + i for i, key in enumerate("abc")}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(wspecifier, entries=DATA, codec=MATRIX):
    with table_writer(wspecifier, codec) as put:
        for key, value in entries.items():
            put(key, value)


def assert_equal(pairs, expected=DATA, tolerance=0):
    found = dict(pairs)
    assert list(found) == list(expected)
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, rtol=tolerance)


@pytest.mark.parametrize("mode", ["ark", "ark,t"])
def test_matrices_agree_with_kaldi_native_io(mode):
    @given(
        arrays(
            np.float32,
            array_shapes(min_dims=2, max_dims=2),
            elements=st.floats(-9, 9, width=32, allow_subnormal=False),
        )
    )
    def check(matrix):
        write(f"{mode}:ours", {"k": matrix})
        with peer.FloatMatrixWriter(f"{mode}:theirs") as writer:
            writer.write("k", matrix)
        with open("ours", "rb") as ours, open("theirs", "rb") as theirs:
            assert ours.read() == theirs.read()
        assert_equal(read_table("ark:theirs", MATRIX), {"k": matrix}, 1e-6)

    check()


@pytest.mark.parametrize("mode", ["ark", "ark,t"])
def test_integers_agree_with_kaldi_native_io(mode):
    entries = {"empty": [], "some": [3, -1, 2**31 - 1], "zero": [0]}
    write(f"{mode}:ours", entries, INTEGERS)
    with peer.Int32VectorWriter(f"{mode}:theirs") as writer:
        for key, value in entries.items():
            writer.write(key, value)
    with open("ours", "rb") as ours, open("theirs", "rb") as theirs:
        assert ours.read() == theirs.read()
    assert_equal(read_table("ark:theirs", INTEGERS), entries)


@pytest.mark.parametrize("method", range(1, 8))
def test_compression_agrees_with_kaldi_native_io(method):
    rng = np.random.default_rng(method)
    for rows in (1, 2, 3, 4, 5, 9, 40):
        scale = {4: 40000, 6: 300}.get(method, 1)  # Beyond the range of each method that has one.
        matrix = rng.normal(0, scale, (rows, 3)).astype(np.float32)
        write("ark:ours", {"k": matrix}, compressed_matrix(method))
        with peer.CompressedMatrixWriter("ark:theirs") as writer:
            writer.write("k", matrix, peer.CompressionMethod(method))
        ours, theirs = (dict(read_table(f"ark:{name}", MATRIX))["k"] for name in ("ours", "theirs"))
        np.testing.assert_allclose(ours, theirs, atol=1e-4 * scale)
    with pytest.raises(KjuicerError, match="NaN or infinity"):
        write("ark:ours", {"k": matrix * np.nan}, compressed_matrix(method))


@pytest.mark.parametrize("writer", ["pickle", "numpy"])
def test_kaldiios_own_formats_are_never_loaded(writer):
    kaldiio.save_ark("a.ark", DATA, "a.scp", write_function=writer)
    for rspecifier in ("ark:a.ark", "scp:a.scp"):
        with pytest.raises(KjuicerError, match="never loaded"):
            list(read_table(rspecifier, MATRIX))


@pytest.mark.parametrize("method", [2, 3, 5])
def test_kaldis_compressed_matrices(an4, method):
    name = an4 / "formats" / f"mfcc.method{method}"
    expected = dict(read_table(f"ark:{name}.txt", MATRIX))
    for key, matrix in read_table(f"ark:{name}.ark", MATRIX):
        np.testing.assert_allclose(matrix, expected.pop(key), atol=1e-4)
    assert not expected


def test_writers_of_each_kind():
    write("ark,scp:a.ark,a.scp")
    assert_equal(kaldiio.load_scp("a.scp").items())
    write("ark,t,scp,f:t.ark,t.scp")
    write("ark:| gzip -c > piped.gz")
    write("ark:direct.gz")
    with gzip.open("direct.gz") as direct, open("a.ark", "rb") as plain:
        assert direct.read() == plain.read()
    with open("targets", "w") as script:
        script.write("a one\nb | cat > two\nc three\n")
    write("scp:targets")
    with open("back", "w") as script:
        script.write("a one\nb cat two |\nc three\n")
    for rspecifier in ["scp:t.scp", "ark,s,cs:gunzip -c piped.gz |", "ark:direct.gz", "scp:back"]:
        assert_equal(read_table(rspecifier, MATRIX))
    write("ark:small", codec=compressed_matrix(3))
    assert_equal(read_table("ark:small", MATRIX), tolerance=1e-3)
    vectors = {"v": np.array([1.5, 2.5])}
    write("ark:vectors", vectors, VECTOR)
    assert_equal(kaldiio.load_ark("vectors"), vectors)


def test_ranges_include_their_end():
    write("ark:a.ark")
    with open("r.scp", "w") as script:
        script.write("a a.ark:2[1:2]\nb a.ark:2[:,3:3]\nc a.ark:2[3:6,0:1]\n")
    whole = DATA["a"]
    expected = {"a": whole[1:3], "b": whole[:, 3:], "c": whole[3:, :2]}
    assert_equal(read_table("scp:r.scp", MATRIX), expected)


def test_standard_streams_are_streamed():
    """The reply to an entry arrives before the input ends."""
    code = (
        "from kjuicer.io.codecs import INTEGERS as C; from kjuicer.io.table import read_table;"
        "from kjuicer.io.table_writer import table_writer\n"
        "with table_writer('ark,t:-', C) as w:\n for k, v in read_table('ark:-', C): w(k, v + 1)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["timeout", "60", sys.executable, "-c", code], **pipes) as process:
        process.stdin.write(b"a 1 2\n")
        process.stdin.flush()
        assert process.stdout.readline() == b"a 2 3 \n"


def test_random_access_and_its_modifiers():
    write("ark,scp:a.ark,a.scp")
    for rspecifier in ("ark:a.ark", "scp:a.scp", "ark,s:a.ark"):
        with RandomTable(rspecifier, MATRIX) as table:
            assert table.get("bb") is None
            assert_equal([(key, table.get(key)) for key in "cab"], {k: DATA[k] for k in "cab"})
    with RandomTable("ark,o:a.ark", MATRIX) as table:
        assert table.get("b") is not None
        assert table.get("b") is None
    with RandomTable("ark,s,cs:a.ark", MATRIX) as table, pytest.raises(KjuicerError, match="cs"):
        table.get("b")
        table.get("a")
    write("ark:unsorted", {key: DATA[key] for key in "bac"})
    with RandomTable("ark,s:unsorted", MATRIX) as table, pytest.raises(KjuicerError, match="sort"):
        table.get("c")


def test_permissive_reading_skips_what_is_unreadable():
    write("ark:a.ark")
    with open("p.scp", "w") as script:
        script.write("gone nowhere\na a.ark:2\n")
    assert [key for key, _ in read_table("scp,p:p.scp", MATRIX)] == ["a"]
    with pytest.raises(KjuicerError, match=r"p\.scp:1: gone: nowhere: cannot read"):
        list(read_table("scp:p.scp", MATRIX))


@pytest.mark.parametrize(
    ("rspecifier", "message"),
    [
        ("a.ark", "write ark:a.ark"),
        ("ark,x:a.ark", "unknown modifier 'x'"),
        ("ark:head -c 50 a.ark |", "a: the data ends .* early"),
        ("ark:cat a.ark; exit 3 |", "failed with status 3"),
        ("ark:head -c 50 a.ark; exit 4 |", "failed with status 4"),
        ("ark:printf 'a \\0BPKL x' |", "expected a matrix, found 'PKL'"),
        ("ark:printf 'a \\0BFM \\4\\377\\377\\377\\177\\4\\377\\377\\377\\177' |", "truncated"),
        ("ark:printf 'a [ 1 2\\n 3 ]' |", "differ in length"),
    ],
)
def test_bad_tables(rspecifier, message):
    write("ark:a.ark")
    with pytest.raises(KjuicerError, match=message):
        list(read_table(rspecifier, MATRIX))


def test_failed_writing_leaves_no_file():
    with pytest.raises(KjuicerError, match="cannot be a key"):
        write("ark,scp:a.ark,a.scp", {"a": DATA["a"], "b c": DATA["b"]})
    assert os.listdir() == []
    with pytest.raises(KjuicerError, match="failed with status 5"):
        write("ark:| cat > /dev/null; exit 5")


def test_pipes_can_be_refused(monkeypatch):
    monkeypatch.setenv("KJUICER_NO_PIPES", "1")
    with pytest.raises(KjuicerError, match="refusing to run 'touch ran'"):
        list(read_table("ark:touch ran |", TOKENS))
    assert os.listdir() == []
