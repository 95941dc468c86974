"""Words and ids match in either normal form, and are written as the user spelled them."""

import unicodedata
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kjuicer.io.codecs import INTEGERS
from kjuicer.io.encodings import LEGACY_ENCODING
from kjuicer.io.spelling import EitherForm
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import RandomTable
from kjuicer.io.text import existing_form, read_keyed
from kjuicer.lm.arpa import read_arpa

# Form C changes each of these: Bengali's one-character YYA, Hindi's ZA, and Arabic's shadda typed
# before its vowel.
TYPED = ["\u09b9\u09df", "\u095b\u0930", "\u0631\u0628\u0651\u064e", "cafe\u0301"]
NORMAL = [unicodedata.normalize("NFC", word) for word in TYPED]
PHONE = "a\u0303"


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(LEGACY_ENCODING, "")


def write(name, *lines, encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("".join(f"{line}\n" for line in lines), encoding=encoding)


def text_of(name):
    return Path(name).read_text(encoding="utf-8")


def prepare(cli, entries, *flags, encoding="utf-8", status=0):
    write("dict/lexicon.txt", "<UNK> sil", *entries, encoding=encoding)
    write("dict/nonsilence_phones.txt", "a", "b", "c", PHONE)
    for name in ("silence_phones", "optional_silence"):
        write(f"dict/{name}.txt", "sil")
    return cli("prepare-lang", *flags, "dict", "<UNK>", "tmp", "lang", status=status)


NAMES = st.text("e\u0301\u0323é\u212aK", max_size=3)


@given(st.lists(NAMES, unique=True), NAMES)
def test_a_lookup_finds_the_exact_key_or_else_an_equivalent_one(keys, name):
    table = EitherForm({key: key for key in keys})
    alike = [k for k in keys if len({unicodedata.normalize("NFD", x) for x in (k, name)}) == 1]
    assert (name in table) == bool(alike)
    assert table.get(name) in ([name] if name in keys else alike or [None])
    assert not alike or table[name] == table.get(name)


@pytest.mark.parametrize(("lexicon", "text"), [(TYPED, NORMAL), (NORMAL, TYPED), (TYPED, TYPED)])
def test_a_lang_and_a_language_model_keep_their_sources_bytes(cli, lexicon, text):
    prepare(cli, [f"{word} a ã" for word in lexicon])
    assert list(SymbolTable.read("lang/words.txt"))[2:-3] == sorted(lexicon)
    assert f"{lexicon[0]} a_B {PHONE}_E\n" in text_of("lang/phones/align_lexicon.txt")
    write("sentences", " ".join(text), " ".join(lexicon))
    cli("train-lm", "sentences", "lm.arpa")
    cli("prune-lm", "--threshold=1e-9", "lm.arpa", "pruned.arpa")
    assert sorted(read_arpa("pruned.arpa").spellings[2:]) == sorted(text)
    cli("train-lm", "--vocab=lang/words.txt", "sentences", "listed.arpa")
    assert sorted(read_arpa("listed.arpa").spellings[2:]) == sorted(["<UNK>", *lexicon])
    cli("compile-lm", "lm.arpa", "lm.bin")
    for lm in ("lm.arpa", "lm.bin"):
        assert "WARNING" not in cli("format-lm", "lang", lm, "with_lm").err


def test_a_word_in_both_forms_is_two_words_as_in_kaldi(cli):
    both = [TYPED[0], NORMAL[0]]
    unigrams = ["-1 </s>", "-99 <s>", *(f"-1 {word}" for word in both)]
    write("lm.arpa", "\\data\\", "ngram 1=4", "\\1-grams:", *unigrams, "\\end\\")
    prepare(cli, [f"{word} a" for word in both])
    assert "1 states, 2 arcs" in cli("format-lm", "lang", "lm.arpa", "both").err
    prepare(cli, [f"{TYPED[0]} a"])
    assert "1 states, 1 arcs" in cli("format-lm", "lang", "lm.arpa", "one").err


@pytest.mark.parametrize("modifiers", ["ark", "ark,o", "ark,cs", "scp"])
@pytest.mark.parametrize(("stored", "asked"), [(TYPED, NORMAL), (NORMAL, TYPED)])
def test_tables_find_keys_in_either_form(modifiers, stored, asked):
    for number in range(4):
        write(f"{number}", number)
    write("table", *(f"{key} {number}" for number, key in enumerate(stored)))
    with RandomTable(f"{modifiers}:table", INTEGERS) as table:
        assert table.get(asked[1]).tolist() == [1]


def test_programs_copy_keys_and_compare_words_in_either_form(cli):
    write("feats", *(f"{key} [ 1 ]" for key in sorted(TYPED)))
    assert cli("feat-to-len", "ark:feats", "ark,t:-").out.split()[::2] == sorted(TYPED)
    for name, words in (("ref", TYPED), ("hyp", NORMAL)):
        write(name, " ".join(words))
    assert "%WER 0.00 [ 0 / 3" in cli("compute-wer", "ark:ref", "ark:hyp").out
    aligned = cli("align-text", "ark:ref", "ark:hyp", "ark,t:-").out
    assert aligned.split()[:3] == [TYPED[0], TYPED[1], NORMAL[1]]


@pytest.mark.parametrize("space", "\xa0\u202f\u2009")
def test_a_unicode_space_never_splits_a_word_in_silence(cli, space):
    for word in (f"vitamin{space}c", f"10{space}000"):
        said = prepare(cli, [f"{word} a b"], status=1).err
        assert f"lexicon.txt:2: '{word}' has the space U+{ord(space):04X}" in said
    prepare(cli, [f"x{space}a{space}b", "y\u3000a b"])  # These can only part fields.
    write("sentences", "x", f"x 10{space}000 y", f"x{space}y")
    said = cli("train-lm", "sentences", "lm.arpa").err
    assert said.count("WARNING") == 1 and "sentences:2: U+" in said and "'10' from '000'" in said


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("gbk", ["你好", "学"]), ("shift_jis", ["ソ", "表"]), ("cp1252", ["été"])],
)
def test_a_legacy_encoding_can_be_named(cli, encoding, words):
    entries = [f"{word} a" for word in words]  # In GBK, the last is valid UTF-8 too.
    said = prepare(cli, entries, encoding=encoding, status=1).err
    assert "lexicon.txt:2: the text is not UTF-8; find out the file's own encoding" in said
    assert "--encoding" in said and "latin1" not in said
    prepare(cli, entries, "--encoding", encoding, encoding=encoding)
    assert list(SymbolTable.read("lang/words.txt"))[2:-3] == sorted(words)
    unigrams = ["-1 </s>", "-99 <s>", *(f"-1 {word}" for word in words)]
    header = ["\\data\\", f"ngram 1={len(unigrams)}", "\\1-grams:"]
    write("lm.arpa", *header, *unigrams, "\\end\\", encoding=encoding)
    assert "WARNING" not in cli("format-lm", "--encoding", encoding, "lang", "lm.arpa", "g").err
    write("feats", f"{words[0]} [ 1 ]", encoding=encoding)
    assert cli("feat-to-len", "ark:feats", "ark,t:-").out.split() == [words[0], "1"]
    with open(words[0].encode(encoding), "w"):
        assert Path(existing_form(words[0])).exists()
    assert words[0] in read_keyed("feats")


@pytest.mark.parametrize("name", ["utf-16", "base64", "klingon"])
def test_a_wrong_encoding_is_refused(cli, name):
    assert "is not a legacy encoding" in prepare(cli, [], "--encoding", name, status=1).err
