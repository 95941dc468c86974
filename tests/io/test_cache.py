import os

import numpy as np
import pytest

from kjuicer import _core
from kjuicer.io import cache
from tests.test_fuzz import mutants


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Reads the file `source` through the cache, and counts how often it was really read."""
    monkeypatch.setenv("KJUICER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "SMALLEST_BYTES", 0)
    monkeypatch.setattr(cache, "SETTLING_SECONDS", 0)
    (tmp_path / "source").write_bytes(b"abcd")

    def read(version=1, name="source"):
        def compute():
            read.count += 1
            data = np.frombuffer((tmp_path / name).read_bytes(), np.uint8)
            return {"empty": np.zeros((0, 3)), "data": data.reshape(2, -1)}

        arrays = cache.cached_arrays("test", version, [tmp_path / name, tmp_path / "x"], compute)
        assert arrays["empty"].shape == (0, 3) and len(arrays["data"]) == 2
        return arrays["data"].tobytes()

    read.count = 0
    return read


def test_an_entry_is_used_until_something_changes(load, tmp_path):
    assert (load(), load(), load.count) == (b"abcd", b"abcd", 1)
    before = (tmp_path / "source").stat()
    (tmp_path / "new").write_bytes(b"wxyz")
    os.utime(tmp_path / "new", ns=(before.st_atime_ns, before.st_mtime_ns))
    (tmp_path / "new").replace(tmp_path / "source")
    assert (load(), load(), load.count) == (b"wxyz", b"wxyz", 2)
    assert (load(version=2), load.count) == (b"wxyz", 3)
    (tmp_path / "x").touch()
    assert (load(version=2), load.count) == (b"wxyz", 4)
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_a_file_that_has_just_changed_is_not_cached(load, monkeypatch):
    monkeypatch.setattr(cache, "SETTLING_SECONDS", 1000)
    assert (load(), load(), load.count) == (b"abcd", b"abcd", 2)


def test_a_damaged_entry_is_replaced(load, tmp_path):
    load()
    (entry,) = (tmp_path / "cache").iterdir()
    whole = entry.read_bytes()
    header = whole.index(b"}}\0") + 2
    damaged = [bytes(part) + whole[header:] for part in mutants(whole[:header], 0)]
    for data in [b"", whole[:-1], whole[:-1] + b"?", *damaged]:
        entry.write_bytes(data)
        assert load() == b"abcd"


def test_loading_works_with_no_place_to_write(load, tmp_path, monkeypatch):
    for place in ("", tmp_path / "source" / "below a file"):
        monkeypatch.setenv("KJUICER_CACHE", str(place))
        assert load() == b"abcd"
    assert load.count == 2


def test_the_entries_of_deleted_files_go(load, tmp_path):
    load()
    (tmp_path / "source").rename(tmp_path / "other")
    load(name="other")
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_the_checksum_tells_each_flipped_bit_and_moved_word():
    data = np.random.default_rng(0).integers(256, size=77, dtype=np.uint8)
    variants = [
        data,
        data[:-1],
        np.append(data, np.uint8(0)),
        np.r_[data[32:64], data[:32], data[64:]],
    ]
    variants += [data ^ np.packbits(row) for row in np.eye(8 * len(data), dtype=bool)]
    sums = {_core.checksum(variant, seed) for variant in variants for seed in (0, 1)}
    assert len(sums) == 2 * len(variants)
