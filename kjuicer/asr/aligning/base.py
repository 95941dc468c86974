"""What aligning needs of a system. All else is the same for every kind."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.result import Alignment
from kjuicer.io.words import Word
from kjuicer.language.grammar import CompiledGrammar
from kjuicer.language.wording import Wording


class Aligning(ABC):
    """Threads may share one. Times count from the first of the frames that a method is given.

    Attributes:
        num_columns: of the scores.
        longest_unspaced: the most characters of a word in a script that has no spaces.
        has_unknown_word: whether `force` takes any word at all, as some noise.
        can_hear: whether it has the means for `hear`.
    """

    num_columns: int
    longest_unspaced = 1
    has_unknown_word = False
    can_hear = True

    def has(self, written: str) -> bool:
        """Whether a lexicon has the word just so. Then that is the only way to say it."""
        return False

    @abstractmethod
    def wording(self, locale: str) -> Wording:
        """A new one, for one text."""

    @abstractmethod
    def force(self, words: Sequence[str], scores: NDArray, frame_shift: float) -> Alignment:
        """Exactly these words, in the system's spelling. Raises `UtteranceError` if none fits."""

    @abstractmethod
    def hear(
        self, grammar: CompiledGrammar, wording: Wording, scores: NDArray, frame_shift: float
    ) -> list[Word]:
        """The best words, in the grammar's forms. One with no network is an LM of the text."""

    @abstractmethod
    def confidences(self, alignment: Alignment, scores: NDArray, frame_shift: float) -> list[float]:
        """For each word of a result of `force`: how likely it is to be what was said there."""


def shortfalls(scores: NDArray, columns: NDArray) -> NDArray[np.float64]:
    """How far below each frame's best score is that of its column."""
    return scores.max(axis=1).astype(float) - scores[np.arange(len(columns)), columns]


def sums_over(words: Sequence[Word], values: NDArray, frame_shift: float) -> NDArray[np.float64]:
    """The sum of the frames' values within each word."""
    totals = np.append(0.0, np.cumsum(values))
    edges = np.array([(word.start, word.end) for word in words]).reshape(-1, 2) / frame_shift
    firsts, ends = np.clip(edges.round().astype(int), 0, len(values)).T
    return totals[ends] - totals[firsts]
