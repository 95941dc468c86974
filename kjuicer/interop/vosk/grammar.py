"""Vosk's grammars: a JSON list of phrases, in which "[unk]" stands for any other speech."""

import json
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.language.grammar import CompiledGrammar, Grammar
from kjuicer.language.wording import Wording
from kjuicer.language.written import UNKNOWN
from kjuicer.lm.backoff import BackoffLm
from kjuicer.log import logger

_KEPT = 0.5  # The share of a history's probability that goes to the words seen after it.
_EDGE = 0  # In place of a word: the start or the end of a phrase.


@dataclass(frozen=True)
class LoosePhrases(Grammar):
    """The phrases' words in any order, though the phrases themselves are the likeliest."""

    phrases: tuple[tuple[str, ...], ...]
    is_strict = False

    def compiled(self, wording: Wording) -> CompiledGrammar:
        numbers = {"": _EDGE}
        numbered = [
            [numbers.setdefault(form, len(numbers)) for form in map(wording.form, phrase) if form]
            for phrase in self.phrases
        ]
        lm = phrase_lm(numbered).relabel(np.arange(-1, len(numbers) - 1))
        return CompiledGrammar(replace(lm, spellings=list(numbers)[1:]), wording.spellings)


def parse_grammar(text: str, is_known: Callable[[str], bool]) -> LoosePhrases:
    """As in Vosk, unknown words are reported and left out."""
    try:
        phrases = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        phrases = None
    if not isinstance(phrases, list) or not all(isinstance(phrase, str) for phrase in phrases):
        raise KjuicerError(
            f'a grammar is a JSON list of strings, such as \'["yes", "no", "{UNKNOWN}"]\', '
            f"not {str(text)[:60]!r}"
        )
    words = dict.fromkeys(word for phrase in phrases for word in phrase.split())
    known = set(filter(is_known, words))
    if missing := [word for word in words if word not in known]:
        shown = " ".join(missing[:10]) + (" ..." if len(missing) > 10 else "")
        logger.warning("the model lacks these words of the grammar, which are left out: %s", shown)
    return LoosePhrases(tuple(tuple(filter(known.__contains__, p.split())) for p in phrases))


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
