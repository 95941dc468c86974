"""Mixtures, against the definition of a back-off model."""

import itertools
import math
import pickle

import numpy as np
import pytest

from kjuicer import KjuicerError, Language
from kjuicer.lm.arpa import read_arpa, write_arpa
from kjuicer.lm.files import load_lm
from kjuicer.lm.interpolation import mix, tuned_weights, word_probabilities
from kjuicer.lm.kneser_ney import KneserNeyOptions, estimate


def text(words, count, seed):
    rng = np.random.default_rng(seed)
    return [rng.choice(list(words), rng.integers(1, 6)).tolist() for _ in range(count)]


def entries(model):
    return {
        tuple(model.spellings[word] for word in row): (model.costs[node], model.backoffs[node])
        for order in range(1, model.order + 1)
        for nodes in model.blocks(order)
        for node, row in zip(nodes, model.rows(nodes, order), strict=True)
    }


def probability(table, words):
    if words in table or not words:
        return math.exp(-table[words][0]) if words else 0.0
    return math.exp(-table.get(words[:-1], (0, 0))[1]) * probability(table, words[1:])


@pytest.mark.parametrize("seed", range(3))
def test_listed_ngrams_are_weighted_sums_and_each_history_sums_to_one(seed):
    models = [
        estimate(text(words, 12, seed + order), KneserNeyOptions(order=order))
        for words, order in [("ABCD", 3), ("CDE", 2), ("AEF", 4)]
    ]
    weights, tables = [0.5, 0.3, 0.2], list(map(entries, models))
    mixed = entries(mix(models, weights))
    assert mixed.keys() == set().union(*tables)
    for words in mixed:
        expected = np.dot(weights, [probability(table, words) for table in tables])
        assert probability(mixed, words) == pytest.approx(expected, rel=1e-4)
    for history in itertools.product(["<s>", *"ACEF"], *["ACEF"] * 2):
        total = sum(probability(mixed, (*history, word)) for word in [*"ABCDEF", "</s>"])
        assert total == pytest.approx(1, abs=1e-4)
    sentences = text("ABCDE", 9, 9)
    padded = [("<s>", *sentence, "</s>") for sentence in sentences]
    expected = [probability(tables[0], x[:end]) for x in padded for end in range(2, len(x) + 1)]
    assert word_probabilities(models[0], sentences) == pytest.approx(expected, rel=1e-4)


def test_tuning_finds_the_shares_of_the_text():
    models = [estimate(text(words, 300, 0), KneserNeyOptions(order=1)) for words in ("ABC", "DEF")]
    held_out = text("ABC", 800, 1) + text("DEF", 200, 2)
    assert tuned_weights(models, held_out) == pytest.approx([0.8, 0.2], abs=0.03)


def test_the_command_and_the_language_agree(cli, tmp_path):
    general, orders, mixed = (tmp_path / name for name in ("general.arpa", "orders.txt", "m.arpa"))
    write_arpa(general, estimate(text(["A", "TEA", "ONE"], 30, 0)))
    orders.write_text("One latte, please.\na tea!\n")
    cli("mix-lm", "--weights=7,3", general, orders, mixed)
    language = pickle.loads(pickle.dumps(Language(lm={general: 0.7, orders: 0.3})))
    assert language == Language(lm={general: 0.7, orders: 0.3})
    ours, written = load_lm(language.lm), load_lm(mixed)
    assert set(written.spellings) == {"<s>", "</s>", "A", "TEA", "ONE", "LATTE", "PLEASE"}
    costs = [lm.sentence_cost(map(lm.spellings.index, ["A", "LATTE"])) for lm in (ours, written)]
    assert costs[0] == pytest.approx(costs[1], abs=1e-4)
    (tmp_path / "dev.txt").write_text("one latte please\n")
    cli("mix-lm", f"--tune={tmp_path}/dev.txt", general, orders, mixed)
    assert probability(entries(read_arpa(mixed)), ("LATTE",)) > 0.1  # Nearly all is the text's.
    for weights in ({}, {general: 0}, {general: "1"}):
        with pytest.raises(KjuicerError, match="weight above 0"):
            Language(lm=weights)
