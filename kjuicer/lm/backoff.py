"""The form of a language model that search and rescoring use."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.ngrams import BOS, EOS, NgramModel
from kjuicer.lm.vocabulary import word_ids

# The arrays and their types, in the order of the core and of compiled files.
ARRAYS = {
    "first_arcs": "<u4",
    "backoff_states": "<i4",
    "backoff_costs": "<f4",
    "final_costs": "<f4",
    "words": "<i4",
    "costs": "<f4",
    "next_states": "<i4",
}
_UNKNOWN = ("<unk>", "<UNK>")


@dataclass(frozen=True, eq=False)
class BackoffLm:
    """A deterministic automaton with failure arcs: a state backs off only for words it lacks.

    State s has the arcs ``first_arcs[s]:first_arcs[s + 1]``, sorted by word. Costs are negated
    natural logarithms. There are no arcs for <s> and </s>. The arrays are read-only.
    """

    start: int
    first_arcs: NDArray[np.uint32]
    backoff_states: NDArray[np.int32]  # Lower than the state's own number; -1 for none.
    backoff_costs: NDArray[np.float32]
    final_costs: NDArray[np.float32]  # With back-off resolved; infinite if there is no end.
    words: NDArray[np.int32]
    costs: NDArray[np.float32]
    next_states: NDArray[np.int32]
    spellings: list[str] | None = None  # By word number. None where the numbers are the caller's.
    accepts_any: bool = False  # A state with no back-off takes all other words, free, and stays.
    unknown: int = -1  # The word that stands for those that the model lacks; -1 for none.
    name: str = "the language model"

    def __post_init__(self) -> None:
        for field, dtype in ARRAYS.items():
            array = np.ascontiguousarray(getattr(self, field), dtype).view()
            array.flags.writeable = False
            object.__setattr__(self, field, array)
        _core.check_lm(self.packed)
        if self.spellings is not None and self.words.max(initial=-1) >= len(self.spellings):
            raise KjuicerError("a word has no spelling: the language model is corrupt")

    @classmethod
    def from_ngrams(cls, model: NgramModel) -> "BackoffLm":
        lm = fold(model)
        unknown = next((i for i, word in enumerate(model.spellings) if word in _UNKNOWN), -1)
        return dataclasses.replace(lm, final_costs=resolved_finals(lm), unknown=unknown)

    @property
    def num_states(self) -> int:
        return len(self.final_costs)

    @property
    def num_arcs(self) -> int:
        return len(self.words)

    @property
    def root(self) -> int:
        """The state that the start backs off to last."""
        root = self.start
        while self.backoff_states[root] >= 0:
            root = int(self.backoff_states[root])
        return root

    @property
    def packed(self) -> Any:
        """The form that the C++ core takes."""
        return self.start, self.accepts_any, *(getattr(self, field) for field in ARRAYS)

    def step(self, state: int, word: int) -> tuple[float, int]:
        """The cost of a word and the state after it; infinity and -1 if it is impossible."""
        return _core.lm_step(self.packed, state, word)

    def sentence_cost(self, words: Iterable[int]) -> float:
        """The cost of a whole sentence, its end included."""
        total, state = 0.0, self.start
        for word in words:
            cost, state = self.step(state, word)
            if state < 0:
                return cost
            total += cost
        return total + float(self.final_costs[state])

    def relabel(self, new_id_of_word: ArrayLike) -> "BackoffLm":
        """Renumber the words, dropping those with a negative entry or none. States stay as is."""
        new_ids = np.ascontiguousarray(new_id_of_word, np.int32)
        arcs: dict[str, Any]
        if self.words.max(initial=0) < len(new_ids) and np.all(np.diff(new_ids, prepend=-1) > 0):
            arcs = {"words": new_ids.take(self.words)}  # The arcs stay in order.
        else:
            names = ("first_arcs", "words", "costs", "next_states")
            arcs = dict(zip(names, _core.relabel_lm(self.packed, new_ids), strict=True))
        unknown = max(int(new_ids[self.unknown]), -1) if 0 <= self.unknown < len(new_ids) else -1
        return dataclasses.replace(self, spellings=None, unknown=unknown, **arcs)

    def with_unigrams(self, costs: Mapping[int, float]) -> "BackoffLm":
        """Add arcs for these words to the `root`."""
        root = self.root
        new = sorted(costs)
        first, end = self.first_arcs[root : root + 2].tolist()
        places = first + np.searchsorted(self.words[first:end], new)
        first_arcs = self.first_arcs.copy()
        first_arcs[root + 1 :] += len(new)
        return dataclasses.replace(
            self,
            first_arcs=first_arcs,
            words=np.insert(self.words, places, new),
            costs=np.insert(self.costs, places, [costs[word] for word in new]),
            next_states=np.insert(self.next_states, places, root),
        )

    def numbered_as(self, words: SymbolTable) -> "BackoffLm":
        """With the ids of words.txt. A model with no spellings is taken to have them already."""
        if self.spellings is None:
            return self
        return self.relabel(word_ids(self.spellings, words, self.name))

    def spelled_from(self, words: SymbolTable) -> "BackoffLm":
        """With numbers and spellings of its own, if it had the ids of words.txt."""
        if self.spellings is not None:
            return self
        ids = np.unique(self.words)
        return dataclasses.replace(
            self,
            words=np.searchsorted(ids, self.words).astype(np.int32),
            spellings=[words.symbol(number) for number in ids.tolist()],
            unknown=int(np.searchsorted(ids, self.unknown)) if self.unknown in ids else -1,
        )


def lm_arrays(lm: BackoffLm) -> dict[str, NDArray]:
    """A model with no spellings, for the cache. The keys begin with "lm_"."""
    arrays = {f"lm_{field}": getattr(lm, field) for field in ARRAYS}
    return arrays | {"lm_start": np.array(lm.start), "lm_unknown": np.array(lm.unknown)}


def lm_of_arrays(arrays: Mapping[str, NDArray], name: str) -> BackoffLm:
    """The inverse of `lm_arrays`."""
    fields: dict[str, Any] = {field: arrays[f"lm_{field}"] for field in ARRAYS}
    return BackoffLm(
        int(arrays["lm_start"]), **fields, unknown=int(arrays["lm_unknown"]), name=name
    )


def fold(model: NgramModel) -> BackoffLm:
    """The automaton of a model, with final costs only where </s> is listed.

    A history with no successors gets no state: arcs to it pay its back-off cost at once, as every
    next word would, and lead to the state that it backs off to.
    """
    is_state = np.zeros(len(model.parents), bool)
    is_state[model.parents] = True
    is_state[model.start] |= model.backoffs[model.start] != 0
    nodes = np.flatnonzero(is_state)
    states = np.cumsum(is_state, dtype=np.int32) - np.int32(1)
    tolls = np.zeros(len(states), np.float32)
    for order in range(1, model.order + 1):
        for block in model.blocks(order):
            leaves = block[~is_state[block]]
            states[leaves] = states[model.suffixes[leaves]]
            tolls[leaves] = model.backoffs[leaves] + tolls[model.suffixes[leaves]]
    lower = model.suffixes[nodes]
    backoff_states = states[lower]
    backoff_states[0] = -1
    finals = np.full(len(nodes), np.inf, np.float32)
    ends = np.flatnonzero(model.words == EOS)
    finals[states[model.parents[ends]]] = model.costs[ends]
    is_arc = (model.words != BOS) & (model.words != EOS)
    is_arc[0] = False
    bounds = np.append(nodes, len(states)).astype(np.int32)
    return BackoffLm(
        int(states[model.start]),
        np.searchsorted(model.parents[is_arc], bounds).astype(np.uint32),
        backoff_states,
        model.backoffs[nodes] + tolls[lower],
        finals,
        model.words[is_arc],
        (model.costs + tolls)[is_arc],
        states[is_arc],
        model.spellings,
        name=model.name,
    )


def resolved_finals(lm: BackoffLm) -> NDArray[np.float32]:
    """The final costs, where each state that has none backs off until it finds one."""
    finals = lm.final_costs.copy()
    pending = np.flatnonzero(np.isinf(finals))
    at: NDArray = pending
    paid: NDArray = np.zeros(len(pending), np.float32)
    while len(pending):
        paid, at = paid + lm.backoff_costs[at], lm.backoff_states[at]
        finals[pending] = np.where(at >= 0, paid + lm.final_costs[at], np.inf)
        goes_on = (at >= 0) & np.isinf(finals[pending])
        pending, at, paid = pending[goes_on], at[goes_on], paid[goes_on]
    return finals
