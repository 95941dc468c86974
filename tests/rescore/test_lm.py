import math
import random

import numpy as np
import pytest

from kjuicer.errors import UtteranceError
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.arcs import ARC, FINAL
from kjuicer.lattice.lattice import Lattice
from kjuicer.lm.files import load_grammar
from kjuicer.rescore import lm as rescore
from kjuicer.rescore.lm import LatticeLm, Renumbering
from tests.lm.reference import (
    WORDS,
    best_path_cost,
    ids,
    random_table,
    sentence_cost,
    write_table,
)


def lattice_of(steps, size):
    """Arc i has the one transition-id i + 1, so an alignment names a path."""
    rows = [(*step, i / 7, i / 3, i, i + 1) for i, step in enumerate(sorted(steps))]
    return Lattice(0, size, np.array(rows, ARC), np.arange(1, len(rows) + 1, dtype=np.int32))


def random_lattice(seed):
    rng = random.Random(seed)
    pairs = [(s, s + 1) for s in range(5)] + [sorted(rng.sample(range(6), 2)) for _ in range(8)]
    steps = [(*pair, rng.choice([0, *ids("abcd")])) for pair in pairs]
    return lattice_of([*steps, (5, FINAL, 0), (3, FINAL, 0)], 6)


def paths(lattice, state=None):
    """The words and two costs of each path, by alignment."""
    if state == FINAL:
        return {(): ((), 0, 0)}
    found = {}
    for src, dst, word, graph, acoustic, begin, end in lattice.arcs.tolist():
        if src == (lattice.start if state is None else state):
            for rest, (words, g, a) in paths(lattice, dst).items():
                key = (*lattice.transition_ids[begin:end].tolist(), *rest)
                assert key not in found
                found[key] = ((word, *words) if word else words, graph + g, acoustic + a)
    return found


def assert_adds(before, after, cost_of):
    expected = {
        key: (words, pytest.approx(graph + cost_of(words), abs=1e-3), pytest.approx(acoustic))
        for key, (words, graph, acoustic) in paths(before).items()
        if math.isfinite(cost_of(words))
    }
    assert paths(after) == expected


@pytest.mark.parametrize("seed", range(12))
def test_each_path_gets_the_cost_of_its_words(tmp_path, seed):
    table, lattice = random_table(seed), random_lattice(seed)
    arpa = write_table(tmp_path / "lm", table)
    exact = LatticeLm.load(arpa, WORDS).add_to(lattice, 0.5)
    assert_adds(lattice, exact, lambda w: 0.5 * sentence_cost(table, map(WORDS.symbol, w)))
    g, removed = load_grammar(arpa, WORDS), LatticeLm.load(arpa, WORDS, False).add_to(lattice, -1)
    assert_adds(lattice, removed, lambda w: -best_path_cost(g, w))


UNIGRAMS = {(word,): (-1 - i / 8, 0) for i, word in enumerate(["<s>", "</s>", "a", "b", "c"])}


@pytest.mark.parametrize("extra", [{}, {("<unk>",): (-3, 0)}])
def test_a_word_that_the_model_lacks_is_unknown_or_impossible(tmp_path, extra):
    table, lattice = UNIGRAMS | extra, random_lattice(3)
    assert any(WORDS.id("d") in words for words, _, _ in paths(lattice).values())
    result = LatticeLm.load(write_table(tmp_path / "lm", table), WORDS).add_to(lattice)
    spelled = {i: word.replace("d", "<unk>") for i, word in WORDS.symbols.items()}
    assert_adds(lattice, result, lambda words: sentence_cost(table, map(spelled.get, words)))


def test_faults_of_one_lattice_are_utterance_errors(tmp_path, monkeypatch):
    lm = LatticeLm.load(write_table(tmp_path / "lm", UNIGRAMS), WORDS)
    lattice = lattice_of([(0, 1, WORDS.id("a")), (1, 2, WORDS.id("d")), (2, FINAL, 0)], 3)
    for model in (lm, LatticeLm.load(tmp_path / "lm", WORDS, exact=False)):
        with pytest.raises(UtteranceError, match=r"accepts no path .* lacks the words d$"):
            model.add_to(lattice)
    with pytest.raises(UtteranceError, match=r"not in new: d$"):
        Renumbering(WORDS, SymbolTable(["<eps>", "a"], "new"))(lattice)
    monkeypatch.setattr(rescore, "MAX_ARCS", 3)
    with pytest.raises(UtteranceError, match="prune it first"):
        lm.add_to(random_lattice(3))


def test_renumbering_goes_by_spelling():
    new, lattice = SymbolTable({0: "<eps>", 9: "a", 2**31 - 1: "b", 2: "c"}), random_lattice(3)
    expected = {
        key: tuple(new.id(WORDS.symbol(word)) for word in words)
        for key, (words, _, _) in paths(lattice).items()
        if WORDS.id("d") not in words
    }
    assert {k: path[0] for k, path in paths(Renumbering(WORDS, new)(lattice)).items()} == expected
