import gzip
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kjuicer.acoustic.hybrid_priors import log_priors
from kjuicer.errors import KjuicerError
from kjuicer.interop.juicer.lna import LnaFile, LnaSpecifier, LnaTable
from tests.interop.juicer.lna_files import lna_bytes, log_softmax
from tests.test_fuzz import fuzz

LAYOUTS = [(8, "<"), (16, "<"), (16, ">")]


def sentences(lengths, classes, seed=0, spread=1.0):
    rng = np.random.default_rng(seed)
    return [log_softmax(rng.normal(0, spread, (length, classes))) for length in lengths]


def test_bytes_written_out(tmp_path):
    (tmp_path / "a").write_bytes(bytes([0, 16, 16, 0x80, 0, 255, 0x80, 6, 33]))
    file = LnaFile(tmp_path / "a", 2, 8)
    assert len(file) == 2
    assert np.exp(file.sentence(0)) == pytest.approx(np.array([[0.5, 0.5], [1, 0]]), abs=0.021)
    assert np.exp(file.sentence(1)) == pytest.approx(np.array([[0.75, 0.25]]), abs=0.021)


@given(
    st.sampled_from(LAYOUTS),
    st.lists(st.integers(1, 9), min_size=1, max_size=4),
    st.integers(1, 70),
)
def test_values_are_within_half_a_step_or_at_the_floor(tmp_path_factory, layout, lengths, classes):
    path, written = tmp_path_factory.getbasetemp() / "a.lna", sentences(lengths, classes, spread=4)
    path.write_bytes(lna_bytes(written, *layout))
    file, step = LnaFile(path, classes, layout[0]), {8: 1 / 24, 16: 1 / 5120}[layout[0]]
    assert len(file) == len(written)
    for number, logs in enumerate(written):
        floor = -(2 ** layout[0] - 0.5) * step
        assert file.sentence(number) == pytest.approx(np.maximum(logs, floor), abs=step / 2 + 2e-6)


def test_a_file_of_several_blocks(tmp_path):
    written = sentences([3000, 2500], 999)
    (tmp_path / "a").write_bytes(lna_bytes(written, 8))
    file = LnaFile(tmp_path / "a", 999, 8)
    assert np.abs(file.sentence(1) - np.maximum(written[1], -255.5 / 24)).max() < 0.021


@pytest.mark.parametrize(
    ("spoil", "classes", "bits", "message"),
    [
        (bytes, 10, 8, "frame 21, at byte 231: the file's 240 bytes end 9 bytes into it"),
        (bytes, 10, 8, "does not fit 10 classes in 8 bits .* looks like 11 classes in 8 bits"),
        (bytes, 9, 8, "frame 1, at byte 10: its flag is .* looks like 11 classes"),
        (bytes, 11, 16, "frame 0, at byte 0: its flag is .* looks like 11 classes in 8 bits"),
        (lambda data: data[:-5], 11, 8, "frame 19, at byte 228: .* truncated"),
        (lambda data: data[:-12], 11, 8, "frame 18, at byte 216: it is the last, but lacks"),
        (lambda data: b"", 11, 8, "empty"),
        (lambda data: b"utt [ 1 2 ]\n", 11, 8, "check the phone list"),
        (gzip.compress, 11, 8, "gunzip it"),
    ],
)
def test_a_file_that_does_not_fit_is_named_with_the_place(tmp_path, spoil, classes, bits, message):
    (tmp_path / "a.lna").write_bytes(spoil(lna_bytes(sentences([12, 8], 11), 8)))
    with pytest.raises(KjuicerError, match=f"a.lna: .*{message}"):
        LnaFile(tmp_path / "a.lna", classes, bits)


@pytest.mark.parametrize("order", "<>")
def test_16_bits_read_as_8_are_recognized(tmp_path, order):
    (tmp_path / "a").write_bytes(lna_bytes(sentences([12], 11), 16, order))
    with pytest.raises(KjuicerError, match="looks like 11 classes in 16 bits"):
        LnaFile(tmp_path / "a", 11, 8)


def table(text):
    specifier = LnaSpecifier.parse(text)
    return LnaTable(text, specifier.listed(), 4, specifier.bits)


def test_folders_and_lists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written = sentences([2, 3, 4, 5], 4)
    Path("d").mkdir()
    Path("d/one.1.lna").write_bytes(lna_bytes(written[:1], 16))
    Path("d/two.lna.gz").write_bytes(gzip.compress(lna_bytes(written[1:2], 16)))
    Path("both of them").write_bytes(lna_bytes(written[2:], 16))
    Path("a.scp").write_text("z both of them\nd/one.1.lna\na both of them\n")
    assert [len(table("lna16:d").get(key)) for key in ("one.1", "two")] == [2, 3]
    assert [len(table("lna16:a.scp").get(key)) for key in ("one.1", "z", "a")] == [2, 4, 5]
    assert table("lna16:d").get("three") is None
    for text, message in [
        ("z both of them\n", "2 sentences for 1 utterances"),
        ("d/two.lna.gz\ntwo x\n", "a.scp:2: 'two' is listed twice"),
        ("", "no LNA files"),
    ]:
        Path("a.scp").write_text(text)
        with pytest.raises(KjuicerError, match=message):
            table("lna16:a.scp")


@pytest.mark.parametrize("text", ["a.lna", "lna:a.lna"])
def test_the_bits_must_be_given(text):
    with pytest.raises(KjuicerError, match=r"lna8:a\.lna or lna16:a\.lna"):
        LnaSpecifier.parse(text)


@pytest.mark.parametrize("text", ["0.25\n0.75\n", "1 3", "\n [ 1 3 ]\n", "\ufeff1\r\n3\r\n"])
def test_priors_as_plain_numbers(tmp_path, text):
    (tmp_path / "priors").write_text(text)
    assert log_priors(tmp_path / "priors") == pytest.approx([math.log(0.25), math.log(0.75)])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_fuzz_lna(tmp_path, layout):
    def use(path):
        file = LnaFile(path, 3, layout[0])
        assert all(file.sentence(number).max() < 0 for number in range(len(file)))

    (tmp_path / "a.lna").write_bytes(lna_bytes(sentences([3, 2], 3), *layout))
    fuzz(tmp_path / "a.lna", use)


def test_fuzz_lists_and_priors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.lna").write_bytes(lna_bytes(sentences([3, 2], 4), 8))
    Path("a.scp").write_text("a.lna\nb a.lna\n")
    fuzz(Path("a.scp"), lambda path: table("lna8:a.scp").get("b"))

    def use(path):
        assert np.isfinite(log_priors(path)).all()

    Path("priors").write_text("0.5\n0.25\n2.5e-1\n")
    fuzz(Path("priors"), use)
