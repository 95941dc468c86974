"""Systems as users have them: odd phone sets, pauses as words, and features that do not fit."""

from pathlib import Path

import numpy as np
import pytest

from kjuicer.graph.lang import Lang
from tests.interop.htk.test_files import parameter_file

MFCC, MFCC_Z = 6, 0o4006
MEANS = {"a": 10, "b": 20, "sil": 0, "sp": 0, "ax-h": 30, "ax": 40, "e\u0301": 50}
CONFIG = "TARGETKIND = MFCC\nNUMCEPS = 1\nTARGETRATE = 100000\n"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def import_models(cli, names, dictionary, *options, status=0):
    """One state each, for frames of one value. Only sp may be passed over."""
    lines = ["~o <VECSIZE> 1 <MFCC>"]
    for name in names.split():
        entry = "0 0.5 0.5" if name == "sp" else "0 1 0"
        lines += [f'~h "{name}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 1 {MEANS[name]}']
        lines += [f"<VARIANCE> 1 1 <TRANSP> 3 {entry} 0 0.5 0.5 0 0 0 <ENDHMM>"]
    Path("hmmdefs").write_text("\n".join(lines))
    Path("dict").write_text(dictionary)
    return cli("import-htk", "--dictionary=dict", *options, "hmmdefs", "m", status=status)


def import_frames(cli, sounds, words, code=MFCC, period=100000):
    """An utterance with a frame for each of `sounds`."""
    values = np.array([[MEANS[sound]] for sound in sounds.split()])
    Path("u.mfc").write_bytes(parameter_file(values, code, period=period))
    Path("scp").write_text("u.mfc\n")
    Path("mlf").write_text("\n".join(["#!MLF!#", '"*/u.lab"', *words.split(), "."]))
    cli("import-htk-data", "--mlf=mlf", "scp", "data")


def align(cli, status=0):
    return cli("align", "--nj=1", "data", "m/lang", "m", "ali", status=status)


def aligned_frames(cli):
    align(cli)
    rows = map(str.split, Path("ali/words.ctm").read_text().splitlines())
    return [(row[4], round(100 * float(row[2])), round(100 * float(row[3]))) for row in rows]


def decoded(cli, *grammar):
    cli("format-lm", *grammar[:-1], "m/lang", grammar[-1], "m/lang")
    cli("mkgraph", "m/lang", "m", "m/graph")
    cli("decode", "--nj=1", "--skip-scoring=true", "m/graph", "data", "m/decode")
    return cli("export-paths", "m/graph", "m/decode").out.split()[1:]


def test_a_word_of_just_a_tee_model_needs_no_frame(cli):
    import_models(cli, "a b sil sp", "A a\nB b\nsp sp\n")
    import_frames(cli, "a a b b b sp sp a a", "!ENTER sp A sp B sp A sp !EXIT")
    assert aligned_frames(cli) == [("A", 0, 2), ("B", 2, 3), ("A", 7, 2)]


def test_a_pause_goes_to_its_word_where_nothing_else_takes_it(cli):
    import_models(cli, "a b sil sp", "A a\nB b\nB b sil\nsp sp\n")
    import_frames(cli, "a a sp sp sp b a", "A sp B sp A")
    assert aligned_frames(cli) == [("A", 0, 2), ("sp", 2, 3), ("B", 5, 1), ("A", 6, 1)]


def test_models_with_no_silence(cli):
    assert "no optional silence" in import_models(cli, "a b", "A a\nB b\n").err
    import_frames(cli, "sil sil sil a a b b", "A B")
    assert aligned_frames(cli)[0] == ("A", 0, 5)
    import_frames(cli, "a a b b", "A B")
    assert decoded(cli, "--kind=word-loop", "dict") == ["A", "B"]
    import_frames(cli, "a a ax ax b b", "A UNHEARD B")
    assert [word for word, *_ in aligned_frames(cli)] == ["A", "UNHEARD", "B"]


def test_a_phone_with_a_hyphen(cli):
    assert "monophone models of 5" in import_models(cli, "a b sil ax ax-h", "X b ax-h\n").err
    assert "X X b_B ax-h_E" in Path("m/lang/phones/align_lexicon.txt").read_text()
    assert "--context monophone" in import_models(cli, "sil ax-h", "X ax-h\n", status=1).err


@pytest.mark.parametrize("options", [(), ("--htk-config=config",)])
def test_features_of_another_kind_are_refused(cli, options):
    Path("config").write_text(CONFIG)
    import_models(cli, "a sil", "A a\n", *options)
    import_frames(cli, "a a", "A", MFCC_Z)
    cli("format-lm", "--kind=word-loop", "m/lang", "dict", "m/lang")
    cli("mkgraph", "m/lang", "m", "m/graph")
    for run in (align(cli, status=1), cli("decode", "m/graph", "data", "m/decode", status=1)):
        assert "data are MFCC_Z, but the models in m take MFCC" in run.err
    import_frames(cli, "a a", "A")
    assert "other settings" not in align(cli).err


def test_another_rate_is_noticed(cli):
    Path("config").write_text(CONFIG)
    assert "no SOURCERATE" in import_models(cli, "a sil", "A a\n", "--htk-config=config").err
    Path("config").write_text(CONFIG + "SOURCERATE = 1250\n")
    assert "SOURCERATE" not in import_models(cli, "a sil", "A a\n", "--htk-config=config").err
    import_frames(cli, "a a", "A", period=50000)
    assert "a frame every 5 ms, not 10" in align(cli).err
    Path("data/conf/htk.conf").write_text(Path("m/conf/htk.conf").read_text().replace("8", "16"))
    assert "--sample-frequency=16000, not 8000" in align(cli).err


def test_a_pause_in_a_grammar_needs_no_frame(cli):
    import_models(cli, "a b sil sp", "A a\nB b\nsp sp\n")
    import_frames(cli, "a b", "A B")
    Path("G.txt").write_text("0 1 A A\n1 2 sp sp\n2 3 B B\n3\n")
    assert decoded(cli, "--kind=fst", "G.txt") == ["A", "B"]
    assert decoded(cli, "--kind=word-loop", "dict") == ["A", "B"]
    Path("net").write_text("N=4 L=3\nJ=0 S=0 E=1 W=A\nJ=1 S=1 E=2 W=sp\nJ=2 S=2 E=3 W=B\n")
    assert decoded(cli, "net") == ["A", "B"]


@pytest.mark.parametrize(("encoding", "words"), [("latin1", ["été"]), ("gbk", ["中文", "学"])])
def test_octal_escapes_of_a_legacy_encoding(cli, monkeypatch, encoding, words):
    """Alone, the last word's bytes would be UTF-8 too."""
    monkeypatch.setenv("KJUICER_ENCODING", "")
    escaped = ("".join(f"\\{byte:03o}" for byte in word.encode(encoding)) for word in words)
    dictionary = "".join(f"{word} a\n" for word in escaped)
    assert "--encoding" in import_models(cli, "a sil", dictionary, status=1).err
    import_models(cli, "a sil", dictionary, f"--encoding={encoding}")
    assert set(words) < set(Path("m/lang/words.txt").read_text().split())


def test_names_keep_their_normal_form_and_match_in_either(cli):
    apart, joined = "e\u0301", "\u00e9"
    import_models(cli, f"a sil {apart}", f"X{apart} {joined} a\n", f"--oov=X{joined}")
    assert Path("m/lang/oov.txt").read_text() == f"X{apart}\n"
    assert f"X{apart} {apart}_B a_E" in Path("m/lang/phones/align_lexicon.txt").read_text()
    import_frames(cli, "a", "A")
    Path("scp").write_text(f"{apart}=u.mfc\n")
    Path("mlf").write_text(f'#!MLF!#\n"*/{joined}.lab"\nX{apart}\n.\n')
    cli("import-htk-data", "--mlf=mlf", "scp", "data")
    assert Path("data/text").read_text() == f"{apart} X{apart}\n"


def test_every_word_of_words_txt_has_a_pronunciation(cli):
    """Kaldi's validate_lang.pl asks that, also of a word that is only an output symbol."""
    import_models(cli, "a b sil", "A [ONE] a\nB [] b\n")
    lang = Lang("m/lang")
    spoken = {lang.words.symbol(word) for word in lang.lexicon.arcs["olabel"].tolist()}
    assert spoken == set(lang.words) - {"#0", "<s>", "</s>"} >= {"ONE"}


def test_what_another_wrote_is_left_alone(cli):
    import_models(cli, "a sil", "A a\n")
    assert "hmmdefs would be replaced" in cli("export-htk", "m/lang", "m", ".", status=1).err
    assert Path("dict").read_text() == "A a\n"
    for _ in range(2):
        cli("export-htk", "m/lang", "m", "exported")

    Path("m/phones.txt").write_text("a\nsil\n")
    refusal = import_models(cli, "a sil", "A a\n", "--tied-list=m/phones.txt", status=1)
    assert "m/phones.txt would be replaced" in refusal.err
    Path("m/final.mat").write_text("mine")
    assert "part of another model" in import_models(cli, "a sil", "A a\n", status=1).err
    assert Path("m/final.mat").read_text() == "mine" and Path("m/final.mdl").exists()
