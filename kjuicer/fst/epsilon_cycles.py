"""Removing cycles of arcs that consume no frame, which would make lattices cyclic."""

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import Fst

MAX_UNROLLED_ARCS = 1 << 22
_ROUNDING = 1e-5  # A cycle of weight zero may sum to slightly less in single precision.


def unroll_epsilon_cycles(fst: Fst) -> Fst:
    """An FST with no epsilon cycle, and every path of `fst` that goes round none.

    A group of n states that reach each other becomes n layers, and its epsilon arcs lead from each
    layer to the next. Going round a cycle never helps unless it is negative, which is refused.
    """
    groups = _core.epsilon_cycles(fst.packed)
    if groups.max(initial=-1) < 0:
        return fst
    sources, arcs = fst.sources, fst.arcs
    inside = (
        (arcs["ilabel"] == 0) & (groups[sources] >= 0) & (groups[sources] == groups[arcs["next"]])
    )
    sizes = np.append(np.bincount(groups[groups >= 0]), 1)
    layers = sizes[groups]
    if np.sum(layers[sources] - 1) > MAX_UNROLLED_ARCS:
        raise KjuicerError(
            f"the graph has epsilon cycles through up to {sizes.max()} states; "
            "remove them with fstrmepsilon"
        )
    _refuse_negative_cycles(sources[inside], arcs[inside], groups, sizes)

    first_copy = np.cumsum(layers) - layers
    counts = layers[sources] - inside  # The last layer has no arcs within its group.
    original = np.repeat(np.arange(len(arcs)), counts)
    layer = np.arange(len(original)) - np.repeat(np.cumsum(counts) - counts, counts)
    copies = arcs[original]
    copies["next"] = first_copy[copies["next"]] + np.where(inside[original], layer + 1, 0)
    start = int(first_copy[fst.start]) if fst.start >= 0 else -1
    finals = np.repeat(fst.finals, layers)
    return Fst.from_arrays(start, finals, first_copy[sources[original]] + layer, copies)


def _refuse_negative_cycles(
    sources: NDArray, arcs: NDArray, groups: NDArray, sizes: NDArray
) -> None:
    """Bellman and Ford's test: in a group of n states, costs stop falling after n rounds."""
    costs = np.zeros(len(groups))
    for done in range(sizes.max()):
        offers = costs[sources] + arcs["weight"] + _ROUNDING
        is_last = sizes[groups[sources]] == done + 1
        falling = sources[is_last & (offers < costs[arcs["next"]])]
        if len(falling):
            raise KjuicerError(
                f"the graph has an epsilon cycle of negative weight at or before state "
                f"{falling[0]}, so no path is the best; check the grammar's epsilon arcs"
            )
        np.minimum.at(costs, arcs["next"], offers)
        sources, arcs = sources[~is_last], arcs[~is_last]
