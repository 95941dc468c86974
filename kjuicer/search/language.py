"""The language models and boosts that a search composes with its graph."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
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
    """The models use the search's word numbers: ranks in a dynamic graph, and else word ids."""

    graph: _core.Graph
    is_dynamic: bool
    words: SymbolTable | None
    lm: "BackoffLm | None" = None
    old_lm: "BackoffLm | None" = None
    bonuses: Mapping[str, float] = field(default_factory=dict)
    added_costs: Mapping[str, float] = field(default_factory=dict)  # Of words that an LM may lack.

    @property
    def symbols(self) -> SymbolTable:
        if self.words is None:
            raise KjuicerError("the graph has no words.txt; load its directory, not the FST alone")
        return self.words

    @cached_property
    def _numbers(self) -> NDArray[np.int32]:
        """The search's number for each word id, or -1. The extra last entry serves id -1."""
        size = max(self.symbols.symbols, default=0) + 1
        if size > 4 * len(self.symbols) + (1 << 24):
            raise KjuicerError(f"{self.symbols.name}: the ids are too sparse; number from 0")
        ids = self.graph.ranked_words() if self.is_dynamic else np.arange(size)
        self.symbols.symbol(int(ids.max(initial=0)))
        numbers = np.full(size + 1, -1, np.int32)
        numbers[ids] = np.arange(len(ids))
        return numbers

    def with_lm(self, lm: Source, old_lm: Source | None) -> "Language":
        if self.is_dynamic and old_lm is not None:
            raise KjuicerError("a dynamic graph has no LM to remove; leave out --old-lm")
        if not self.is_dynamic and old_lm is None:
            raise KjuicerError(
                "a static graph has an LM in it: name that with --old-lm, "
                "or build the graph with mkgraph --dynamic"
            )
        old = self._load(old_lm) if old_lm else None
        return replace(self, lm=self._with_added_words(self._load(lm)), old_lm=old)

    def _load(self, name: Source) -> "BackoffLm":
        from kjuicer.lm.files import load_lm
        from kjuicer.lm.vocabulary import word_ids

        lm = load_lm(name, self.symbols)
        if lm.spellings is not None:
            return self._renumbered(lm, word_ids(lm.spellings, self.symbols, lm.name))
        if (highest := int(lm.words.max(initial=0))) >= len(self._numbers) - 1:
            raise KjuicerError(
                f"{lm.name} has the word id {highest}, which is not in {self.symbols.name}: "
                "it was made for another lang directory"
            )
        spellings = [self.symbols.symbols.get(word, "") for word in range(highest + 1)]
        return self._renumbered(replace(lm, spellings=spellings), np.arange(highest + 1))

    def _renumbered(self, lm: "BackoffLm", ids: NDArray) -> "BackoffLm":
        """Words that the graph lacks stay, under higher numbers, in case they are added to it."""
        numbers = self._numbers[ids]
        size, lacking = int(self._numbers.max()) + 1, np.count_nonzero(numbers < 0)
        numbers[numbers < 0] = np.arange(size, size + lacking)
        spellings = np.full(size + lacking, "", object)
        known = self.symbols.symbols  # Its strings serve both.
        spellings[numbers] = list(map(known.get, ids.tolist(), lm.spellings or []))
        # With no view of a compiled file left, its pages leave memory.
        states = ("backoff_states", "backoff_costs", "final_costs")
        copies = {name: getattr(lm, name).copy() for name in states}
        return replace(lm.relabel(numbers), spellings=spellings.tolist(), **copies)

    def moved_to(
        self, graph: _core.Graph, words: SymbolTable, costs: Mapping[str, float]
    ) -> "Language":
        """For a graph with more words. Those in `costs` that the LM lacks become unigrams."""
        moved = replace(self, graph=graph, words=words, added_costs={**self.added_costs, **costs})
        return replace(moved, lm=self.lm and moved._with_added_words(self.lm))

    def _with_added_words(self, lm: "BackoffLm") -> "BackoffLm":
        if not self.added_costs:
            return lm
        lm, ids = _with_unigrams(lm, self.added_costs), self.symbols.ids
        return self._renumbered(lm, np.array([ids.get(word, -1) for word in lm.spellings or []]))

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


def _with_unigrams(lm: "BackoffLm", costs: Mapping[str, float]) -> "BackoffLm":
    """Add arcs to the state that the start backs off to last, for the words that have none."""
    assert lm.spellings is not None
    root = lm.start
    while lm.backoff_states[root] >= 0:
        root = int(lm.backoff_states[root])
    used = np.zeros(len(lm.spellings), bool)
    used[lm.words] = True
    spellings = [word if is_used else "" for word, is_used in zip(lm.spellings, used, strict=True)]
    known = EitherForm(dict.fromkeys(spellings))
    new = [word for word in costs if word not in known]
    end, first_arcs = lm.first_arcs[root + 1], lm.first_arcs.copy()
    first_arcs[root + 1 :] += len(new)
    return replace(
        lm,
        first_arcs=first_arcs,
        words=np.insert(lm.words, end, len(spellings) + np.arange(len(new))),
        costs=np.insert(lm.costs, end, [costs[word] for word in new]),
        next_states=np.insert(lm.next_states, end, [root] * len(new)),
        spellings=spellings + new,
    )
