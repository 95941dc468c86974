"""A lattice's arrays, and the steps that the operations on lattices share.

`Lattice` adds the public methods. The operations take this base, so that it can import them.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import UtteranceError

ARC = np.dtype(
    [
        ("src", "<i4"),
        ("dst", "<i4"),
        ("word", "<i4"),
        ("graph_cost", "<f4"),
        ("acoustic_cost", "<f4"),
        ("begin", "<i4"),
        ("end", "<i4"),
    ]
)
FINAL = -1

# A lattice as the core takes it: the start, the number of states, the arcs and the transition-ids.
Packed = tuple[int, int, NDArray[np.int32], NDArray[np.int32]]
ArcsT = TypeVar("ArcsT", bound="Arcs")


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One path: its word ids, a transition-id for each frame, and its two unscaled costs.

    Attributes:
        words, alignment: the word ids, and the transition-ids.
        graph_cost, acoustic_cost: negated natural logarithms.

    Example::

        best = lattice.best_path(0.1)
        print(best.words, best.cost(0.1))
    """

    words: list[int]
    alignment: NDArray[np.int32] = field(repr=False)
    graph_cost: float
    acoustic_cost: float

    def cost(self, acoustic_scale: float = 1.0) -> float:
        """The graph cost plus `acoustic_scale` times the acoustic cost."""
        return self.graph_cost + acoustic_scale * self.acoustic_cost


class OpenSpellings(dict[int, str]):
    """The words of a lattice from an open vocabulary, whose ids mean nothing beyond that lattice.

    To rescore it, one must also know what the search charges for a word that the LM lacks.
    """

    def __init__(self, spellings: Mapping[int, str], word_cost: float, letter_cost: float) -> None:
        super().__init__(spellings)
        self.costs = word_cost, letter_cost

    def unknown_cost(self, word: str) -> float:
        word_cost, letter_cost = self.costs
        return word_cost + letter_cost * len(unicodedata.normalize("NFD", word))


def respelled(spellings: Mapping[int, str], new: Mapping[int, str]) -> Mapping[int, str]:
    """`new`, with whatever else `spellings` knows."""
    return OpenSpellings(new, *spellings.costs) if isinstance(spellings, OpenSpellings) else new


@dataclass(frozen=True, eq=False)
class Arcs:
    """The fields of a `Lattice`, which explains them."""

    start: int
    num_states: int
    arcs: NDArray[np.void] = field(repr=False)
    transition_ids: NDArray[np.int32] = field(repr=False)
    compact: bool = True

    @cached_property
    def sorted_copy(self: ArcsT) -> "ArcsT | None":
        """Internal: never `self`, as that cycle would hold the arrays until the collector runs."""
        destinations = self.arcs["dst"]
        if np.all((destinations > self.arcs["src"]) | (destinations == FINAL)):
            return None
        return connected(self)

    @cached_property
    def connected_copy(self: ArcsT) -> ArcsT:
        """Internal: see `complete`."""
        return connected(self)


class Row(NamedTuple):
    """An arc with its own frames, for an algorithm that goes arc by arc."""

    dst: int
    word: int
    graph_cost: float
    acoustic_cost: float
    frames: tuple[int, ...]


def rows_by_state(lattice: Arcs) -> list[list[Row]]:
    """The arcs that leave each state."""
    states: list[list[Row]] = [[] for _ in range(lattice.num_states)]
    ids = tuple(lattice.transition_ids.tolist())
    for src, dst, word, graph_cost, acoustic_cost, begin, end in lattice.arcs.tolist():
        states[src].append(Row(dst, word, graph_cost, acoustic_cost, ids[begin:end]))
    return states


def from_rows(like: ArcsT, states: Sequence[Sequence[Row]]) -> ArcsT:
    """The reverse of `rows_by_state`. The start is state 0, and all else is as in `like`."""
    arcs, ids = [], list[int]()
    for src, rows in enumerate(states):
        for dst, word, graph_cost, acoustic_cost, frames in rows:
            end = len(ids) + len(frames)
            arcs.append((src, dst, word, graph_cost, acoustic_cost, len(ids), end))
            ids += frames
    return replace(
        like,
        start=0,
        num_states=len(states),
        arcs=np.array(arcs, ARC),
        transition_ids=np.array(ids, np.int32),
    )


def is_deterministic(lattice: Arcs) -> bool:
    """Whether each arc has a word, and no state has a word twice or two final weights."""
    arcs = lattice.arcs
    if np.any((arcs["word"] == 0) & (arcs["dst"] != FINAL)):
        return False
    pairs = arcs["src"].astype(np.int64) << 32 | arcs["word"].astype(np.uint32)
    return bool(np.diff(np.sort(pairs)).all())  # np.unique would import numpy.ma, which is slow.


def concatenated_ranges(begins: NDArray, ends: NDArray) -> NDArray[np.int64]:
    """All of ``range(begin, end)`` for each pair, in one array."""
    lengths = (ends - begins).astype(np.int64)
    return np.arange(lengths.sum()) + np.repeat(ends - np.cumsum(lengths), lengths)


def pack(lattice: Arcs) -> Packed:
    fields = np.ascontiguousarray(lattice.arcs).view(np.int32)
    return lattice.start, lattice.num_states, fields, lattice.transition_ids


def unpack(cls: type[ArcsT], packed: Packed, compact: bool = True) -> ArcsT:
    start, num_states, fields, transition_ids = packed
    return cls(start, num_states, fields.view(ARC), transition_ids, compact)


def unpack_like(source: ArcsT, packed: Packed, compact: bool) -> ArcsT:
    """What an operation has made of `source`. It keeps all that is not in the arrays."""
    start, num_states, fields, transition_ids = packed
    return replace(
        source,
        start=start,
        num_states=num_states,
        arcs=fields.view(ARC),
        transition_ids=transition_ids,
        compact=compact,
    )


def connected(lattice: ArcsT) -> ArcsT:
    """Only the states on complete paths, top-sorted from state 0."""
    return unpack_like(lattice, _core.top_sorted(pack(lattice)), lattice.compact)


def complete(lattice: ArcsT) -> ArcsT:
    """The connected lattice, which must have a path. It is computed once."""
    if lattice.connected_copy.start < 0:
        raise UtteranceError("the lattice has no complete path")
    return lattice.connected_copy


def top_sorted(lattice: ArcsT) -> ArcsT:
    """The lattice with every arc leading to a higher state."""
    return lattice if lattice.sorted_copy is None else lattice.sorted_copy


def arc_costs(lattice: Arcs, acoustic_scale: float, lm_scale: float = 1.0) -> NDArray[np.float64]:
    graph, acoustic = (lattice.arcs[name].astype(float) for name in ("graph_cost", "acoustic_cost"))
    return lm_scale * graph + acoustic_scale * acoustic


def scaled(lattice: ArcsT, acoustic_scale: float, lm_scale: float = 1.0) -> ArcsT:
    arcs = lattice.arcs.copy()
    for name, factor in (("acoustic_cost", acoustic_scale), ("graph_cost", lm_scale)):
        np.multiply(arcs[name], factor, out=arcs[name], where=np.isfinite(arcs[name]))
    return replace(lattice, arcs=arcs)


def renumbered(lattice: ArcsT, new_ids: Mapping[int, int]) -> ArcsT:
    """With a new id for each of its words."""
    arcs = lattice.arcs.copy()
    old, places = np.unique(arcs["word"], return_inverse=True)
    arcs["word"] = np.array([word and new_ids[word] for word in old.tolist()])[places]
    return replace(lattice, arcs=arcs)


def best_arcs(lattice: Arcs, acoustic_scale: float, lm_scale: float, penalty: float) -> NDArray:
    """The arcs of the cheapest path through ``top_sorted(lattice)``; none if there is no path."""
    lattice = top_sorted(lattice)
    return lattice.arcs[_core.best_path(pack(lattice), lm_scale, acoustic_scale, penalty)]


def best_hypothesis(
    lattice: Arcs, acoustic_scale: float, lm_scale: float = 1.0, penalty: float = 0.0
) -> Hypothesis:
    arcs = best_arcs(lattice, acoustic_scale, lm_scale, penalty)
    if not len(arcs):
        raise UtteranceError("the lattice has no complete path")
    return Hypothesis(
        arcs["word"][arcs["word"] != 0].tolist(),
        top_sorted(lattice).transition_ids[concatenated_ranges(arcs["begin"], arcs["end"])],
        float(arcs["graph_cost"].sum(dtype=np.float64)),
        float(arcs["acoustic_cost"].sum(dtype=np.float64)),
    )


def state_level(lattice: ArcsT) -> ArcsT:
    """The same paths with at most one frame an arc, and none on final weights."""
    arcs, num_states = lattice.arcs, lattice.num_states
    lengths = arcs["end"] - arcs["begin"]
    pieces = np.where(arcs["dst"] == FINAL, lengths + 1, np.maximum(lengths, 1))
    owner = np.repeat(np.arange(len(arcs)), pieces)
    position = concatenated_ranges(np.zeros_like(pieces), pieces)
    split = arcs[owner]
    later = np.flatnonzero(position > 0)
    split["src"][later] = split["dst"][later - 1] = num_states + np.arange(len(later))
    for name in ("word", "graph_cost", "acoustic_cost"):
        split[name][later] = 0
    split["begin"] += position.astype(np.int32)
    split["end"] = np.minimum(split["begin"] + 1, split["end"])
    split = split[np.argsort(split["src"], kind="stable")]
    return replace(lattice, num_states=num_states + len(later), arcs=split, compact=False)


def joined(pieces: Sequence[ArcsT]) -> ArcsT:
    """The lattice whose paths go through each of `pieces` in turn."""
    parts, states, ids = [], 0, 0
    for piece, following in zip(pieces, [*pieces[1:], None], strict=True):
        arcs = piece.arcs.copy()
        onward = FINAL if following is None else states + piece.num_states + following.start
        arcs["dst"] = np.where(arcs["dst"] == FINAL, onward, arcs["dst"] + states)
        for name, shift in (("src", states), ("begin", ids), ("end", ids)):
            arcs[name] += shift
        parts.append(arcs)
        states, ids = states + piece.num_states, ids + len(piece.transition_ids)
    frames = np.concatenate([piece.transition_ids for piece in pieces])
    return type(pieces[0])(
        pieces[0].start, states, np.concatenate(parts), frames, pieces[0].compact
    )
