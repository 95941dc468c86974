"""With unlimited beams, every text has the score of its best path among all paths."""

import itertools
import math

import numpy as np
import pytest

import kjuicer
from tests.asr.ctc.examples import Bigram

UNLIMITED = {"beam": math.inf, "token_beam": math.inf, "lattice_beam": math.inf}
UNLIMITED["max_active"] = 10**9
WEIGHTS = {"lm_weight": 0.7, "word_bonus": 0.4, "unknown_cost": 2.0, "letter_cost": 0.6}
WORDS = ["a", "ab", "aa", "ba", "bab", "abab"]
PRONUNCIATIONS = {"a": ["AH", "EY"], "eh": ["EY"], "bay": ["B EY"], "abbey": ["AH B EY"]}


def cuts(symbols):
    """Every way to cut a sequence into runs."""
    if not symbols:
        yield []
    for size in range(1, len(symbols) + 1):
        yield from ([symbols[:size], *rest] for rest in cuts(symbols[size:]))


def pronounced(phones):
    for runs in cuts(phones):
        homophones = [[w for w, own in PRONUNCIATIONS.items() if " ".join(r) in own] for r in runs]
        yield from itertools.product(*homophones)


# The tokens, the LM's words, and the word sequences that a sequence of tokens may be.
KINDS = {
    "letters": (["<blk>", "|", "a", "b"], WORDS, lambda t: ["".join(t).replace("|", " ").split()]),
    "sentencepiece": (
        ["<blk>", "▁", "▁a", "▁ab", "a", "b", "ba"],
        WORDS,
        lambda t: ["".join(t).replace("▁", " ").split()],
    ),
    "wordpiece": (
        ["[PAD]", "a", "ba", "##a", "##b", "##ab"],
        WORDS,
        lambda t: ["".join(x[2:] if "#" in x else " " + x for x in t).split()],
    ),
    "unspaced": (
        ["<blk>", "北", "京", "人"],
        ["北京", "人", "京", "北京人"],
        lambda t: [["".join(run) for run in runs] for runs in cuts(t)],
    ),
    "phones": (["<blk>", "AH", "EY", "B"], [*PRONUNCIATIONS], pronounced),
}


def best_alignments(tokens, log_probs):
    """The score of the best path for each sequence of tokens."""
    best = {}
    for path in itertools.product(range(len(tokens)), repeat=len(log_probs)):
        said = tuple(tokens[column] for column, _ in itertools.groupby(path) if column)
        score = sum(row[column] for row, column in zip(log_probs, path, strict=True))
        best[said] = max(best.get(said, -math.inf), score)
    return best


def random_case(kind, seed):
    tokens, words, readings = KINDS[kind]
    logits = 2 * np.random.default_rng(seed).normal(
        size=(6 if kind == "letters" else 5, len(tokens))
    )
    log_probs = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    acoustic = {}
    for said, score in best_alignments(tokens, log_probs.tolist()).items():
        for reading in map(tuple, readings(said)):
            acoustic[reading] = max(acoustic.get(reading, -math.inf), score)
    return tokens, words, logits, acoustic


def assert_same(result, expected):
    scale = result.acoustic_scale
    found = {
        tuple(result.spellings[word] for word in path.words): -path.cost(scale) / scale
        for path in result.lattice.nbest(10**6, scale)
    }
    assert found == pytest.approx({k: v for k, v in expected.items() if v > -math.inf}, abs=0.01)
    best = tuple(word.text for word in result.words)
    assert expected[best] == pytest.approx(max(expected.values()), abs=1e-4)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_open_closed_and_boosted_searches(kind, seed, tmp_path):
    tokens, words, logits, acoustic = random_case(kind, seed)
    lm, lexicon = Bigram(words, seed), PRONUNCIATIONS if kind == "phones" else None
    file = lm.write(tmp_path / "lm.arpa")
    decoder = kjuicer.CtcDecoder(tokens, file, lexicon=lexicon, **UNLIMITED, **WEIGHTS)
    new = {"unspaced": "人北", "phones": "eh"}.get(kind, "abb")
    hot = {(new,): 1.5, (words[0], words[1]): 3.0, (words[1],): -1.0}

    def expected(is_open, hot):
        def unknown_cost(word):
            return 2.0 if (word,) in hot else 2.0 + 0.6 * len(word) if is_open else math.inf

        def bonus(text):
            runs = (text[i:j] for j in range(len(text) + 1) for i in range(j))
            return 0.4 * len(text) + sum(hot.get(run, 0) for run in runs)

        return {t: s - 0.7 * lm.cost(t, unknown_cost) + bonus(t) for t, s in acoustic.items()}

    for is_open, phrases in itertools.product((True, False), ({}, hot)):
        hot_words = {" ".join(phrase): bonus for phrase, bonus in phrases.items()}
        result = decoder.decode(logits, hot_words=hot_words, open_vocabulary=is_open)
        assert_same(result, expected(is_open, phrases))


@pytest.mark.parametrize("kind", ["letters", "sentencepiece", "wordpiece"])
def test_no_lm_a_grammar_and_a_transcript(kind):
    tokens, _, logits, acoustic = random_case(kind, 5)
    plain = kjuicer.CtcDecoder(tokens, **UNLIMITED)
    assert_same(plain.decode(logits), acoustic)
    sentences = ["a ba", "a", "abab", "ab a"]
    result = kjuicer.CtcDecoder(tokens, grammar=sentences, **UNLIMITED).decode(logits)
    assert_same(result, {tuple(s.split()): acoustic[tuple(s.split())] for s in [*sentences, ""]})
    log_probs = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    columns = (plain.align(logits, "ab a").transition_ids - 1) // 2
    assert log_probs[np.arange(len(logits)), columns].sum() == pytest.approx(acoustic["ab", "a"])
