import math
import random
from collections import Counter

import pytest

from kjuicer.errors import KjuicerError
from kjuicer.lm.arpa import read_arpa
from kjuicer.lm.kneser_ney import KneserNeyOptions, estimate
from kjuicer.lm.prune import entropy_losses, prune
from tests.lm.reference import log10, sentence_cost, table_of


def random_text(seed, lines, words=8):
    rng, weights = random.Random(seed), [1 / rank**1.3 for rank in range(1, words + 1)]
    names = [f"w{i}" for i in range(words)]
    return [rng.choices(names, weights, k=rng.randint(1, 6)) for _ in range(lines)]


def distribution(table, history):
    words = [ngram[0] for ngram in table if len(ngram) == 1 and ngram != ("<s>",)]
    return {word: 10 ** log10(table, history, word) for word in words}


def assert_normalized(table):
    for history in [(), *(ngram for ngram in table if ngram[-1] != "</s>")]:
        assert sum(distribution(table, history).values()) == pytest.approx(1, abs=1e-4)


def textbook_kneser_ney(text, order):
    seen = Counter()
    for words in (("<s>", *sentence, "</s>") for sentence in text):
        seen.update(words[i:j] for j in range(2, len(words) + 1) for i in range(j)[-order:])
    before = Counter(ngram[1:] for ngram in seen)
    counts = {g: c if len(g) == order or g[0] == "<s>" else before[g] for g, c in seen.items()}

    def probability(history, word):
        n = Counter(c for g, c in counts.items() if len(g) == len(history) + 1)
        y = n[1] / (n[1] + 2 * n[2])
        d = [0, *(k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))]
        after = {g[-1]: c for g, c in counts.items() if g[:-1] == history}
        lower = probability(history[1:], word) if history else 1 / len(after)
        count, spare = after.get(word, 0), sum(d[min(c, 3)] for c in after.values())
        return (count - d[min(count, 3)] + spare * lower) / sum(after.values())

    return probability


def test_probabilities_are_the_textbooks():
    text = random_text(0, 400, words=300)
    table, expected = table_of(estimate(text)), textbook_kneser_ney(text, 3)
    for ngram in random.Random(0).sample(sorted(table.keys() - {("<s>",)}), 60):
        assert 10 ** table[ngram][0] == pytest.approx(expected(ngram[:-1], ngram[-1]), rel=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3, 9])
@pytest.mark.parametrize("text", [[["a"]], [["a", "a"]] * 50 + [[]], random_text(1, 30)])
def test_any_text_gives_a_proper_distribution(text, order):
    model = estimate(text, KneserNeyOptions(order=order), ["a", "w0", "w1", "w2", "unseen"])
    assert_normalized(table_of(model))
    assert sentence_cost(table_of(model), ["unseen"]) < 20
    assert_normalized(table_of(prune(model, 0.003)))


def test_losses_are_the_relative_entropy():
    model = estimate(random_text(2, 25))
    table = table_of(model)
    for ngram, loss in zip(table, entropy_losses(model)[1:], strict=True):
        if not (history := ngram[:-1]):
            continue
        old, lower = distribution(table, history), distribution(table, history[1:])
        freed = [w for w in old if (*history, w) not in table or w == ngram[-1]]
        weight = sum(old[w] for w in freed) / sum(lower[w] for w in freed)
        divergence = sum(old[w] * math.log(old[w] / (weight * lower[w])) for w in freed)
        chance = sum(
            log10(table, history[:i], word.replace("<s>", "</s>")) for i, word in enumerate(history)
        )
        assert loss == pytest.approx(10**chance * divergence, rel=1e-2, abs=1e-7)


def test_pruning_keeps_the_costly_ngrams_and_their_histories():
    model = estimate(random_text(3, 60), KneserNeyOptions(order=4))
    table, pruned = table_of(model), table_of(prune(model, 1e-3))
    costly = [g for g, loss in zip(table, entropy_losses(model)[1:], strict=True) if loss > 1e-3]
    assert set(pruned) == {ngram[:n] for ngram in costly for n in range(1, len(ngram) + 1)}
    assert 20 < len(pruned) < len(table) / 2
    assert all(pruned[ngram][0] == table[ngram][0] for ngram in pruned)
    assert prune(model, math.inf).counts == model.counts[:1]


def test_train_lm_and_prune_lm_on_an4(shared, an4, cli, tmp_path):
    cli("train-lm", shared / "corpora" / "an4" / "train", tmp_path / "lm.gz")
    cli("prune-lm", "--threshold", 1e-4, tmp_path / "lm.gz", tmp_path / "small")
    ours, small = read_arpa(tmp_path / "lm.gz"), read_arpa(tmp_path / "small")
    kaldis = table_of(read_arpa(an4 / "data" / "train.3g.arpa"))
    assert table_of(ours).keys() == kaldis.keys()
    assert sum(small.counts) < sum(ours.counts) / 2
    text = [line.split()[1:] for line in (an4 / "data/test/text").read_text().splitlines()]
    text = [sentence for sentence in text if set(sentence) <= set(ours.spellings)]

    def perplexity(table):
        return math.exp(sum(sentence_cost(table, s) for s in text) / sum(len(s) + 1 for s in text))

    assert perplexity(table_of(ours)) < perplexity(kaldis)
    assert perplexity(table_of(small)) < 1.15 * perplexity(table_of(ours))


def test_words_outside_the_vocabulary_become_unknown(cli, tmp_path):
    (tmp_path / "text").write_text("<s> a b </s>\na c\n")
    (tmp_path / "lexicon").write_text("<eps> 0\na AH\na EY\nd D IY\n")
    options = ("--vocab", tmp_path / "lexicon", "--unk", "<UNK>")
    assert "become <UNK>: b c" in cli("train-lm", *options, tmp_path / "text", tmp_path / "lm").err
    model = read_arpa(tmp_path / "lm")
    assert (model.spellings, model.counts) == (["<s>", "</s>", "<UNK>", "a", "d"], [5, 3, 2])


def test_useless_texts_are_refused():
    with pytest.raises(KjuicerError, match="no words"):
        estimate([[]])
    with pytest.raises(KjuicerError, match="letter case"):
        estimate([["a"]], vocabulary=["A"])
