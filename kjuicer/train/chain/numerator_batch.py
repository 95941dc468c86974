"""The numerators of a batch as one weighted graph, in which all sequences start at state 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import ArcList
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import compose_sorted, connect, sort_arcs
from kjuicer.train.chain.supervision import ARC, NO_END, Numerator

# As the core takes them.
_ARC = np.dtype(
    [(name, "<i4") for name in ("sequence", "source", "target", "pdf", "first", "end")]
    + [("cost", "<f4")]
)


@dataclass(frozen=True, eq=False)
class NumeratorBatch:
    arcs: NDArray[np.void]  # Sorted by sequence.
    finals: NDArray[np.float32]  # The cost of ending in each state.

    @classmethod
    def of(cls, numerators: Sequence[Numerator | Fst], normalizer: Fst) -> "NumeratorBatch":
        """A `Numerator` gets its weights from the denominator, and an `Fst` keeps its own."""
        for number, item in enumerate(numerators):
            if not isinstance(item, Numerator | Fst):
                raise KjuicerError(
                    f"numerator {number} is a {type(item).__name__}; make it with ChainNumerators"
                )
        plain = [(n, item) for n, item in enumerate(numerators) if isinstance(item, Numerator)]
        first = _weighted(plain, normalizer)
        arcs, finals = [first.arcs], [first.finals]
        for number, item in enumerate(numerators):
            if isinstance(item, Fst):
                arcs.append(_given_arcs(number, item, sum(map(len, finals))))
                finals.append(item.finals)
        joined = np.concatenate(arcs)
        return cls(joined[np.argsort(joined["sequence"], kind="stable")], np.concatenate(finals))


def _weighted(numerators: list[tuple[int, Numerator]], normalizer: Fst) -> NumeratorBatch:
    """One composition serves them all. An arc's input label is its number, to find it again."""
    parts = [numerator.arcs for _, numerator in numerators]
    plain = np.concatenate([np.zeros(0, ARC), *parts])
    sequences = np.repeat([number for number, _ in numerators], list(map(len, parts))).astype(int)
    ends = np.stack([plain["source"], plain["target"]])
    states = np.where(ends > 0, sequences << 32 | ends, 0)
    distinct, states = np.unique(np.append(0, states), return_inverse=True)
    sources, targets = states[1:].reshape(2, -1)
    union = ArcList(len(distinct))
    union.add(sources, targets, np.arange(len(plain)) + 1, plain["pdf"] + 1)
    finals = dict.fromkeys([0, *targets[plain["is_final"] > 0].tolist()], 0.0)
    fst = connect(compose_sorted(sort_arcs(union.fst(finals), "olabel"), normalizer))
    chosen = fst.arcs["ilabel"] - 1
    arcs = np.empty(fst.num_arcs, _ARC)
    for name in ("pdf", "first", "end"):
        arcs[name] = plain[name][chosen]
    arcs["sequence"] = sequences[chosen]
    arcs["source"] = np.where(fst.sources == fst.start, 0, fst.sources + 1)
    arcs["target"] = fst.arcs["next"] + 1
    arcs["cost"] = fst.arcs["weight"]
    return NumeratorBatch(arcs, np.append(np.float32(np.inf), fst.finals))


def _given_arcs(sequence: int, fst: Fst, shift: int) -> NDArray[np.void]:
    if not fst.arcs["ilabel"].all():
        raise KjuicerError(f"numerator {sequence} has epsilons; its labels must be pdfs plus 1")
    arcs = np.zeros(fst.num_arcs, _ARC)
    arcs["sequence"] = sequence
    arcs["source"] = fst.sources + shift
    arcs["target"] = fst.arcs["next"] + shift
    arcs["pdf"] = fst.arcs["ilabel"] - 1
    arcs["end"] = NO_END
    arcs["cost"] = fst.arcs["weight"]
    entries = arcs[fst.sources == fst.start]
    entries["source"] = 0
    return np.concatenate([entries, arcs])
