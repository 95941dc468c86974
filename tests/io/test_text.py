import unicodedata

import pytest

from kjuicer import KjuicerError
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import read_keyed

CLEAN = "a ONE CAFÉ\nb TWO\n"


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(" ", " \t ").replace("\n", " \n\n").strip().encode(),
        unicodedata.normalize("NFD", CLEAN).encode(),
        "".join(reversed(CLEAN.splitlines(keepends=True))).encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "text").write_bytes(data)
    found = [(key, line.text.split()) for key, line in read_keyed(tmp_path / "text").items()]
    assert found == [("a", ["ONE", "CAFÉ"]), ("b", ["TWO"])]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a X\nb CAF\xc9\n", "text:2: the text is not UTF-8"),
        (b"a X\n\na Y\n", "text:3: 'a' is already on line 1"),
        (b"key \0BFM", "text:1: expected text, found binary"),
    ],
)
def test_ambiguous_files_are_refused(tmp_path, data, message):
    (tmp_path / "text").write_bytes(data)
    with pytest.raises(KjuicerError, match=message):
        read_keyed(tmp_path / "text")


def test_symbols_are_found_in_either_normal_form(tmp_path):
    decomposed = unicodedata.normalize("NFD", "É")
    (tmp_path / "words.txt").write_text(f"<eps> 0\n{decomposed} 7\n", encoding="utf-8")
    words = SymbolTable.read(tmp_path / "words.txt")
    assert words.id("É") == words.id(decomposed) == 7
    (tmp_path / "words.txt").write_text("A 1\nB 1\n")
    with pytest.raises(KjuicerError, match=r"words\.txt:2: the number 1 is listed twice"):
        SymbolTable.read(tmp_path / "words.txt")
