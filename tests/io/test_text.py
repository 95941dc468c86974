"""Every kind of text input, saved as people save it, gives the value of the clean file."""

import json
import os
import subprocess
import sys
import unicodedata
from dataclasses import astuple
from pathlib import Path

import pytest

from kjuicer import KjuicerError, SearchOptions, read_fst, read_lattices
from kjuicer.acoustic.hybrid_priors import log_priors
from kjuicer.cli.command_line import parse
from kjuicer.data.corpus import Corpus
from kjuicer.data.ctm import read_ctm
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.data.storage import Segment
from kjuicer.graph.dictionary import read_lexicon
from kjuicer.hmm.topology import Topology
from kjuicer.io.codecs import INTEGERS, MATRIX, TOKENS
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import RandomTable, read_table
from kjuicer.io.text import read_keyed, read_settings
from kjuicer.lm.files import load_lm
from kjuicer.methods.kws.keywords import keyword_lines
from kjuicer.search.graph_dir import read_boosts

SUPERVISION = {"id": "é", "start": 0, "duration": 1, "text": "CAFÉ NOIR"}
CUT = {"id": "c", "type": "MonoCut", "start": 0, "duration": 1, "supervisions": [SUPERVISION]}
YAML = "- {id: é, type: MonoCut, duration: 1, supervisions: [\n"
YAML += "  {id: é, start: 0, duration: 1, text: CAFÉ NOIR}]}\n"
TOPOLOGY = "<Topology>\n<TopologyEntry> <ForPhones> 1 2 </ForPhones>\n"
TOPOLOGY += "<State> 0 <PdfClass> 0 <Transition> 1 1 </State>\n<State> 1 </State>\n"
TOPOLOGY += "</TopologyEntry> </Topology>\n"


def arrays(codec):
    return lambda path: {key: value.tolist() for key, value in read_table(path, codec)}


def cost_of_cafe(path):
    lm = load_lm(path)
    return lm.sentence_cost([lm.spellings.index("CAFÉ")])


# A file's name: its clean text, how it is read, and the right value.
UNORDERED = {
    "text": (
        "a ONE CAFÉ\né\n",
        lambda path: Corpus(path.parent).text,
        {"a": ["ONE", "CAFÉ"], "é": []},
    ),
    "utt2spk": ("a é\né b\n", lambda path: Corpus(path.parent).speaker_of, {"a": "é", "é": "b"}),
    "spk2age": (
        "a 6\né 41\n",
        lambda path: Corpus(path.parent).speaker_attribute("age"),
        {"a": "6", "é": "41"},
    ),
    "wav.scp": (
        "a a.wav\né b.wav\n",
        lambda path: KaldiDir(path.parent).recordings,
        {"a": "a.wav", "é": "b.wav"},
    ),
    "segments": (
        "a é 0.5 -1\né r 0 2 1\n",
        lambda path: Corpus(path.parent).segments,
        {"a": Segment("é", 0.5), "é": Segment("r", 0, 2, 1)},
    ),
    "lexiconp.txt": (
        "CAFÉ 0.5 K AE\nCAFÉ(2) 1 K É\nCAFÉ 0.25 K AE\n",
        lambda path: sorted(entry[:3] for entry in read_lexicon(path, None, 1)),
        [("CAFÉ", ("K", "AE"), 0.5), ("CAFÉ", ("K", "É"), 1)],
    ),
    "words.txt": ("<eps> 0\nCAFÉ 7\n", lambda path: SymbolTable.read(path).id("CAFÉ"), 7),
    "keywords": (
        "CAFÉ NOIR\nZ = Z IY\n",
        lambda path: sorted(line.text.split() for line in keyword_lines(path)),
        [["CAFÉ", "NOIR"], ["Z", "=", "Z", "IY"]],
    ),
    "boosts": ("CAFÉ NOIR 2.5\nB\n", lambda path: read_boosts(path, 1), {"CAFÉ NOIR": 2.5, "B": 1}),
    "config": (
        "--beam=3 # Étroit.\nmax_active = '7'\n--norm-means --dither=0\n",
        read_settings,
        {"beam": "3", "max_active": "7", "norm_means": None, "dither": "0"},
    ),
    "ctm": (
        "a 1 0 1 CAFÉ\na 1 1 2 NOIR 0.5\n",
        lambda path: {"a": list(map(astuple, read_ctm(path, {"a": Segment("a")})["a"]))},
        {"a": [("CAFÉ", 0, 1, None), ("NOIR", 1, 3, 0.5)]},
    ),
    "cuts.jsonl": (
        json.dumps(CUT, ensure_ascii=False) + "\n",
        lambda path: Corpus(path).text,
        {"é": ["CAFÉ", "NOIR"]},
    ),
    "alignments": ("é 1 2\nb [ 3 ]\nc\n", arrays(INTEGERS), {"é": [1, 2], "b": [3], "c": []}),
}
KINDS = UNORDERED | {
    "lm.arpa": (
        "\\data\\\nngram 1=3\n\\1-grams:\n-1 </s>\n-99 <s>\n-2 CAFÉ\n\\end\\\n",
        cost_of_cafe,
        pytest.approx(3 * 2.302585),
    ),
    "CUTS.YAML": (YAML, lambda path: Corpus(path).text, {"é": ["CAFÉ", "NOIR"]}),
    "features": ("é [\n1 2\n3 4 ]\nb [ 5 ]\n", arrays(MATRIX), {"é": [[1, 2], [3, 4]], "b": [[5]]}),
    "priors": ("[ 1 1 ]\n", lambda path: log_priors(path).tolist(), pytest.approx([-0.693147] * 2)),
    "lattices": (
        "é \n0 1 7 1,2,3\n1\n\n",
        lambda path: {key: lattice.best_path().words for key, lattice in read_lattices(path)},
        {"é": [7]},
    ),
    "topo": (TOPOLOGY, lambda path: Topology.load(path).phones, [1, 2]),
    "G.txt": ("0 1 3 4 0.5\n1\n", lambda path: read_fst(path).arcs.tolist(), [(3, 4, 0.5, 1)]),
}


def saved_forms(name, text):
    yield from (text.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-32"))
    yield ("\ufeff" + text).encode("utf-16-be")
    yield text.replace("\n", "\r\n").encode("utf-16")
    yield text.replace("\n", "\r\n").encode()
    yield ("\n" + text.replace("\n", " \n" if name == "lattices" else " \n\n")).encode()
    yield text.rstrip().encode()
    if not name.endswith("YAML"):  # Its syntax forbids tabs.
        yield text.replace(" ", " \t " if name != "cuts.jsonl" else "  ").encode()
    if name in UNORDERED:
        yield "".join(reversed(text.splitlines(keepends=True))).encode()


@pytest.mark.parametrize("name", KINDS)
def test_files_as_people_save_them(tmp_path, name):
    text, read, expected = KINDS[name]
    path = tmp_path / "my files (2)" / name
    path.parent.mkdir()
    for data in saved_forms(name, text):
        path.write_bytes(data)
        assert read(path) == expected, data


@pytest.mark.parametrize("name", [name for name in KINDS if not KINDS[name][0].isascii()])
def test_a_legacy_encoding_is_named(tmp_path, monkeypatch, name):
    text, read, expected = KINDS[name]
    (tmp_path / name).write_bytes(text.encode("cp1252"))
    number = next(n for n, line in enumerate(text.splitlines(), 1) if not line.isascii())
    is_archive = name in ("alignments", "features", "lattices")
    place = " the key '.xe9'" if is_archive else f"{number}: the text"
    with pytest.raises(KjuicerError, match=f"{name}:{place} is not UTF-8"):
        read(tmp_path / name)
    monkeypatch.setenv("KJUICER_ENCODING", "cp1252")
    assert read(tmp_path / name) == expected


@pytest.mark.parametrize(
    "data",
    [
        "a É\nb X\n".encode("utf-16-le"),
        "a É\nb X\n".encode("utf-16-be"),
        "a É\rb X\r".encode(),
        "a É\n".encode("utf-8-sig") + "b X\n".encode("utf-8-sig"),
        "a\xa0É\nb X \x1a".encode(),
    ],
)
def test_rarer_forms(tmp_path, data):
    (tmp_path / "text").write_bytes(data)
    found = {key: line.text for key, line in read_keyed(tmp_path / "text").items()}
    assert found == {"a": "É", "b": "X"}


@pytest.mark.parametrize(
    "read",
    [
        read_keyed,
        lambda path: list(read_table(path, TOKENS)),
        lambda path: list(read_table(f"scp,p:{path}", TOKENS)),
        lambda path: RandomTable(path, TOKENS).get("a"),
    ],
)
def test_a_repeated_key_is_refused(tmp_path, read):
    (tmp_path / "text").write_text("a X\n\na Y\n")
    with pytest.raises(KjuicerError, match="text:3: 'a' is already on line 1"):
        read(tmp_path / "text")


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("text", b"key \0BFM", "text:1: expected text, found binary"),
        ("spk2age", b"a,6\nb,41\n", "spk2age:1: expected a space after the key, not a comma"),
        ("words.txt", b"A 1\nB 1\n", r"words\.txt:2: the number 1 is listed twice"),
        ("words.txt", b"A B 1\n", r"words\.txt:1: expected a symbol and its number"),
        ("config", b"\n--beam 3\n", "config:2: expected --name=value"),
        ("topo", b"\xff\xfe<\0\0\xd8>\0", "topo: the text is not valid utf-16"),
    ],
)
def test_ambiguous_files_are_refused(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(KjuicerError, match=message):
        KINDS[name][1](tmp_path / name)


def test_symbols_keep_their_spelling(tmp_path):
    decomposed = unicodedata.normalize("NFD", "É")
    (tmp_path / "words.txt").write_text(f"{decomposed} 7\nA\xa0B 8\n", encoding="utf-8")
    words = SymbolTable.read(tmp_path / "words.txt")
    assert words.id("É") == words.id(decomposed) == 7
    assert list(words) == [decomposed, "A\xa0B"]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere file names are always Unicode")
def test_an_ascii_locale_is_named(tmp_path):
    (tmp_path / "scp").write_text("a é\nb cat é |\n", encoding="utf-8")
    command = [sys.executable, "-m", "kjuicer", "copy-feats", f"scp,p:{tmp_path}/scp", "ark:-"]
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(command, env=os.environ | locale, capture_output=True)
    assert done.stderr.count(b"set PYTHONUTF8=1") == 2


def test_configs_follow_kaldis_rules(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("kjuicer.log.logger.propagate", True)
    Path("a").write_text("--words=Ann's files\\words.txt # Or not.\n--lm='x #1'\n")
    assert read_settings("a") == {"words": "Ann's files\\words.txt", "lm": "x #1"}
    Path("a").write_text("--beam=1\n--max-active=700\n--beam=2\n")
    Path("b").write_text("--max-active=800\n--min-active=3\n")
    call = parse(["--min-active=4", "--config=a", "--config=b"], "", [SearchOptions()])
    assert call[SearchOptions] == SearchOptions(beam=2, max_active=800, min_active=4)
    assert "a:3: --beam is set again" in caplog.text
    Path("b").write_text("--beam=1,5\n")
    with pytest.raises(KjuicerError, match="b: --beam must be a number, not '1,5'"):
        parse(["--config=b"], "", [SearchOptions()])
