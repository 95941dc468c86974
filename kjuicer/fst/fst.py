"""A transducer over the tropical semiring, as flat arrays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.io.symbols import SymbolTable

# The layout of OpenFst's standard arc.
ARC = np.dtype([("ilabel", "<i4"), ("olabel", "<i4"), ("weight", "<f4"), ("next", "<i4")])


@dataclass(frozen=True, eq=False)
class Fst:
    """State s has the arcs ``arcs[offsets[s]:offsets[s + 1]]``. Label 0 is epsilon.

    Args:
        start: the start state, or -1 if there is none.
        finals: the final cost of each state, which is infinite if it is not final.
        offsets: where each state's arcs begin, and where the last one's end.
        arcs: a NumPy record array of labels, costs and destinations.
        input_symbols, output_symbols: the `SymbolTable` of each side, if the file had one.

    Example::

        fst = kjuicer.Fst.from_arcs([(0, 1, 5, 7, 0.5)], {1: 0.0})
        print(fst.num_states, fst.arcs_of(0))
    """

    start: int  # -1 if there is none.
    finals: NDArray[np.float32]  # Infinite where a state is not final.
    offsets: NDArray[np.int64]
    arcs: NDArray[np.void]
    input_symbols: SymbolTable | None = None
    output_symbols: SymbolTable | None = None

    def __post_init__(self) -> None:
        _core.check_fst(self.packed)

    @classmethod
    def from_arrays(cls, start: int, finals: NDArray, sources: NDArray, arcs: NDArray) -> "Fst":
        """Build from `ARC` records in any order, with the source state of each.

        Args:
            start, finals: as for `Fst`.
            sources, arcs: parallel arrays.
        """
        offsets = np.concatenate([[0], np.cumsum(np.bincount(sources, minlength=len(finals)))])
        order = np.argsort(sources, kind="stable")
        return cls(start, finals.astype(np.float32), offsets.astype(np.int64), arcs[order])

    @classmethod
    def from_arcs(
        cls,
        arcs: Iterable[tuple[int, int, int, int, float]],
        finals: Mapping[int, float],
        start: int = 0,
    ) -> "Fst":
        """Build from (source, destination, input, output, weight) and the final weights.

        Args:
            arcs: those tuples, in any order.
            finals: the cost of each final state, by its number.
            start: the start state.
        """
        rows = list(arcs)
        records = np.array([(i, o, weight, dst) for _, dst, i, o, weight in rows], dtype=ARC)
        sources = np.array([row[0] for row in rows], dtype=np.int64)
        highest = max(start, *finals, sources.max(initial=-1), records["next"].max(initial=-1))
        weights = np.full(int(highest) + 1, np.inf, np.float32)
        weights[list(finals)] = list(finals.values())
        return cls.from_arrays(start, weights, sources, records)

    @property
    def num_states(self) -> int:
        """States are numbered from 0."""
        return len(self.finals)

    @property
    def num_arcs(self) -> int:
        """Of all states together."""
        return len(self.arcs)

    @property
    def sources(self) -> NDArray[np.int32]:
        """The source state of each arc."""
        return np.repeat(np.arange(self.num_states, dtype=np.int32), np.diff(self.offsets))

    def arcs_of(self, state: int) -> NDArray[np.void]:
        """The records of the arcs that leave `state`."""
        return self.arcs[self.offsets[state] : self.offsets[state + 1]]

    @property
    def packed(self) -> tuple[int, NDArray, NDArray, NDArray]:
        """The form that the C++ core takes."""
        return self.start, self.finals, self.offsets, np.ascontiguousarray(self.arcs).view(np.int32)
