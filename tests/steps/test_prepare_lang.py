import math
import shutil

import numpy as np
import pytest
from pytest import approx

from kjuicer.fst.files import read_fst
from kjuicer.graph.lang import Lang
from tests.fst.paths import outputs_of, random_path


@pytest.fixture
def dictionary(tmp_path, monkeypatch):
    """Writes files into a small dict directory, dict/."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dict").mkdir()

    def write(**files):
        for name, text in files.items():
            (tmp_path / "dict" / f"{name}.txt").write_text(text, encoding="utf-8")

    write(silence_phones="SIL\nSPN\n", optional_silence="SIL\n", nonsilence_phones="A\nB C\n")
    return write


def prepare(cli, *flags, status=0):
    return cli("prepare-lang", *flags, "dict", "<UNK>", "tmp", "lang", status=status)


def readings(phones, name="L.fst"):
    lang = Lang("lang")
    found = outputs_of(read_fst(f"lang/{name}"), [lang.phones.id(p) for p in phones.split()])
    return {" ".join(map(lang.words.symbol, words)): math.exp(-c) for words, c in found.items()}


@pytest.mark.parametrize("corpus", ["an4", "speechocean762"])
def test_files_are_kaldis(cli, shared, tmp_path, corpus):
    ours, kaldis = tmp_path / "a lang", shared / "kaldi" / corpus / "data" / "lang"
    cli("prepare-lang", shared / "corpora" / corpus / "dict", "<UNK>", tmp_path / "tmp", ours)
    paths = [path for path in kaldis.rglob("*") if path.is_file() and path.suffix != ".fst"]
    assert len(paths) > 30
    for path in paths:
        expected = path.read_text().replace(" \n", "\n")
        assert (ours / path.relative_to(kaldis)).read_text() == expected, path


@pytest.mark.parametrize("name", ["L.fst", "L_disambig.fst"])
def test_lexicon_is_kaldis(cli, shared, an4, tmp_path, name):
    cli("prepare-lang", shared / "corpora/an4/dict", "<UNK>", tmp_path / "tmp", tmp_path)
    ours, kaldis = read_fst(tmp_path / name), read_fst(an4 / "data/lang" / name)
    assert (ours.num_states, ours.num_arcs) == (kaldis.num_states, kaldis.num_arcs)
    rng = np.random.default_rng(0)
    for fst in [ours, kaldis] * 100:
        phones, _ = random_path(fst, rng)
        assert outputs_of(ours, phones) == approx(outputs_of(kaldis, phones), abs=1e-4)


def test_cmudict_spelling_homophones_and_prefixes(cli, dictionary):
    dictionary(
        lexicon="\ufeff;;; a comment\r\n# another\n<UNK> SPN\nX  A B # a name\nX(2)  A\nX(3) A\n"
        "Y A B\n# C C\nZ(1) C B\ne\u0301 B\n"
    )
    assert "ignoring 1 repeated" in prepare(cli, "--position-dependent-phones=false").err
    assert list(Lang("lang").words)[1:-3] == ["#", "<UNK>", "X", "Y", "Z(1)", "e\u0301"]
    assert readings("A B") == approx({"X": 0.25, "Y": 0.25, "X e\u0301": 0.125})
    for phones, word in [("A B #1", "X"), ("A B #2", "Y"), ("A #1", "X"), ("SIL #3 B", "e\u0301")]:
        assert list(readings(phones, "L_disambig.fst")) == [word]


def test_probabilities(cli, dictionary):
    dictionary(lexiconp="<UNK> 1 SPN\nX 0.5 A B\nX 1.0 C\n")
    prepare(cli, "--sil-prob", "0.2")
    assert readings("SIL A_B B_E C_S") == approx({"X X": 0.2 * 0.5 * 0.8 * 0.8})
    prepare(cli, "--sil-prob", "0")
    assert (readings("C_S"), readings("C_S SIL")) == ({"X": 1}, {})


def test_word_dependent_silence(cli, dictionary):
    dictionary(
        lexiconp_silprob="<UNK> 1 0.5 1 1 SPN\nX 0.5 0.1 2 3 A B\nY 1 0.4 5 7 C\n",
        silprob="<s> 0.9\n</s>_s 1.5\n</s>_n 0.25\noverall 0.2\n",
    )
    prepare(cli)
    expected = {"X Y": 0.9 * 2 * 0.5 * (1 - 0.1) * 7 * 0.4 * 1.5}
    assert readings("SIL A_B B_E C_S SIL") == approx(expected)
    assert readings("#1 C_S #1", "L_disambig.fst") == approx({"Y": 0.1 * 7 * 0.6 * 0.25})


ALIGNERS = "x\t0.5\t0.1\t2.0\t3.0\tA B\ny\t1\t0.0\t0.0\t7.0\tC\nz\tA\nw\t0.0\tB\n"


@pytest.mark.parametrize("name", ["lexicon", "lexiconp", "file"])
def test_the_montreal_forced_aligners_dictionaries(cli, dictionary, tmp_path, name):
    if name == "file":
        (tmp_path / "a.dict").write_text(f"<eps>\tSIL\n!sil\tSIL\n{ALIGNERS}")
        cli("prepare-lang", "--sil-prob=0.2", "a.dict", "<unk>", "tmp", "lang")
        assert readings("spn_S") == approx({"<unk>": 0.8 * 0.8})
    else:
        text = f"<UNK> 1 SPN\n{ALIGNERS}"
        dictionary(
            **{
                name: text.replace("z\t", "z 1 ").replace("0.0\tB", "0.01 B")
                if name == "lexiconp"
                else text
            }
        )
        prepare(cli, "--sil-prob=0.2")
    assert readings("SIL A_B B_E C_S SIL") == approx({"x y": 0.2 * 2 * 0.5 * 0.9 * 7 * 0.2})
    assert readings("A_S B_S") == approx({"z w": 0.8 * 0.8 * 0.01 * 0.8})


def test_a_digit_can_be_a_phone(cli, dictionary, tmp_path):
    dictionary(lexicon="<UNK> SPN\nX 1 A\nY 0.5 1\n", nonsilence_phones="A\n1\n")
    for source in ("dict", "dict/lexicon.txt"):
        cli("prepare-lang", "--sil-prob=0", source, "<UNK>", "tmp", "lang")
        assert readings("1_B A_E 1_S") == approx({"X Y": 0.5})


def test_word_boundaries_must_cover_the_phones(cli, dictionary):
    rows = "SIL nonword\nSPN singleton\nA begin\nB end\n"
    dictionary(lexicon="<UNK> SPN\nX A B\n", word_boundary=rows)
    assert "'C' is there 0 times" in prepare(cli, "--position-dependent-phones=false", status=1).err
    dictionary(word_boundary=rows + "C middle\n")
    assert "must be nonword, " in prepare(cli, "--position-dependent-phones=false", status=1).err


def test_options(cli, dictionary, tmp_path):
    dictionary(lexicon="<UNK> SPN\nX A B\n")
    (tmp_path / "extra").write_text("#name\n")
    (tmp_path / "unk").write_text("0 1 A_B A_B 1.0\n1 1 B_I B_I\n1 2 C_E C_E\n2\n")
    flags = "--share-silence-phones true --num-sil-states 1 --num-nonsil-states 2 --unk-fst unk"
    prepare(cli, *flags.split(), "--extra-word-disambig-syms", "extra")
    lang = Lang("lang")
    assert lang.roots[0] == (False, False, lang.silence)
    assert [lang.topology.num_pdf_classes(p) for p in (1, lang.nonsilence[0])] == [1, 2]
    assert [lang.words.symbol(word) for word in lang.disambig_words] == ["#0", "#name"]
    assert list(readings("#name A_B B_E", "L_disambig.fst")) == ["#name X"]
    assert readings("#1 A_B B_I C_E #3") == approx({"<UNK>": 0.25 / math.e})


def test_phone_symbol_table_keeps_the_numbers(cli, dictionary):
    dictionary(lexicon="<UNK> SPN\nX A B\n")
    prepare(cli)
    before = Lang("lang").phones
    shutil.copy("lang/phones.txt", "old.txt")
    dictionary(lexicon="<UNK> SPN\nX C\nY C\n", nonsilence_phones="C\nB\n")
    prepare(cli, "--phone-symbol-table", "old.txt")
    after = Lang("lang").phones
    assert all(after.id(p) == before.id(p) for p in ("SIL", "B_I", "C_S", "#0"))
    dictionary(nonsilence_phones="C\nD\n")
    assert "'D_B' is missing" in prepare(cli, "--phone-symbol-table", "old.txt", status=1).err


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"lexicon": "<UNK> SPN\n\nX A AX\n"}, "lexicon.txt:3: phone 'AX' is not in nonsilence"),
        ({"lexicon": "X A1\n"}, "stress marks"),
        ({"lexicon": "X A 0.5\n"}, "up to 4 numbers may follow a word"),
        ({"lexicon": "X 1.5 A\n"}, "lexicon.txt:1: a probability must be"),
        ({"lexicon": "X a\n"}, "letter case"),
        ({"lexicon": "<UNK> SPN\nX\n"}, "lexicon.txt:2: 'X' has no pronunciation"),
        ({"lexicon": "<s> SIL\n"}, "lexicon.txt:1: '<s>' is reserved"),
        ({"lexicon": "X A\n"}, "add a line such as: <UNK> SPN"),
        ({"lexicon": ""}, "has no words"),
        ({}, "lexicon.txt"),
        ({"lexiconp": "X nan A\n"}, "lexiconp.txt:1: a probability must be"),
        ({"lexiconp": "X A B\n"}, "lexiconp.txt:1: expected a number"),
        ({"lexiconp": "X 1 A\n", "lexicon": "X A\nY B\n"}, "differ, as in the word 'Y'"),
        ({"nonsilence_phones": "A\nSIL\n"}, "nonsilence_phones.txt:2: phone 'SIL' is already"),
        ({"optional_silence": "A\n"}, "expected one phone of silence_phones.txt"),
        ({"extra_questions": "A\nQ\n"}, "extra_questions.txt:2: phone 'Q'"),
        ({"nonterminals": "#nonterm:x\n"}, "not supported"),
    ],
)
def test_bad_dictionary(cli, dictionary, tmp_path, files, message):
    dictionary(**files)
    assert message in prepare(cli, status=1).err
    assert not (tmp_path / "lang").exists()
