import gzip
import random
import struct
import zlib

import numpy as np
import pytest

from kjuicer.errors import KjuicerError
from kjuicer.fst.files import write_fst
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.arpa import read_arpa
from kjuicer.lm.backoff import ARRAYS
from kjuicer.lm.carpa import write_carpa
from kjuicer.lm.compiled import write_compiled
from kjuicer.lm.files import load_grammar, load_lm
from tests.lm import reference
from tests.lm.reference import WORDS, best_path_cost, ids, random_table, sentences, write_table

FORMS = ("lm.arpa", "G.fst", "G.carpa", "lm.kjlm")


def write_forms(folder, table):
    arpa = write_table(folder / "lm.arpa", table)
    write_fst(folder / "G.fst", load_grammar(arpa, WORDS))
    write_carpa(folder / "G.carpa", read_arpa(arpa), WORDS)
    write_compiled(folder / "lm.kjlm", load_lm(arpa))


@pytest.mark.parametrize("seed", range(8))
def test_every_form_gives_the_same_costs(tmp_path, seed):
    table, every = random_table(seed), sentences(3)
    write_forms(tmp_path, table)
    exact = [reference.sentence_cost(table, s) for s in every]
    best = [best_path_cost(load_grammar(tmp_path / "G.fst", WORDS), ids(s)) for s in every[:21]]
    for form in FORMS:
        lm = load_lm(tmp_path / form, WORDS).numbered_as(WORDS)
        assert [lm.sentence_cost(ids(s)) for s in every] == pytest.approx(exact, abs=1e-4)
        g = load_grammar(tmp_path / form, WORDS)
        assert [best_path_cost(g, ids(s)) for s in every[:21]] == pytest.approx(best, abs=1e-4)


def test_carpa_is_kaldis_byte_for_byte(an4, cli, tmp_path):
    lang = an4 / "data" / "lang_tg"
    cli("compile-lm", "--lang", lang, an4 / "data" / "train.3g.arpa", tmp_path / "G.carpa")
    assert (tmp_path / "G.carpa").read_bytes() == (lang / "G.carpa").read_bytes()


def test_carpa_follows_far_addresses(tmp_path):
    write_forms(tmp_path, random_table(5))
    data = (tmp_path / "G.carpa").read_bytes()
    begin, end = data.index(b"<LmStates> ") + 20, data.index(b"</LmStates>")
    cells, far, at = np.frombuffer(data[begin:end], "<i4").copy(), [], 0
    while at < len(cells):
        for link in range(at + 4, at + 4 + 2 * cells[at + 2], 2):
            if cells[link] % 2:
                far.append(at + cells[link] // 2 + 1)
                cells[link] = 1 - 2 * len(far)
        at += 3 + 2 * cells[at + 2]
    table = struct.pack(f"<bi{len(far)}q", 4, len(far), *far)
    rest = data[end:].replace(b"<LmOverflow> \4\0\0\0\0", b"<LmOverflow> " + table)
    (tmp_path / "far").write_bytes(data[:begin] + cells.tobytes() + rest)
    near, moved = load_lm(tmp_path / "G.carpa"), load_lm(tmp_path / "far")
    assert far and all(np.array_equal(getattr(near, f), getattr(moved, f)) for f in ARRAYS)


@pytest.mark.parametrize("source", ["train.3g.arpa", "lang_tg/G.fst", "lang_tg/G.carpa"])
def test_compile_lm_takes_kaldis_files(an4, shared, cli, tmp_path, source):
    words = SymbolTable.read(an4 / "data" / "lang_tg" / "words.txt")
    cli("compile-lm", an4 / "data" / source, tmp_path / "lm")
    lm = load_lm(tmp_path / "lm").numbered_as(words)
    table = reference.table_of(read_arpa(an4 / "data" / "train.3g.arpa"))
    for line in (an4 / "data" / "test" / "text").read_text().splitlines():
        said = line.split()[1:]
        assert lm.sentence_cost(map(words.id, said)) == pytest.approx(
            reference.sentence_cost(table, said), abs=1e-3
        )


def test_a_compiled_model_may_be_gzipped_or_piped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_forms(tmp_path, random_table(5))
    (tmp_path / "lm.gz").write_bytes(gzip.compress((tmp_path / "lm.kjlm").read_bytes()))
    for name in ("lm.gz", "cat lm.kjlm |"):
        assert np.array_equal(load_lm(name).costs, load_lm("lm.arpa").costs)


def test_any_damage_to_a_compiled_model_is_seen(tmp_path):
    write_forms(tmp_path, random_table(1))
    data = (tmp_path / "lm.kjlm").read_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            (tmp_path / "bad").write_bytes(damaged)
            with pytest.raises(KjuicerError, match="version" if damaged[8:9] == b"\5" else "bad"):
                load_lm(tmp_path / "bad")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS[1:])
def test_damaged_binary_files_are_read_or_refused(tmp_path, form):
    write_forms(tmp_path, random_table(5))
    rng, refused = random.Random(0), 0
    for _ in range(500):
        data = bytearray((tmp_path / form).read_bytes())
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 3, 127, 128, 255])
        if form == "lm.kjlm":  # So that the checks behind the checksum are reached.
            data[12:16] = struct.pack("<I", zlib.crc32(data[16:]))
        (tmp_path / "bad").write_bytes(data)
        try:
            lm = load_lm(tmp_path / "bad", WORDS)
        except KjuicerError:
            refused += 1
        else:
            assert not np.isnan(lm.sentence_cost([2, 4, 5, 2]))
    assert 50 < refused < 480
