"""Composition and optimization. Each operation returns a new FST, with states renumbered."""

from dataclasses import replace
from typing import Literal

from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.fst.fst import ARC, Fst

_NO_LABEL = 2**31 - 1


def unpack(packed: tuple[int, NDArray, NDArray, NDArray]) -> Fst:
    """The inverse of `Fst.packed`."""
    start, finals, offsets, fields = packed
    return Fst(start, finals, offsets, fields.view(ARC))


def sort_arcs(fst: Fst, by: Literal["ilabel", "olabel"] = "ilabel") -> Fst:
    """The states keep their numbers."""
    if _core.fst_is_sorted(fst.packed, by == "olabel"):
        return fst
    return replace(fst, arcs=_core.fst_sorted_arcs(fst.packed, by == "olabel").view(ARC))


def connect(fst: Fst) -> Fst:
    """Keep the states that lie on a path from the start to a final state."""
    return unpack(_core.fst_connect(fst.packed))


def compose(left: Fst, right: Fst) -> Fst:
    """Feed the output of `left` to the input of `right`. The result is connected."""
    return connect(compose_sorted(sort_arcs(left, "olabel"), sort_arcs(right, "ilabel")))


def compose_sorted(left: Fst, right: Fst) -> Fst:
    """`compose` for arcs that are known to be sorted by the labels that meet. Keeps dead ends."""
    return unpack(_core.fst_compose(left.packed, right.packed))


def determinize(fst: Fst, use_log: bool = True, max_states: int | None = None) -> Fst:
    """Remove input epsilons, and leave each state one arc for each input label.

    `fst` must be connected. An output label goes on the first arc where it is certain; where two
    fall on one arc, the second gets an arc with no input. With `use_log`, the probabilities of
    paths with the same input add up; without, the best counts. Raises KjuicerError with the reason
    if there is no result of at most `max_states`, by default a few times the size of `fst`.
    """
    if max_states is None:
        max_states = 1_000_000 + 2 * (fst.num_states + fst.num_arcs)
    return unpack(_core.fst_determinize(fst.packed, use_log, max_states))


def minimize(fst: Fst) -> Fst:
    """Merge the states whose futures have the same labels and, within 1/1024, the same weights.

    No label or weight moves. `fst` need not be deterministic. The arcs come sorted by input label.
    """
    return unpack(_core.fst_minimize(fst.packed))


def push_weights(fst: Fst) -> Fst:
    """Reweight so that the probabilities out of every state have the same sum.

    Each path keeps its weight. Unlike pushing to a sum of one, this works when the paths'
    probabilities have no finite total, as with a back-off LM. It is Kaldi's ``fstpushspecial``.
    """
    return unpack(_core.fst_push_weights(fst.packed))


def merge_epsilons(fst: Fst, first_erased: int = _NO_LABEL) -> Fst:
    """Join arcs with no input to their neighbours, wherever that adds no arcs.

    Input labels from `first_erased` up, such as disambiguation symbols, count as epsilons.
    """
    return unpack(_core.fst_merge_epsilons(fst.packed, first_erased))
