"""Finding where a text and a recording agree, in time that grows only with their length.

The recording is recognized with an LM of the text itself. Where the speech follows the text, that
gives runs of the text's words, and elsewhere a jumble. A word of such a run is an *anchor*.
"""

from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.aligning.base import Aligning
from kjuicer.asr.aligning.text import Token
from kjuicer.io.words import Word
from kjuicer.language.grammar import CompiledGrammar
from kjuicer.language.wording import Wording
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.kneser_ney import estimate
from kjuicer.lm.ngrams import MARKS

_SURE_RUN = 4  # Words. A shorter run may be chance, and counts only just beside another.
_NEAR = 2
_COPIES = 3  # Of the text, so that its n-grams are not discounted as if each were a fluke.


class Anchor(NamedTuple):
    """A token that was heard as the words `first` to `end`."""

    token: int
    first: int
    end: int


class _Run(NamedTuple):
    written: int
    heard: int
    size: int

    def is_just_before(self, other: "_Run") -> bool:
        gaps = other.written - self.written, other.heard - self.heard
        return max(gaps) - self.size <= _NEAR


def hear_with_text(
    tokens: Sequence[Token], aligning: Aligning, wording: Wording, scores: NDArray, shift: float
) -> list[Word]:
    usual = [form for token in tokens for form in token.usual]
    if not usual:
        return []
    others = [way for token in tokens for way in token.readings[1:]]
    lm = BackoffLm.from_ngrams(estimate([usual] * _COPIES + [list(way) for way in others]))
    assert lm.spellings is not None
    is_word = np.array([spelling not in MARKS for spelling in lm.spellings])
    forms = [spelling for spelling in lm.spellings if spelling not in MARKS]
    lm = replace(lm.relabel(np.where(is_word, np.cumsum(is_word) - 1, -1)), spellings=forms)
    return aligning.hear(CompiledGrammar(lm, wording.spellings), wording, scores, shift)


def anchors_of(tokens: Sequence[Token], heard: Sequence[Word]) -> list[Anchor]:
    """In order, both in the text and in time."""
    owners = [n for n, token in enumerate(tokens) for _ in token.usual]
    written = [form for token in tokens for form in token.usual]
    matcher = SequenceMatcher(None, written, [word.text for word in heard], autojunk=False)
    runs = [_Run(*block) for block in matcher.get_matching_blocks()[:-1]]
    # Runs that are near vouch for each other.
    chains: list[list[_Run]] = []
    for run in runs:
        if chains and chains[-1][-1].is_just_before(run):
            chains[-1].append(run)
        else:
            chains.append([run])
    enough = min(_SURE_RUN, (max(len(written), len(heard)) + 1) // 2, len(written))
    places: dict[int, list[int]] = {}
    for chain in chains:
        if sum(run.size for run in chain) >= enough + len(chain) - 1:
            for run in chain:
                for step in range(run.size):
                    places.setdefault(owners[run.written + step], []).append(run.heard + step)
    return [
        Anchor(token, own[0], own[-1] + 1)
        for token, own in places.items()
        if len(own) == len(tokens[token].usual)
    ]
