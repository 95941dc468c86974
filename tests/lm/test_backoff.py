import dataclasses
import math
import random

import numpy as np
import pytest

from kjuicer.errors import KjuicerError
from kjuicer.lm.arpa import read_arpa
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.boost import phrase_booster
from tests.lm import reference
from tests.lm.reference import WORDS, ids, random_table, sentences, write_table


def automaton(tmp_path, table):
    return BackoffLm.from_ngrams(read_arpa(write_table(tmp_path / "lm", table)))


@pytest.mark.parametrize("with_parents", [True, False])
@pytest.mark.parametrize("seed", range(15))
def test_costs_equal_the_definition(tmp_path, seed, with_parents):
    table = random_table(seed, with_parents=with_parents)
    lm = automaton(tmp_path, table).numbered_as(WORDS)
    assert [lm.sentence_cost(ids(s)) for s in sentences()] == pytest.approx(
        [reference.sentence_cost(table, s) for s in sentences()], abs=1e-4
    )
    histories = {ngram[:n] for ngram in table for n in range(len(ngram))}
    assert lm.num_states <= len(histories | {("<s>",)})


def test_relabel_drops_words_and_keeps_the_rest(tmp_path):
    lm = automaton(tmp_path, random_table(5))
    new = lm.relabel([-1, -1, 7, -1, 0])
    for state in range(lm.num_states):
        assert (new.step(state, 7), new.step(state, 0)) == (lm.step(state, 2), lm.step(state, 4))
        assert new.step(state, 3) == new.step(state, 5) == (math.inf, -1)
    with pytest.raises(KjuicerError, match="repeated"):
        lm.relabel([0] * 6)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("first_arcs", 10**6),
        ("backoff_states", 1),
        ("backoff_costs", np.inf),
        ("final_costs", np.nan),
        ("words", -1),
        ("costs", np.inf),
        ("next_states", 10**6),
    ],
)
def test_impossible_arrays_are_refused(tmp_path, field, value):
    lm = automaton(tmp_path, random_table(5))
    array = getattr(lm, field).copy()
    array[1] = value
    with pytest.raises(KjuicerError, match="corrupt"):
        dataclasses.replace(lm, **{field: array})


@pytest.mark.parametrize("seed", range(20))
def test_each_occurrence_of_a_phrase_earns_its_bonus(seed):
    rng = random.Random(seed)
    bonuses = {
        tuple(rng.choices([0, 1, 2], k=rng.randint(1, 4))): rng.uniform(-2, 5) for _ in range(seed)
    }
    booster = phrase_booster(bonuses)
    for _ in range(100):
        words = tuple(rng.choices([0, 1, 2, 9], k=rng.randint(0, 9)))
        earned = sum(bonuses.get(words[i:j], 0) for j in range(len(words) + 1) for i in range(j))
        assert booster.sentence_cost(words) == pytest.approx(-earned, abs=1e-4)


def test_a_bonus_is_advanced_word_by_word_and_taken_back():
    booster = phrase_booster({(1, 2, 3): 6.0})
    first, state = booster.step(booster.start, 1)
    second, state = booster.step(state, 2)
    assert (first, second, booster.final_costs[state]) == (-2, -2, 4)
    assert booster.step(state, 3) == (-2, booster.start)
    assert booster.step(state, 8) == (4, booster.start)


@pytest.mark.parametrize("bonuses", [{(): 1.0}, {(1,): math.nan}, {(1, 2): math.inf}])
def test_meaningless_boosts_are_refused(bonuses):
    with pytest.raises(KjuicerError, match=r"phrase|bonus"):
        phrase_booster(bonuses)
