"""A back-off n-gram model, as a trie in flat arrays."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core

MARKS = ("<s>", "</s>")
BOS, EOS = 0, 1  # Their word numbers.
MAX_ORDER = 255
NEVER = 99 * math.log(10)  # The cost that ARPA files give a probability of 0.


@dataclass(frozen=True, eq=False)
class NgramModel:
    """Each n-gram is a node, whose parent is its history. Node 0 is the empty history.

    Nodes are sorted by parent and then by word, and so also by order. Costs are negated natural
    logarithms.
    """

    spellings: list[str]  # By word number; `MARKS` come first.
    parents: NDArray[np.int32]
    words: NDArray[np.int32]  # The last word of each n-gram.
    costs: NDArray[np.float32]
    backoffs: NDArray[np.float32]
    name: str = "the language model"

    @classmethod
    def from_rows(
        cls, spellings: list[str], orders: Sequence[tuple[NDArray, NDArray, NDArray]]
    ) -> "NgramModel":
        """Build from the rows of words, costs and back-off costs of each order, from 1 up."""
        arrays = [
            (rows.astype(np.int32).ravel(), costs.astype(np.float32), backoffs.astype(np.float32))
            for rows, costs, backoffs in orders
        ]
        model = cls(spellings, *_core.trie_of_rows(arrays)[:4])
        model.fill_in_parents()
        return model

    @cached_property
    def levels(self) -> list[slice]:
        """The nodes of each order, from 1 up."""
        bounds = [1]
        while bounds[-1] < len(self.parents):
            bounds.append(int(np.searchsorted(self.parents, np.int32(bounds[-1]))))
        return [slice(*pair) for pair in pairwise(bounds)]

    @property
    def order(self) -> int:
        return len(self.levels)

    @property
    def declared_order(self) -> int:
        """The order for a file's header: back-off weights count only below the highest."""
        return self.order + bool(self.backoffs[self.levels[-1]].any())

    @property
    def counts(self) -> list[int]:
        """The number of n-grams of each order."""
        return [level.stop - level.start for level in self.levels]

    @cached_property
    def suffixes(self) -> NDArray[np.int32]:
        """For each node, the node that it backs off to: its longest proper suffix."""
        return _core.suffix_links(self.parents, self.words)

    @property
    def start(self) -> int:
        """The node of <s>, or 0 if there is none."""
        return int(len(self.words) > 1 and self.words[1] == BOS)

    def blocks(self, order: int, size: int = 1 << 18) -> Iterator[NDArray[np.int32]]:
        """The nodes of one order, a few at a time, which bounds the memory of work on them."""
        level = self.levels[order - 1]
        for first in range(level.start, level.stop, size):
            yield np.arange(first, min(first + size, level.stop), dtype=np.int32)

    def rows(self, nodes: NDArray, order: int) -> NDArray[np.int32]:
        """The words of some n-grams of one order, as a matrix."""
        rows = np.empty((len(nodes), order), np.int32)
        for column in reversed(range(order)):
            rows[:, column] = self.words[nodes]
            nodes = self.parents[nodes]
        return rows

    def lower_costs(self, nodes: NDArray) -> NDArray[np.float64]:
        """The cost of each n-gram's last word, after its history less the oldest word."""
        found = self.suffixes[nodes]
        costs = np.where(found > 0, self.costs[found], NEVER).astype(np.float64)
        histories, goals = self.suffixes[self.parents[nodes]], self.parents[found]
        while len(pending := np.flatnonzero(histories != goals)):
            costs[pending] += self.backoffs[histories[pending]]
            histories[pending] = self.suffixes[histories[pending]]
        return costs

    def fill_in_parents(self) -> int:
        """Replace each NaN cost by what backing off gives. Return how many there were."""
        missing = np.flatnonzero(np.isnan(self.costs))
        for level in self.levels if len(missing) else ():
            nodes = missing[(missing >= level.start) & (missing < level.stop)]
            self.costs[nodes] = self.backoffs[self.parents[nodes]] + self.lower_costs(nodes)
        return len(missing)

    def subset(self, keep: NDArray[np.bool_]) -> "NgramModel":
        """The nodes that are kept along with all their ancestors. No cost changes."""
        keep = keep.copy()
        keep[0] = True
        for level in self.levels:
            keep[level] &= keep[self.parents[level]]
        parents = (np.cumsum(keep, dtype=np.int32) - np.int32(1))[self.parents[keep]]
        columns = self.words[keep], self.costs[keep], self.backoffs[keep]
        return NgramModel(self.spellings, parents, *columns, self.name)
