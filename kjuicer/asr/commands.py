"""Under a grammar: telling its sentences from other speech, and what a sentence means.

A grammar's search always finds its nearest sentence. So a model of any speech hears the same
scores, and the two compete. The *misfit* is how much more the sentence costs, for each
of its phones or letters. A logistic curve turns that into a probability.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.result import Result
from kjuicer.errors import UtteranceError
from kjuicer.io.words import Attached, Word
from kjuicer.language.grammar import CompiledGrammar
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.linear import linear_lattice
from kjuicer.search.ctc.search import least_cost, token_columns
from kjuicer.search.graph_search import GraphSearch
from kjuicer.search.protocol import Found, Search
from kjuicer.search.scores import Scores, checked_scores


class Curve(NamedTuple):
    """At the misfit `middle`, a sentence is as likely as other speech.

    benchmarks/commands.py fits these to development data that has as much of the one as the other.
    """

    middle: float
    slope: float

    def probability(self, misfit: float) -> float:
        return 1 / (1 + math.exp(min(self.slope * (misfit - self.middle), 50)))


TOKEN_CURVE = Curve(4.08, 0.94)
PHONE_CURVE = Curve(-0.15, 2.79)


class OtherSpeech(ABC):
    curve: Curve

    @abstractmethod
    def begin(self) -> None: ...

    @abstractmethod
    def advance(self, scores: Scores) -> None: ...

    @abstractmethod
    def misfit(self, path: Hypothesis) -> float:
        """That of a path through the frames so far."""


class AnyTokens(OtherSpeech):
    """A CTC model's likeliest token in every frame. `spells` marks those that have letters."""

    curve = TOKEN_CURVE

    def __init__(self, spells: NDArray[np.bool_]) -> None:
        self._spells = spells
        self._cost = 0.0

    def begin(self) -> None:
        self._cost = 0.0

    def advance(self, scores: Scores) -> None:
        self._cost += least_cost(checked_scores(scores, len(self._spells), first_frame=1))

    def misfit(self, path: Hypothesis) -> float:
        columns = token_columns(path.alignment)
        count = np.count_nonzero(self._spells[columns] & (np.diff(columns, prepend=-1) != 0))
        return (path.acoustic_cost - self._cost) / max(int(count), 1)


class AnyPhones(OtherSpeech):
    """A search of a loop of all phones. `ends_phone` marks the transition-ids that end one."""

    curve = PHONE_CURVE

    def __init__(self, loop: GraphSearch, ends_phone: NDArray[np.bool_]) -> None:
        self._loop = loop
        self._ends_phone = ends_phone

    def begin(self) -> None:
        self._loop.begin()

    def advance(self, scores: Scores) -> None:
        self._loop.advance(scores)

    def misfit(self, path: Hypothesis) -> float:
        scale = self._loop.options.acoustic_scale
        excess = path.cost(scale) - self._loop.partial_path().cost(scale)
        count = np.count_nonzero(self._ends_phone[path.alignment])
        return excess / max(int(count), 1)


class CommandSearch:
    """A `Search` under a grammar, whose results have a confidence if there is an `other`."""

    def __init__(
        self, search: Search, other: OtherSpeech | None, grammar: CompiledGrammar, scale: float
    ) -> None:
        self._search = search
        self._other = other
        self._grammar = grammar
        self._acoustic_scale = scale
        self.partial = search.partial
        self.partial_words = search.partial_words
        self.latest_alignment = search.latest_alignment
        self.trailing_silence = search.trailing_silence

    @property
    def num_frames(self) -> int:
        return self._search.num_frames

    def begin(self) -> None:
        self._search.begin()
        if self._other:
            self._other.begin()

    def advance(self, scores: Scores) -> None:
        self._search.advance(scores)
        if self._other:
            self._other.advance(scores)

    def ending_cost(self) -> float | None:
        """A short pause does not end a sentence that is unfinished."""
        cost, network = self._search.ending_cost(), self._grammar.network
        if cost is None or network is None or network.meaning(self.partial_words(), {}):
            return cost
        return math.inf

    def finish(self) -> Found:
        try:
            found = self._search.finish()
        except UtteranceError:
            if not self.num_frames:
                raise
            nothing = linear_lattice(Hypothesis([], np.zeros(0, np.int32), 0.0, 0.0))
            return Found(replace(nothing, spellings={}), False, 0.0)
        if self._other is None:
            return found
        best = found.lattice.best_path(self._acoustic_scale)
        confidence = self._other.curve.probability(self._other.misfit(best)) if best.words else 0.0
        return found._replace(confidence=confidence)


def understood(result: Result, confidence: float | None, grammar: CompiledGrammar) -> Result:
    """With its rule and its slots, and its words as the grammar writes them; or else rejected."""
    if confidence is not None and confidence < (grammar.min_confidence or 0):
        return replace(result, words=[], confidence=confidence)
    heard, meaning = result.words, None
    if grammar.network is not None:
        meaning = grammar.network.meaning([word.text for word in heard], grammar.spellings)
    spans = meaning.words if meaning else [(word.text, n, n + 1) for n, word in enumerate(heard)]
    words = []
    for text, first, end in spans:
        own = min(word.confidence or 0.0 for word in heard[first:end])
        sure = round(own * (1 if confidence is None else confidence), 4)
        text = Attached(text) if isinstance(heard[first].text, Attached) else text
        words.append(Word(text, heard[first].start, heard[end - 1].end, sure))
    rule, slots = (meaning.rule, meaning.slots) if meaning else (None, {})
    return replace(result, words=words, rule=rule, slots=slots, confidence=confidence)
