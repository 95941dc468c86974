import importlib.util
import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from kjuicer.errors import KjuicerError
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm import grammar
from kjuicer.lm.arpa import read_arpa
from kjuicer.lm.grammar import fst_to_lm, grammar_fst
from tests.conftest import require
from tests.lm import reference
from tests.lm.reference import WORDS, best_path_cost, ids, random_table, sentences, write_table


def assert_isomorphic(ours, theirs):
    """Both are deterministic and sorted by input label. Unreachable states do not count."""
    match, pending = {ours.start: theirs.start}, [ours.start]
    while pending:
        state = pending.pop()
        mine, other = ours.arcs_of(state), theirs.arcs_of(match[state])
        assert mine[["ilabel", "olabel"]].tolist() == other[["ilabel", "olabel"]].tolist()
        assert np.allclose(mine["weight"], other["weight"], atol=1e-4)
        assert np.isclose(ours.finals[state], theirs.finals[match[state]], atol=1e-4)
        for a, b in zip(mine["next"].tolist(), other["next"].tolist(), strict=True):
            pending += [a] * (a not in match)
            assert match.setdefault(a, b) == b
    assert len(set(match.values())) == len(match)


@pytest.mark.parametrize(
    ("arpa", "lang"),
    [("corpora/an4/etc/an4.lm", "lang"), ("kaldi/an4/data/train.3g.arpa", "lang_tg")],
)
def test_g_is_kaldis(shared, an4, arpa, lang):
    words = SymbolTable.read(an4 / "data" / lang / "words.txt")
    ours = grammar_fst(read_arpa(shared / arpa), words)
    theirs = read_fst(an4 / "data" / lang / "G.fst")
    assert (ours.num_states, ours.num_arcs) == (theirs.num_states, theirs.num_arcs)
    assert_isomorphic(ours, theirs)


@pytest.mark.parametrize("seed", [0, 5, 7, 9, 11, 12])
def test_g_has_the_costs_of_arpa2fst(tmp_path, seed):
    require(importlib.util.find_spec("kaldilm"), "needs kaldilm")
    table = random_table(seed)
    table |= {("<s>", "a"): (-1, 0), ("<s>", "zz"): (-1, 0), ("zz",): (-2, -0.5)}
    arpa = write_table(tmp_path / "lm", table)
    WORDS.write(tmp_path / "words.txt")
    options = ["--disambig-symbol=#0", "--read-symbol-table=words.txt", "lm", "G.fst"]
    command = [sys.executable, "-m", "kaldilm", *options]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    ours, theirs = grammar_fst(read_arpa(arpa), WORDS), read_fst(tmp_path / "G.fst")
    assert ours.num_arcs <= theirs.num_arcs  # kaldilm keeps the states that only back off.
    assert [best_path_cost(ours, ids(s)) for s in sentences(3)] == pytest.approx(
        [best_path_cost(theirs, ids(s)) for s in sentences(3)], abs=1e-4
    )


@pytest.mark.parametrize("labels", [(3, 0), (0, 0), (3, 3)], ids=["#0", "eps", "#0:#0"])
@pytest.mark.parametrize("seed", range(8))
def test_an_ngram_g_backs_off_exactly(tmp_path, seed, labels):
    table = random_table(seed)
    g = grammar_fst(read_arpa(write_table(tmp_path / "lm", table)), WORDS)
    arcs, numbers = g.arcs.copy(), np.random.default_rng(seed).permutation(g.num_states)
    arcs["ilabel"][g.arcs["olabel"] == 0], arcs["olabel"][g.arcs["olabel"] == 0] = labels
    arcs["next"] = numbers[arcs["next"]]
    finals = g.finals[np.argsort(numbers)]
    lm = fst_to_lm(Fst.from_arrays(int(numbers[g.start]), finals, numbers[g.sources], arcs), WORDS)
    assert [lm.sentence_cost(ids(s)) for s in sentences(3)] == pytest.approx(
        [reference.sentence_cost(table, s) for s in sentences(3)], abs=1e-4
    )


@pytest.mark.parametrize("seed", range(30))
def test_any_other_grammar_keeps_its_best_paths(seed):
    rng = random.Random(seed)
    arcs = []
    for _ in range(rng.randint(3, 14)):
        (src, dst), word = sorted(rng.sample(range(6), 2)), rng.choice([0, 1, 2])
        arcs.append((src, dst, word, word, rng.uniform(-1, 3)))
    g = Fst.from_arcs(arcs, {5: 0.5, rng.randrange(5): 1.0})
    lm = fst_to_lm(g, WORDS)
    every = sentences(4, [1, 2])
    assert [lm.sentence_cost(s) for s in every] == pytest.approx(
        [best_path_cost(g, s) for s in every], abs=1e-3
    )


def test_an_optional_word_is_a_choice_and_no_back_off():
    g = Fst.from_arcs([(0, 1, 1, 1, 0), (0, 1, 3, 0, 2), (1, 2, 1, 1, 0)], {2: 0})
    assert [fst_to_lm(g, WORDS).sentence_cost([1] * n) for n in (1, 2)] == [2, 0]


def test_unusable_grammars_are_refused(monkeypatch):
    monkeypatch.setattr(grammar, "_MAX_WORK", 10_000)
    loops = [(0, 1, 1, 1, 0), (0, 2, 1, 1, 0), (1, 1, 1, 1, 1), (2, 2, 1, 1, 2)]
    for arcs, message in [
        (loops, "state 0 has two arcs for word 1.*static graph"),
        ([(0, 1, 0, 0, -1), (1, 0, 0, 0, 0.5)], "negative cost"),
        ([(0, 1, 1, 2, 0)], "turns 1 into 2"),
        ([(0, 1, 1, 0, 0)], "turns 1 into 0"),
        ([(0, 1, 6, 6, 0)], "arcs for <s>"),
    ]:
        with pytest.raises(KjuicerError, match=message):
            fst_to_lm(Fst.from_arcs(arcs, {1: 0, 2: 0}), WORDS)
    with pytest.raises(KjuicerError, match="empty"):
        fst_to_lm(replace(Fst.from_arcs([], {0: 0}), start=-1))
