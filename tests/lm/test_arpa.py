import gzip
import random
import unicodedata

import pytest

from kjuicer.errors import KjuicerError
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm import arpa
from kjuicer.lm.arpa import read_arpa, write_arpa
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.vocabulary import word_ids
from kjuicer.log import log_as
from tests.lm import reference
from tests.lm.reference import arpa_text, random_table, table_of, write_table

TABLE = {
    ("<s>",): (-99, -0.5),
    ("</s>",): (-0.7, 0),
    ("café",): (-0.4, -0.25),
    ("\\x",): (-1e-05, 0),
    ("<s>", "café"): (-0.1, 0),
}
TEXT = arpa_text(TABLE)


@pytest.fixture
def read(tmp_path):
    log_as("test")

    def read(data):
        (tmp_path / "lm").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_arpa(tmp_path / "lm")

    return read


def assert_holds(model, table):
    assert table_of(model) == {g: pytest.approx(pair, abs=1e-5) for g, pair in table.items()}


@pytest.mark.parametrize("seed", range(10))
def test_writing_and_reading_keep_every_entry(tmp_path, seed, monkeypatch):
    monkeypatch.setattr(arpa, "_BLOCK_SIZE", 1 + 7 * seed)
    table = random_table(seed)
    write_arpa(tmp_path / "copy.gz", read_arpa(write_table(tmp_path / "lm", table)))
    assert_holds(read_arpa(tmp_path / "copy.gz"), table)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        gzip.compress(TEXT.encode("utf-16-le"), mtime=0),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\t", "  ").replace("\n", " \n\n ").replace("=", " = ").rstrip(),
        TEXT.replace("<s> café", unicodedata.normalize("NFD", "<s> café")),
        TEXT.replace("s>", "S>"),
        TEXT.replace("\\end\\", ""),
        TEXT.replace("<s> café", "<s> café -0.3"),
        "A model.\nngram 1=nr\n\\1-grams:\np wd\n\\end\\\n" + TEXT + "notes\n",
    ],
    ids=range(12),
)
def test_harmless_variants_read_alike(read, data, capsys):
    assert_holds(read(data), TABLE)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("ngram 1=4", "ngram 1=999999999999", "promises 999999999999 1-grams, but there are 4"),
        ("ngram 2=1\n", "", "promises 0 2-grams, but there are 1"),
        ("\\2-grams:", "\\2-grams:\n-3 <s> café", "1 n-gram(s) are listed again"),
        ("\\2-grams:", "\\2-grams:\n-3 <s> <s>\n-3 </s> café", "2 n-gram(s) have a word before"),
    ],
)
def test_faults_with_one_meaning_get_a_warning(read, capsys, old, new, warning):
    assert_holds(read(TEXT.replace(old, new)), TABLE)
    assert warning in capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.replace("-0.7", "nan"), "lm:7: expected a log probability, found 'nan'"),
        (TEXT.replace("-0.25", "é" * 50), "lm:8: expected a back-off weight"),
        (TEXT.replace("<s> café", "café"), "lm:12: expected a log probability, 2 word"),
        (TEXT.replace("2-grams", "bigrams"), r"lm:11: expected \\2-grams:"),
        (TEXT.encode("latin1"), "lm:8: the text is not UTF-8"),
        (TEXT.replace("-0.7", "\0"), "lm:7: .* binary data"),
        (TEXT[: TEXT.index("\\2")], "lm:10: .* truncated"),
        (TEXT + TEXT, "lm:15: a second model"),
        (TEXT.replace("</s>", "end"), "</s> is missing"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-12], "truncated or corrupt gzip"),
        ("", "no line is"),
    ],
    ids=range(11),
)
def test_errors_name_the_line(read, data, message):
    with pytest.raises(KjuicerError, match=message):
        read(data)


@pytest.mark.parametrize(
    ("name", "log10"),
    [
        ("input", -1.3049 - 0.34958 - 0.2394),
        ("missing_backoffs", -1.3049 - 0.34958 - 0.2394),
        ("missing_bos", -5.234679 - 1.45678 - 0.2394),
    ],
)
def test_kaldis_odd_files(shared, name, log10):
    lm = BackoffLm.from_ngrams(read_arpa(shared / "lm" / "small" / f"{name}.arpa"))
    cost = lm.sentence_cost(map(lm.spellings.index, "ab"))
    assert cost == pytest.approx(-log10 * reference.LN10, abs=1e-4)


def test_damaged_text_is_read_or_refused(read):
    rng, refused = random.Random(0), 0
    pieces = ["", "\n", " ", "\\", "9", "-inf", "1e99", "<s>", "</s>", "\\3-grams:\n", "é", "."]
    for seed in range(400):
        text = arpa_text(random_table(seed))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.randrange(8) :]
        try:
            model = read(text)
        except KjuicerError:
            refused += 1
        else:
            BackoffLm.from_ngrams(model)  # It checks itself.
    assert 50 < refused < 380


def test_missing_words_are_counted_and_shown(capsys):
    log_as("test")
    spellings = ["<s>", "</s>", "a", "#0", *(f"w{i}" for i in range(100))]
    ids = word_ids(spellings, SymbolTable(["<eps>", "a", "#0", "w1", "<s>"]), "big.arpa")
    assert ids[:6].tolist() == [-1, -1, 1, -1, -1, 3]
    assert "100 of its 102 words are not in symbols, and are left out: #0 w0 w2" in (
        capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("lexicon", "cause"), [("W{}", "letter case differs"), ("x{}", "another language")]
)
def test_a_foreign_vocabulary_stops_with_the_cause(lexicon, cause):
    words = SymbolTable(["<eps>", "<unk>", *map(lexicon.format, range(50))])
    with pytest.raises(KjuicerError, match=f"50 of its 51 words .*{cause}"):
        word_ids(["<s>", "</s>", "<unk>", *map("w{}".format, range(50))], words, "lm")
