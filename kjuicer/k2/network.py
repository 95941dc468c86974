"""The graphs that k2 searches, held on the host, and the lattices that come of them.

k2 gets only arcs and their numbers. Words and transition-ids are looked up afterwards, for the few
arcs that reach a lattice.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.k2.arrays import (
    FINAL_LABEL,
    Words,
    arcs_of,
    make_arcs,
    make_fsa,
    members,
    numpy_of,
    words_of,
)
from kjuicer.k2.library import Fsa
from kjuicer.lattice.lattice import Lattice
from kjuicer.search.options import SearchOptions


@dataclass(frozen=True)
class SourceGraph:
    """The graph that the user gave, with the LM scale and the word penalty in its scores.

    A lattice is "traced" while it has, in place of each transition-id, the number of the graph's
    arc plus 1. Its final arcs then count as a frame too.
    """

    arcs: NDArray
    words: Words
    transition_ids: NDArray

    @classmethod
    def of(cls, graph: Fsa, options: SearchOptions) -> "SourceGraph":
        singles = members(graph)
        if len(singles) != 1 or singles[0].num_arcs == 0:
            raise KjuicerError("expected one graph, with a path to a final state")
        graph = singles[0]
        arcs, words = arcs_of(graph), words_of(graph)
        arcs["score"] = options.lm_scale * arcs["score"] - options.word_penalty * words.counts
        return cls(arcs, words, numpy_of(getattr(graph, "transition_ids", graph.labels + 1)))

    def with_own_costs(self, traced: Lattice) -> Lattice:
        """The lattice with this graph's costs alone, whatever guided the search."""
        scores = self.arcs["score"][traced.transition_ids - 1]
        sums, arcs = np.append(0, np.cumsum(scores, dtype=float)), traced.arcs.copy()
        arcs["graph_cost"] = sums[arcs["begin"]] - sums[arcs["end"]]
        return replace(traced, arcs=arcs)

    def untraced(self, traced: Lattice) -> Lattice:
        numbers = traced.transition_ids - 1
        is_frame = self.arcs["label"][numbers] != FINAL_LABEL
        places, arcs = np.append(0, np.cumsum(is_frame)), traced.arcs.copy()
        arcs["begin"], arcs["end"] = places[arcs["begin"]], places[arcs["end"]]
        ids = self.transition_ids[numbers[is_frame]].astype(np.int32)
        return replace(traced, arcs=arcs, transition_ids=ids)


@dataclass(frozen=True)
class Network:
    """A `SourceGraph`, or its product with an LM.

    Attributes:
        arcs: `ARC` records.
        origins: the source graph's arc for each, or None if they are the same.
        lm_states: the LM's state in each state of a product.
    """

    arcs: NDArray
    origins: NDArray | None = None
    lm_states: NDArray | None = None
    _kept: dict[bool, Fsa] = field(default_factory=dict)

    def origins_of(self, arcs: NDArray) -> NDArray:
        return arcs if self.origins is None else self.origins[arcs]

    def fsa(self, start: int, open_end: bool, device: torch.device) -> Fsa:
        """With the attribute `numbers`: each arc's index plus 1.

        With `open_end`, a path may end in any state at no cost, by an arc whose number is 0.
        """
        if start == 0 and open_end in self._kept:
            return self._kept[open_end]
        arcs, numbers = self.arcs, np.arange(1, len(self.arcs) + 1, dtype=np.int32)
        if open_end:
            inner = arcs["label"] != FINAL_LABEL
            count = max(start, arcs["src"].max(initial=0), arcs["dst"][inner].max(initial=0)) + 1
            states, zeros = np.arange(count), np.zeros(count, np.int32)
            arcs = np.append(arcs[inner], make_arcs(states, states, zeros + FINAL_LABEL, zeros))
            numbers = np.append(numbers[inner], zeros)
        fsa = make_fsa(arcs, start, numbers=numbers).to(device)
        if start == 0:
            self._kept[open_end] = fsa
        return fsa
