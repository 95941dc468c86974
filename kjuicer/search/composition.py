"""A laid-out graph, with the language models and boosts that a search composes it with."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, located
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.spelling import EitherForm
from kjuicer.io.streams import Source
from kjuicer.io.symbols import SymbolTable
from kjuicer.search.graph_check import check_graph_fits
from kjuicer.search.graph_layout import InputLabels, laid_out

if TYPE_CHECKING:
    from kjuicer.language.grammar import CompiledGrammar
    from kjuicer.lm.backoff import BackoffLm

Pronunciation = tuple[int, tuple[int, ...]]  # A word's id, and its phones' ids.


class Lexicon(Protocol):
    """What makes a dynamic graph again with more words."""

    def phone_ids(self, pronunciation: str | Sequence[str]) -> tuple[int, ...]: ...

    def with_phones(self, words: Iterable[Pronunciation]) -> Fst: ...


class Origin(NamedTuple):
    """Where a dynamic graph came from."""

    open_lexicon: Callable[[], Lexicon]
    transitions: TransitionModel
    base: _core.Graph | None = None  # If the lexicon only appends to this graph's FST.
    is_partial: bool = False  # Whether it has only some of its system's words.


@dataclass(frozen=True, eq=False)
class BareGraph:
    """A graph with no model composed. A dynamic one has no grammar in it either.

    The search numbers the words by their ranks in a dynamic graph, and else by their ids.
    """

    core: _core.Graph
    num_pdfs: int
    words: SymbolTable | None
    is_dynamic: bool = False
    origin: Origin | None = None
    added: tuple[Pronunciation, ...] = ()  # Beyond those of its directory's lexicon.

    @classmethod
    def of_model(
        cls,
        fst: Fst,
        transitions: TransitionModel,
        words: SymbolTable | None,
        dynamic: bool,
        base: _core.Graph | None = None,
    ) -> "BareGraph":
        """The graph of an FST whose inputs are transition-ids.

        It is ready sooner if the FST is that of a dynamic `base`, with more states for new words.
        """
        check_graph_fits(fst, transitions)
        inputs = InputLabels.of_model(transitions)
        return cls(laid_out(fst, inputs, dynamic, base), inputs.num_pdfs, words, dynamic)

    @property
    def symbols(self) -> SymbolTable:
        if self.words is None:
            raise KjuicerError("the graph has no words.txt; load its directory, not the FST alone")
        return self.words

    @cached_property
    def ids(self) -> NDArray[np.int32]:
        """The word id of each of the search's numbers."""
        size = self.symbols.highest_id + 1
        if size > 4 * len(self.symbols) + (1 << 24):
            raise KjuicerError(f"{self.symbols.name}: the ids are too sparse; number from 0")
        ids = self.core.ranked_words() if self.is_dynamic else np.arange(size, dtype=np.int32)
        self.symbols.symbol(int(ids.max(initial=0)))
        return ids

    @cached_property
    def numbers(self) -> NDArray[np.int32]:
        """The search's number for each word id, or -1. The extra last entry serves id -1."""
        ids = self.ids
        numbers = np.full(self.symbols.highest_id + 2, -1, np.int32)
        numbers[ids] = np.arange(len(ids))
        return numbers

    def with_words(self, pronunciations: Mapping[str, str | Sequence[str]]) -> "BareGraph":
        if self.origin is None:
            raise KjuicerError(
                "words can be added only to a graph from mkgraph --dynamic, or one with HCLr.fst"
            )
        lexicon = self.origin.open_lexicon()
        words = self.symbols.extended(pronunciations)
        added = list(self.added)
        for word, ways in pronunciations.items():
            if not ways and not isinstance(ways, str):
                raise KjuicerError(f"the new word '{word}' needs a pronunciation")
            for way in [ways] if isinstance(ways, str) else ways:
                added.append((words.id(word), lexicon.phone_ids(way)))
        fst = lexicon.with_phones(added)
        graph = BareGraph.of_model(fst, self.origin.transitions, words, True, self.origin.base)
        return replace(graph, origin=self.origin, added=tuple(added))


@dataclass(frozen=True, eq=False)
class Composition:
    """The models use the search's word numbers.

    The words of `lm` that the graph lacks have the numbers after those, in case they are added.
    """

    graph: BareGraph
    lm: "BackoffLm | None" = None
    old_lm: "BackoffLm | None" = None
    bonuses: Mapping[str, float] = field(default_factory=dict)
    added_costs: Mapping[str, float] = field(default_factory=dict)  # Of words that an LM may lack.
    lacking: tuple[str, ...] = ()  # The spellings of those words of `lm`.
    grammar: "CompiledGrammar | None" = None  # If `lm` was made of one.
    written: Mapping[int, str] = field(default_factory=dict)  # Its forms of its words, by id.
    unboosted: "Composition | None" = None  # The same with no bonuses, whose work this one shares.
    looks_ahead_by_unigrams: bool = False

    @property
    def symbols(self) -> SymbolTable:
        return self.graph.symbols

    def spelling(self, word: int) -> str:
        """That of a word id in the results."""
        return self.written.get(word) or self.symbols.symbol(word)

    def with_boosts(self, bonuses: Mapping[str, float]) -> "Composition":
        if bonuses and self.looks_ahead_by_unigrams:
            raise KjuicerError("boosted words would be pruned with --look-ahead unigram; drop one")
        boosted = replace(self, bonuses=dict(bonuses), unboosted=self.unboosted or self)
        _ = boosted.booster  # An unknown word is reported now.
        return boosted

    def by_unigrams(self) -> "Composition":
        """With look-ahead that ignores the history: faster, but it needs a wider beam."""
        if not self.graph.is_dynamic:
            raise KjuicerError("--look-ahead is for a graph that has its LM on the fly")
        return replace(self, looks_ahead_by_unigrams=True, unboosted=None).with_boosts(self.bonuses)

    def with_lm(
        self, lm: "Source | BackoffLm", old_lm: "Source | BackoffLm | None" = None
    ) -> "Composition":
        """A model that has no spellings must have the ids of the graph's words."""
        if self.graph.is_dynamic and old_lm is not None:
            raise KjuicerError("a dynamic graph has no LM to remove; leave out --old-lm")
        if not self.graph.is_dynamic and old_lm is None:
            raise KjuicerError(
                "a static graph has an LM in it: name that with --old-lm, "
                "or build the graph with mkgraph --dynamic"
            )
        old = self._loading(old_lm).lm if old_lm else None
        return replace(self._loading(lm), old_lm=old, grammar=None, written={})

    def with_grammar(self, grammar: "CompiledGrammar") -> "Composition":
        """In place of a dynamic graph's LM, which then serves only any <dictation>."""
        from kjuicer.language.automaton import has_dictation, with_dictation

        automaton = grammar.automaton
        forms = (automaton.spellings or [])[: -1 if has_dictation(automaton) else None]
        ids = [self.symbols.id(grammar.spellings[form]) for form in forms]
        numbers = self.graph.numbers[ids]
        for form in np.array(forms)[numbers < 0]:
            raise KjuicerError(f"'{form}' of {automaton.name} has no pronunciation in the graph")
        if not has_dictation(automaton):
            lm = automaton.relabel(numbers)
        elif self.lm is None or self.grammar is not None:
            raise KjuicerError(
                f"{automaton.name}: <dictation> needs an LM; give the language an lm"
            )
        else:
            lm = with_dictation(automaton, numbers.tolist(), self.lm)
        return Composition(
            self.graph, lm, grammar=grammar, written=dict(zip(ids, forms, strict=True))
        )

    def with_words(
        self, pronunciations: Mapping[str, str | Sequence[str]], cost: float
    ) -> "Composition":
        graph = self.graph.with_words(pronunciations)
        words = graph.symbols
        return self.moved_to(graph, {words.symbol(words.id(word)): cost for word in pronunciations})

    def moved_to(self, graph: BareGraph, costs: Mapping[str, float]) -> "Composition":
        """For a graph with more words. Those in `costs` that the LM lacks become unigrams."""
        moved = replace(
            self, graph=graph, added_costs={**self.added_costs, **costs}, unboosted=None
        )
        if self.lm is None:
            return moved
        added = EitherForm({word: graph.symbols.id(word) for word in costs})
        found = np.array([added.get(word, -1) for word in self.lacking], np.int32)
        size = len(self.graph.ids)
        ids = np.concatenate([self.graph.ids, found])
        return moved._adopting(self.lm, ids, lambda number: self.lacking[number - size])

    def _loading(self, source: "Source | BackoffLm") -> "Composition":
        from kjuicer.lm.files import load_lm
        from kjuicer.lm.vocabulary import word_ids

        lm = load_lm(source, self.symbols) if isinstance(source, str | PathLike) else source
        if lm.spellings is not None:
            ids = word_ids(lm.spellings, self.symbols, lm.name)
            # With no view of a compiled file's contents left, they leave memory.
            states = ("backoff_states", "backoff_costs", "final_costs")
            copied = replace(lm, **{name: getattr(lm, name).copy() for name in states})
            return self._adopting(copied, ids, lm.spellings.__getitem__)
        if (highest := int(lm.words.max(initial=0))) >= len(self.graph.numbers) - 1:
            raise KjuicerError(
                f"{lm.name} has the word id {highest}, which is not in {self.symbols.name}: "
                "it was made for another lang directory"
            )
        if not self.graph.is_dynamic:
            return replace(self, lm=lm, unboosted=None)
        return self._adopting(lm, np.arange(highest + 1), self._spelling_or_none)

    def _spelling_or_none(self, word: int) -> str:
        try:
            return self.symbols.symbol(word)
        except KjuicerError:
            return ""

    def _adopting(
        self, lm: "BackoffLm", ids: NDArray, spell: Callable[[int], str]
    ) -> "Composition":
        """With `lm` renumbered. For each of its numbers there is an id, or -1, and a spelling."""
        number_of, size = self.graph.numbers, len(self.graph.ids)
        numbers, is_used = number_of[ids], np.zeros(len(ids), bool)
        is_used[lm.words] = True
        lacking = np.flatnonzero(is_used & (numbers < 0))
        numbers[lacking] = size + np.arange(len(lacking))
        if not np.array_equal(numbers, np.arange(len(numbers))):
            lm = lm.relabel(numbers)
        costs = {int(number_of[self.symbols.id(w)]): c for w, c in self.added_costs.items()}
        is_listed = np.zeros(size + len(lacking), bool)
        is_listed[numbers[is_used]] = True
        if unlisted := {word: cost for word, cost in costs.items() if not is_listed[word]}:
            lm = lm.with_unigrams(unlisted)
        return replace(self, lm=lm, lacking=tuple(map(spell, lacking.tolist())), unboosted=None)

    @cached_property
    def booster(self) -> "BackoffLm | None":
        if not self.bonuses:
            return None
        from kjuicer.lm.boost import phrase_booster

        return phrase_booster({self._phrase(text): bonus for text, bonus in self.bonuses.items()})

    def _phrase(self, text: str) -> tuple[int, ...]:
        with located(f"cannot boost '{text}'"):
            numbers = tuple(int(self.graph.numbers[self.symbols.id(word)]) for word in text.split())
            if -1 in numbers:
                raise KjuicerError("one of its words has no pronunciation in the graph")
        return numbers

    @cached_property
    def models(self) -> _core.Models | None:
        """What the core composes the graph with, if anything."""
        if self.graph.is_dynamic and self.lm is None:
            raise KjuicerError("the graph is dynamic, and has no grammar; give one with --lm")
        if self.lm is None and self.booster is None:
            return None
        models = self.unboosted.models if self.unboosted else None
        if models is None:
            lm, old_lm = (lm.packed if lm else None for lm in (self.lm, self.old_lm))
            models = _core.Models(self.graph.core, lm, old_lm, self.looks_ahead_by_unigrams)
        return models if self.booster is None else models.with_boosts(self.booster.packed)
