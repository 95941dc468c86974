import numpy as np
import pytest

from kjuicer import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table import read_table
from kjuicer.methods.kws.keywords import Lexicon, keyword_lines, pronounced
from kjuicer.methods.kws.phones import PhoneSet, pairs_in_alignments, pairs_in_lexicon

NAMES = ["<eps>", "SIL", *(p + mark for p in "AB" for mark in ("_B", "_E", "_I", "_S"))]
PHONES = PhoneSet(SymbolTable(NAMES), range(1, len(NAMES)))


@pytest.fixture
def spell(tmp_path):
    (tmp_path / "lexicon").write_text("AB A B\nAB(2) A A B\nus A\nUS B\nBAD A X1\n")

    def spell(*lines):
        found = pronounced(keyword_lines(lines), Lexicon(tmp_path / "lexicon"), PHONES)
        return {
            keyword.text: [
                [[" ".join(NAMES[i] for i in ids) for ids in word] for word in form]
                for form in keyword.forms
            ]
            for keyword in found
        }

    return spell


def test_case_phrases_and_inline_phones(spell):
    both = ["A_B B_E", "A_B A_I B_E"]
    assert spell("aB", "", "# A remark", "AB = B", "ab") == {"aB": [[both], [["B_S"]]]}
    assert spell(" us   ab") == {"us ab": [[["A_S"], both]]}
    assert spell("Us") == {"Us": [[["A_S", "B_S"]]]}
    assert spell("x y = A | B A") == {"x y": [[["A_S"], ["B_B A_E"]]]}


def test_every_faulty_line_is_named(spell):
    with pytest.raises(KjuicerError) as caught:
        spell("ab", "ab zebra", "bad", "c = C", "d =", "= A")
    lines = str(caught.value).splitlines()
    assert [line.split(": ")[0] for line in lines] == [f"keywords:{n}" for n in range(2, 7)]
    assert "'zebra' has no pronunciation" in lines[0] and "'ab zebra = PHONE" in lines[0]
    assert "'X1', which the model lacks" in lines[1] and lines[1].endswith("from SIL A B")
    with pytest.raises(KjuicerError, match="empty"):
        spell("# Nothing")


def test_counts_from_a_lexicon():
    pairs = PHONES.merged(pairs_in_lexicon([["A", "B"], ["B"], ["A", "X"]], PHONES))
    assert pairs.tolist() == [[0, 0.5, 0.5], [0, 0, 1], [1, 0.5, 0.5]]


def test_counts_from_kaldis_alignments(an4):
    model = TransitionModel.load(an4 / "exp/tri1_ali/final.mdl")
    phones = PhoneSet(SymbolTable.read(an4 / "exp/tri1/phones.txt"), model.topology.phones)
    pairs = pairs_in_alignments(an4 / "exp/tri1_ali", phones)
    wanted = np.zeros_like(pairs)
    for _, ids in read_table(an4 / "exp/tri1_ali/ali.1.gz", INTEGERS):
        phones = [phone for phone, *_ in model.split_to_phones(ids)]
        np.add.at(wanted, (phones[:-1], phones[1:]), 1)
    assert wanted.sum() > 10_000 and np.array_equal(pairs, wanted)
