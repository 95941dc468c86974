"""Bonuses for words and phrases, as an automaton that the search steps beside the model."""

from collections.abc import Mapping, Sequence

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.lm.backoff import BackoffLm

Phrase = tuple[int, ...]
_LARGEST_BONUS = 1e4
_LONGEST_PHRASE = 100


def phrase_booster(bonuses: Mapping[Phrase, float]) -> BackoffLm:
    """An automaton whose cost for a sentence is minus the bonus of each occurrence of a phrase.

    Occurrences may overlap. A state is the longest unfinished phrase that the words so far end in
    (Aho and Corasick, "Efficient string matching"). So that a phrase survives pruning, each of its
    words advances an equal share of the bonus. Backing off or ending takes the advance back.
    """
    advances = _advances(bonuses)
    states = {prefix: state for state, prefix in enumerate(sorted(advances, key=len))}

    def longest_state(words: Phrase) -> Phrase:
        return next(suffix for suffix in _suffixes(words) if suffix in states)

    lower = [longest_state(prefix[1:]) for prefix in states]
    for prefix, suffix in zip(states, lower, strict=True):
        advances[prefix] = max(advances[prefix], advances[suffix])
    arcs = sorted((states[words[:-1]], words) for words in {*states, *bonuses} if words)
    targets = [longest_state(words) for _, words in arcs]
    earned = [sum(bonuses.get(suffix, 0) for suffix in _suffixes(words)) for _, words in arcs]
    held = np.array([advances[prefix] for prefix in states])
    sources = np.array([state for state, _ in arcs], np.int32)
    next_states = np.array([states[target] for target in targets], np.int32)
    backoff_states = np.array([-1] + [states[suffix] for suffix in lower[1:]], np.int32)
    return BackoffLm(
        0,
        np.searchsorted(sources, np.arange(len(states) + 1)).astype(np.uint32),
        backoff_states,
        held - held[np.maximum(backoff_states, 0)],
        held,
        np.array([words[-1] for _, words in arcs], np.int32),
        held[sources] - held[next_states] - earned,
        next_states,
        accepts_any=True,
        name="the boosted phrases",
    )


def _suffixes(words: Sequence[int]) -> list[Phrase]:
    return [tuple(words[first:]) for first in range(len(words) + 1)]


def _advances(bonuses: Mapping[Phrase, float]) -> dict[Phrase, float]:
    """The largest share of a bonus for each unfinished phrase. A penalty waits for the end."""
    advances: dict[Phrase, float] = {(): 0.0}
    for phrase, bonus in bonuses.items():
        if not phrase:
            raise KjuicerError("a phrase to boost has no words")
        if len(phrase) > _LONGEST_PHRASE:
            raise KjuicerError(
                f"a phrase to boost has over {_LONGEST_PHRASE} words; give one phrase a line"
            )
        if not abs(bonus) <= _LARGEST_BONUS:
            raise KjuicerError(f"a bonus must be within {_LARGEST_BONUS:g} of 0, not {bonus}")
        for size in range(1, len(phrase)):
            share = bonus * size / len(phrase)
            advances[phrase[:size]] = max(advances.get(phrase[:size], 0.0), share)
    return advances
