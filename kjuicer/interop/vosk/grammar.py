"""Vosk's grammars: a JSON list of phrases, in which "[unk]" stands for any other speech."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.vocabulary import NOT_WORDS
from kjuicer.log import logger

UNKNOWN = "[unk]"
_UNKNOWN_SPELLINGS = (UNKNOWN, "<unk>", "<UNK>", "<SPOKEN_NOISE>")
_KEPT = 0.5  # The share of a history's probability that goes to the words seen after it.
_EDGE = 0  # In place of a word: the start or the end of a phrase.


def unknown_word(words: SymbolTable) -> int | None:
    """The id of the model's word for speech that is no word."""
    return next(filter(None, map(words.get, _UNKNOWN_SPELLINGS)), None)


def parse_grammar(text: str, words: SymbolTable) -> list[list[int]]:
    """The word ids of each phrase. As in Vosk, unknown words are reported and left out."""
    try:
        phrases = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        phrases = None
    if not isinstance(phrases, list) or not all(isinstance(phrase, str) for phrase in phrases):
        raise KjuicerError(
            f'a grammar is a JSON list of strings, such as \'["yes", "no", "{UNKNOWN}"]\', '
            f"not {str(text)[:60]!r}"
        )
    ids = {
        word: unknown_word(words) if word == UNKNOWN else words.get(word)
        for phrase in phrases
        for word in phrase.split()
    }
    known = {word: number for word, number in ids.items() if number and word not in NOT_WORDS}
    if missing := [word for word in ids if word not in known]:
        shown = " ".join(missing[:10]) + (" ..." if len(missing) > 10 else "")
        logger.warning("the model lacks these words of the grammar, which are left out: %s", shown)
    return [[known[word] for word in phrase.split() if word in known] for phrase in phrases]


def phrase_lm(phrases: Sequence[Sequence[int]]) -> BackoffLm:
    """Vosk's bigram model of the phrases. It allows their words in any order, at a higher cost.

    State 0 has the unigrams, and is the start. Every other state is that after one word.
    """
    pairs = Counter(pair for phrase in phrases for pair in pairwise([*phrase, _EDGE]))
    counts = Counter(word for phrase in phrases for word in [*phrase, _EDGE])
    state_of = {word: state for state, word in enumerate(sorted(counts))}
    total, backoff = sum(counts.values()), -math.log(1 - _KEPT)
    unigrams = {word: -math.log(_KEPT * count / total) for word, count in counts.items()}
    costs = {(_EDGE, word): cost for word, cost in unigrams.items()}
    for (before, word), count in pairs.items():
        # Vosk may back off even where there is a bigram, so the cheaper of the two counts.
        costs[before, word] = min(
            -math.log(_KEPT * count / counts[before]), backoff + unigrams[word]
        )
    arcs = sorted(pair for pair in costs if pair[1] != _EDGE)
    finals = [costs.get((word, _EDGE), backoff + unigrams[_EDGE]) for word in state_of]
    sources = [state_of[before] for before, _ in arcs]
    return BackoffLm(
        0,
        np.searchsorted(sources, np.arange(len(state_of) + 1)).astype(np.uint32),
        np.array([-1] + [0] * (len(state_of) - 1)),
        np.full(len(state_of), backoff),
        np.array(finals),
        np.array([word for _, word in arcs]),
        np.array([costs[pair] for pair in arcs]),
        np.array([state_of[word] for _, word in arcs]),
        name="the grammar",
    )
