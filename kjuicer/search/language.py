"""The language models and boosts that a search composes with its graph."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, located
from kjuicer.io.spelling import EitherForm
from kjuicer.io.streams import Source
from kjuicer.io.symbols import SymbolTable

if TYPE_CHECKING:
    from kjuicer.lm.backoff import BackoffLm


@dataclass(frozen=True, eq=False)
class Language:
    """The models use the search's word numbers: ranks in a dynamic graph, and else word ids.

    The words of `lm` that the graph lacks have the numbers after those, in case they are added.
    """

    graph: _core.Graph
    is_dynamic: bool
    words: SymbolTable | None
    lm: "BackoffLm | None" = None
    old_lm: "BackoffLm | None" = None
    bonuses: Mapping[str, float] = field(default_factory=dict)
    added_costs: Mapping[str, float] = field(default_factory=dict)  # Of words that an LM may lack.
    lacking: tuple[str, ...] = ()  # The spellings of those words of `lm`.

    @property
    def symbols(self) -> SymbolTable:
        if self.words is None:
            raise KjuicerError("the graph has no words.txt; load its directory, not the FST alone")
        return self.words

    @cached_property
    def _ids(self) -> NDArray[np.int32]:
        """The word id of each of the search's numbers."""
        size = self.symbols.highest_id + 1
        if size > 4 * len(self.symbols) + (1 << 24):
            raise KjuicerError(f"{self.symbols.name}: the ids are too sparse; number from 0")
        ids = self.graph.ranked_words() if self.is_dynamic else np.arange(size, dtype=np.int32)
        self.symbols.symbol(int(ids.max(initial=0)))
        return ids

    @cached_property
    def _numbers(self) -> NDArray[np.int32]:
        """The search's number for each word id, or -1. The extra last entry serves id -1."""
        ids = self._ids
        numbers = np.full(self.symbols.highest_id + 2, -1, np.int32)
        numbers[ids] = np.arange(len(ids))
        return numbers

    def with_lm(self, lm: "Source | BackoffLm", old_lm: "Source | BackoffLm | None") -> "Language":
        """A model that has no spellings must have the ids of `words`."""
        if self.is_dynamic and old_lm is not None:
            raise KjuicerError("a dynamic graph has no LM to remove; leave out --old-lm")
        if not self.is_dynamic and old_lm is None:
            raise KjuicerError(
                "a static graph has an LM in it: name that with --old-lm, "
                "or build the graph with mkgraph --dynamic"
            )
        return replace(self._loading(lm), old_lm=self._loading(old_lm).lm if old_lm else None)

    def with_grammar(self, grammar: "BackoffLm") -> "Language":
        """`with_lm` for a dynamic graph, except that added words are heard only if it has them."""
        return replace(self, added_costs={})._loading(grammar)

    def _loading(self, source: "Source | BackoffLm") -> "Language":
        from kjuicer.lm.files import load_lm
        from kjuicer.lm.vocabulary import word_ids

        lm = load_lm(source, self.symbols) if isinstance(source, str | PathLike) else source
        if lm.spellings is not None:
            ids = word_ids(lm.spellings, self.symbols, lm.name)
            # With no view of a compiled file left, its pages leave memory.
            states = ("backoff_states", "backoff_costs", "final_costs")
            copied = replace(lm, **{name: getattr(lm, name).copy() for name in states})
            return self._adopting(copied, ids, lm.spellings.__getitem__)
        if (highest := int(lm.words.max(initial=0))) >= len(self._numbers) - 1:
            raise KjuicerError(
                f"{lm.name} has the word id {highest}, which is not in {self.symbols.name}: "
                "it was made for another lang directory"
            )
        if not self.is_dynamic:
            return replace(self, lm=lm)
        return self._adopting(lm, np.arange(highest + 1), self._spelling)

    def _spelling(self, word: int) -> str:
        try:
            return self.symbols.symbol(word)
        except KjuicerError:
            return ""

    def _adopting(self, lm: "BackoffLm", ids: NDArray, spell: Callable[[int], str]) -> "Language":
        """With `lm` renumbered. For each of its numbers there is an id, or -1, and a spelling."""
        numbers, is_used = self._numbers[ids], np.zeros(len(ids), bool)
        is_used[lm.words] = True
        lacking = np.flatnonzero(is_used & (numbers < 0))
        numbers[lacking] = len(self._ids) + np.arange(len(lacking))
        if not np.array_equal(numbers, np.arange(len(numbers))):
            lm = lm.relabel(numbers)
        costs = {int(self._numbers[self.symbols.id(w)]): c for w, c in self.added_costs.items()}
        is_listed = np.zeros(len(self._ids) + len(lacking), bool)
        is_listed[numbers[is_used]] = True
        if unlisted := {word: cost for word, cost in costs.items() if not is_listed[word]}:
            lm = _with_unigrams(lm, unlisted)
        return replace(self, lm=lm, lacking=tuple(map(spell, lacking.tolist())))

    def moved_to(
        self, graph: _core.Graph, words: SymbolTable, costs: Mapping[str, float]
    ) -> "Language":
        """For a graph with more words. Those in `costs` that the LM lacks become unigrams."""
        moved = replace(self, graph=graph, words=words, added_costs={**self.added_costs, **costs})
        if self.lm is None:
            return moved
        added = EitherForm({word: words.id(word) for word in costs})
        found = np.array([added.get(word, -1) for word in self.lacking], np.int32)
        size, ids = len(self._ids), np.concatenate([self._ids, found])
        return moved._adopting(self.lm, ids, lambda number: self.lacking[number - size])

    @cached_property
    def booster(self) -> "BackoffLm | None":
        if not self.bonuses:
            return None
        from kjuicer.lm.boost import phrase_booster

        return phrase_booster({self._phrase(text): bonus for text, bonus in self.bonuses.items()})

    def _phrase(self, text: str) -> tuple[int, ...]:
        with located(f"cannot boost '{text}'"):
            numbers = tuple(int(self._numbers[self.symbols.id(word)]) for word in text.split())
            if -1 in numbers:
                raise KjuicerError("one of its words has no pronunciation in the graph")
        return numbers

    @cached_property
    def models(self) -> _core.Models | None:
        """What the core composes the graph with, if anything."""
        if self.is_dynamic and self.lm is None:
            raise KjuicerError("the graph is dynamic, and has no grammar; give one with --lm")
        parts = [lm.packed if lm else None for lm in (self.lm, self.old_lm, self.booster)]
        return _core.Models(self.graph, *parts) if any(parts) else None


def _with_unigrams(lm: "BackoffLm", costs: Mapping[int, float]) -> "BackoffLm":
    """Add arcs for these words to the state that the start backs off to last."""
    root = lm.start
    while lm.backoff_states[root] >= 0:
        root = int(lm.backoff_states[root])
    new, (first, end) = sorted(costs), lm.first_arcs[root : root + 2].tolist()
    places, first_arcs = first + np.searchsorted(lm.words[first:end], new), lm.first_arcs.copy()
    first_arcs[root + 1 :] += len(new)
    return replace(
        lm,
        first_arcs=first_arcs,
        words=np.insert(lm.words, places, new),
        costs=np.insert(lm.costs, places, [costs[word] for word in new]),
        next_states=np.insert(lm.next_states, places, root),
    )
