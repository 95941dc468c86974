import gzip
import re

import numpy as np
import pytest

from kjuicer import KjuicerError, read_lattices, write_lattices
from kjuicer.lattice.files import converted
from tests.search.brute_force import best_by_words, lattice_paths


def without_properties(data):
    return re.sub(rb"(lattice44?\x02\0\0\0\0\0\0\0).{8}", rb"\1", data, flags=re.DOTALL)


@pytest.mark.parametrize("name", ["formats/raw_lattice.ark", "expected/tri1/decode/lat.1.gz"])
def test_binary_lattices_keep_their_bytes(an4, tmp_path, name):
    original = (an4 / name).read_bytes()
    original = gzip.decompress(original) if name.endswith(".gz") else original
    write_lattices(tmp_path / "copy", read_lattices(an4 / name))
    assert without_properties((tmp_path / "copy").read_bytes()) == without_properties(original)


@pytest.mark.parametrize("kind", ["raw", "compact"])
@pytest.mark.parametrize("suffix", ["ark", "txt"])
def test_text_lattices_are_kaldis(an4, tmp_path, kind, suffix):
    name = an4 / "formats" / f"{kind}_lattice"
    write_lattices(f"ark,t:{tmp_path}/copy", read_lattices(name.with_suffix(f".{suffix}")))
    assert (tmp_path / "copy").read_text() == name.with_suffix(".txt").read_text()


def test_script_files_and_the_state_level_form(tiny_system, tmp_path):
    lattices = dict(read_lattices(tiny_system / "exp/tri1/decode_test/lat.1.gz"))
    raw = {key: converted(lattice, compact=False) for key, lattice in lattices.items()}
    for mode in ("b", "t"):
        write_lattices(f"ark,scp,{mode}:{tmp_path}/a.ark,{tmp_path}/a.scp", raw)
        for key, lattice in read_lattices(tmp_path / "a.scp"):
            assert not lattice.compact
            found, wanted = (sorted(lattice_paths(each)) for each in (lattice, lattices[key]))
            assert [path[:2] for path in found] == [path[:2] for path in wanted]
            np.testing.assert_allclose([p[2:] for p in found], [p[2:] for p in wanted], rtol=1e-5)


def test_determinizing_kaldis_raw_lattice(an4):
    _, raw = next(iter(read_lattices(an4 / "formats/raw_lattice.ark")))
    lattice = raw.determinize(8.0, 0.083333)
    paths = list(lattice_paths(lattice))
    assert len(paths) == len(best_by_words(paths, 0.083333)) > 1
    assert np.array_equal(lattice.best_path(0.083333).alignment, raw.best_path(0.083333).alignment)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k \n0 1 5 1,2,3\n", "truncated"),
        ("k \n0 1 5 1,x,3\n\n", "k: lattice line:1: expected a number"),
        ("k [ 1 2 ]\n", "expected a lattice"),
        ("k \n0 1 5\n1 0 5\n1\n\n", "cycle"),
    ],
)
def test_bad_lattices(tmp_path, text, message):
    (tmp_path / "lat").write_text(text)
    with pytest.raises(KjuicerError, match=message):
        [lattice.best_path() for _, lattice in read_lattices(tmp_path / "lat")]
