"""Word networks and bigrams, by the cost that G gives each sentence."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from kjuicer import read_fst
from kjuicer.fst.editing import linear_fst
from kjuicer.fst.operations import compose
from kjuicer.graph.lang import Lang
from kjuicer.lm.arpa import read_arpa
from tests.fst.paths import all_paths
from tests.interop.htk.test_import import decoded, import_frames, import_models

NESTED = """# One of two words.
VERSION=1.0
SUBLAT=letter
base=10
NODES=3 LINKS=3
J=0 START=0 END=1 WORD=A language=-1
J=1 S=0 E=1 W=\\'EM l=-2 a=-50
J=2 S=1 E=2 W=!NULL
.
N=4 L=3
I=0 W=!ENTER
I=1 L=letter
I=2 W="B"
I=3 L=letter
J=0 S=0 E=1
J=1 S=1 E=2 l=-0.5
J=2 S=2 E=3
"""
MATRIX = """!ENTER 0 5.0e-01*2 0
A 0 0.1 0.2 0.7
B 0*3 1
!EXIT 0*4
"""
BIGRAM = """
\\data\\
ngram 1=4
ngram 2=3

\\1-grams:
-99.999 {0} -0.3
-0.5 {2} -0.1
-0.7 B -0.2
-0.9 {1}

\\2-grams:
-0.25 {0} B
-0.35 B {2}
-0.15 {2} {1}

\\end\\
"""


@pytest.fixture(autouse=True)
def models(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    import_models(cli, "a b sil", "A a\nB b\n\\'EM a b\nSENT-START [] sil\nSENT-END [] sil\n")


def costs(cli, text, sentences):
    Path("grammar").write_text(text)
    cli("format-lm", "m/lang", "grammar", "m/lang")
    grammar, lang = read_fst("m/lang/G.fst"), Lang("m/lang")
    found = (compose(linear_fst(lang.word_ids(words)), grammar) for words in sentences)
    return [min(path[2] for path in all_paths(f)) if f.start >= 0 else math.inf for f in found]


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_against_a_walk_of_their_links(cli, seed):
    """Links that lead back go to words, and only networks with none of those have scores."""
    rng, size, has_loops = np.random.default_rng(seed), 7, seed % 2
    words = ["!NULL", "A", *rng.choice(["A", "B", "!NULL"], size - 2)]
    pairs = [(n, n + 1) for n in range(size - 1)]
    for a, b in rng.integers(1, size - 1, (8, 2)).tolist():
        pairs += [(a, b)] if a < b or (has_loops and words[b] != "!NULL") else []
    links = [(a, b, 0 if has_loops else round(rng.random(), 2)) for a, b in pairs]
    lines = [f"N={size} L={len(links)}", *(f"I={n} W={word}" for n, word in enumerate(words))]
    lines += [f"J={n} S={a} E={b} l={-cost}" for n, (a, b, cost) in enumerate(links)]

    def walk(node, rest):
        best = 0 if node == size - 1 and not rest else math.inf
        for a, b, cost in links:
            if a == node and (words[b] == "!NULL" or rest[:1] == (words[b],)):
                best = min(best, cost + walk(b, rest[words[b] != "!NULL" :]))
        return best

    sentences = [s for length in range(1, 6) for s in itertools.product("AB", repeat=length)]
    expected = [walk(0, sentence) for sentence in sentences]
    assert min(expected) < math.inf
    assert costs(cli, "\n".join(lines), sentences) == approx(expected, abs=0.01)


def test_sub_networks_long_names_and_bases(cli):
    found = costs(cli, NESTED, [["A", "B", "'EM"], ["A", "B"]])
    assert found == approx([3 * math.log(10) + 0.5, math.inf], abs=0.01)


def test_the_tutorials_kind_of_network_decodes(cli):
    """SENT-START < A | B > SENT-END, with the start and end numbered as they come."""
    words = ["SENT-END", "B", "!NULL", "A", "SENT-START", "!NULL", "!NULL"]
    pairs = [(2, 0), (2, 1), (4, 1), (1, 2), (3, 2), (2, 3), (4, 3), (6, 4), (0, 5)]
    lines = ["VERSION=1.0", "N=7 L=9", *(f"I={n}  W={word}" for n, word in enumerate(words))]
    lines += [f"J={n}  S={a}  E={b}" for n, (a, b) in enumerate(pairs)]
    Path("net").write_text("\n".join(lines))
    import_frames(cli, "sil sil b a b sil", "B A B")
    assert decoded(cli, "net") == ["B", "A", "B"]


def test_a_matrix_bigram(cli):
    found = costs(cli, MATRIX, ["A", "AAB", "BA"])
    assert found == approx([-math.log(0.5 * 0.7), -math.log(0.5 * 0.1 * 0.2), math.inf])


@pytest.mark.parametrize("edges", [("!ENTER", "!EXIT"), ("SENT-START", "SENT-END")])
def test_a_back_off_bigram_with_htks_marks(edges):
    Path("htk").write_text(BIGRAM.format(*edges, "\\'EM"))
    Path("usual").write_text(BIGRAM.format("<s>", "</s>", "'EM"))
    ours, usual = read_arpa("htk"), read_arpa("usual")
    assert ours.spellings == usual.spellings
    for name in ("parents", "words", "costs", "backoffs"):
        assert np.array_equal(getattr(ours, name), getattr(usual, name))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NESTED.replace("J=2 S=2 E=3", ""), ":10: expected 3 links"),
        (NESTED.replace("S=2 E=3", "S=2 E=4"), ":17: there is no node 4"),
        (NESTED.replace("S=2 E=3", "S=2 E=1"), ":10: just one node must have no link into"),
        (NESTED.replace("SUBLAT=letter", "SUBLAT=x"), ":12: the sub-network 'letter'"),
        (NESTED.replace("l=-0.5", "l -0.5"), ":16: expected name=value"),
        (NESTED.replace('"B"', "C"), ": no path from start to end"),
        (MATRIX.replace("0*3", "0*2"), ":3: expected a word and 4 probabilities"),
    ],
    ids=range(7),
)
def test_faults(cli, text, message):
    Path("grammar").write_text(text)
    assert f"grammar{message}" in cli("format-lm", "m/lang", "grammar", "m/lang", status=1).err
