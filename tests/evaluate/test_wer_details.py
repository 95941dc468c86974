from hypothesis import given
from hypothesis import strategies as st

from kjuicer.evaluate.alignment import align
from kjuicer.evaluate.wer import ErrorCounts
from kjuicer.evaluate.wer_details import Details

WORDS = st.lists(st.sampled_from("abc"), max_size=8)


@given(WORDS, WORDS)
def test_an_alignment_has_both_texts_and_the_fewest_errors(reference, hypothesis):
    edits = align(reference, hypothesis)
    assert [edit.reference for edit in edits if edit.reference] == reference
    assert [edit.hypothesis for edit in edits if edit.hypothesis] == hypothesis
    assert sum(edit.kind != "C" for edit in edits) == ErrorCounts.of(reference, hypothesis).errors


def test_ties_go_to_substitutions_and_then_deletions_from_the_end():
    assert align("ab", "ba") == [("a", "b"), ("b", "a")]
    assert align("aa", "b") == [("a", ""), ("a", "b")]
    assert align("aba", "bab") == [("", "b"), ("a", "a"), ("b", "b"), ("a", "")]


def test_the_layouts_of_kaldis_scripts():
    edits = {
        "u1": align(["één", "b", "c", "dd"], ["één", "c", "x"]),
        "u2": align(["c"], ["c"]),
        "u3": align([], ["um"]),
    }
    details = Details(edits, {"u1": "ann", "u2": "ann"})
    assert details.per_utt().splitlines()[:4] == [
        "u1 ref  één    b    c  dd",
        "u1 hyp  één  '***'  c   x",
        "u1 op    C     D    C   S",
        "u1 #csid 2 1 0 1",
    ]
    assert details.ops().splitlines() == [
        "correct           c        c    2",
        "correct         één      één    1",
        "deletion          b    '***'    1",
        "insertion     '***'       um    1",
        "substitution     dd        x    1",
    ]
    assert [" ".join(line.split()) for line in details.per_spk().splitlines()] == [
        "SPEAKER id #SENT #WORD Corr Sub Ins Del Err S.Err",
        "ann raw 2 5 3 1 0 1 2 1",
        "ann sys 2 5 60.00 20.00 0.00 20.00 40.00 50.00",
        "u3 raw 1 0 0 0 1 0 1 1",
        "SUM raw 3 5 3 1 1 1 3 2",
        "SUM sys 3 5 60.00 20.00 20.00 20.00 60.00 66.67",
    ]
