import random
import zipfile

import pytest

from kjuicer import KjuicerError
from kjuicer.io.zips import unpacked


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("KJUICER_CACHE", str(tmp_path / "cache"))


def zip_of(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def test_one_folder_is_entered_and_mended(tmp_path):
    path = zip_of(tmp_path / "a.zip", {"m/am/a": "1", "m/b": "22", "__MACOSX/m/._b": "x"})
    folder = unpacked(path)
    assert folder.name == "m" and (folder / "am/a").read_text() == "1"
    written = (folder / "b").stat().st_ino
    assert (unpacked(path) / "b").stat().st_ino == written
    (folder / "b").unlink()
    assert (unpacked(path) / "b").read_text() == "22"
    assert (unpacked(zip_of(path, {"b": "33"})) / "b").read_text() == "33"
    assert unpacked(tmp_path) == tmp_path


def test_without_a_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("KJUICER_CACHE", "")
    assert (unpacked(zip_of(tmp_path / "a.zip", {"b": "1"})) / "b").read_text() == "1"
    assert not (tmp_path / "cache").exists()


def test_no_name_leads_outside(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = 0o120777 << 16
    for name in ["../../out", "m/../../../out", "..\\..\\out", str(tmp_path / "out"), link]:
        with pytest.raises(KjuicerError, match="leads out"):
            unpacked(zip_of(tmp_path / "a.zip", {name: "x"}))
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]


def test_size_is_limited(tmp_path):
    path = zip_of(tmp_path / "a.zip", {"a": "x"})
    data = bytearray(path.read_bytes())
    size = data.index(b"PK\1\2") + 24
    data[size : size + 4] = (1 << 30).to_bytes(4, "little")
    path.write_bytes(data)
    with pytest.raises(KjuicerError, match="too much"):
        unpacked(path)


def test_damage_is_refused_or_harmless(tmp_path):
    rng, text = random.Random(0), "words " * 50
    sound = zip_of(tmp_path / "a.zip", {"a": text}).read_bytes()
    refused = 0
    for _ in range(200):
        data = bytearray(sound)
        data[rng.randrange(4, len(data))] = rng.randrange(256)
        (tmp_path / "a.zip").write_bytes(data)
        try:
            assert (unpacked(tmp_path / "a.zip") / "a").read_text() == text
        except KjuicerError:
            refused += 1
    assert refused
