"""The denominator graph: Kaldi's den.fst, and what the loss derives from it."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import ArcList
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import minimize, sort_arcs
from kjuicer.train.chain.hmms import ChainExpander, pdf_acceptor
from kjuicer.train.chain.phone_lm import phone_lm

# As the core takes them.
_ARC = np.dtype([("source", "<i4"), ("target", "<i4"), ("pdf", "<i4"), ("probability", "<f4")])
_SETTLING_FRAMES = 100


def denominator_fst(
    sentences: Iterable[Sequence[int]], expander: ChainExpander, extra_states: int
) -> Fst:
    """From the phones of the training data to an acceptor whose labels are pdfs plus 1."""
    graph = expander(phone_lm(sentences, extra_states))
    return minimize(pdf_acceptor(graph, expander.transitions))


class Denominator:
    """A chunk is cut from anywhere in an utterance, so it may start and end in any state.

    Attributes:
        by_source, by_target: the arcs, in two orders.
        initial: the probability of starting in each state.
        normalizer: the graph as an acceptor with those starts and ends. Composing a numerator
            with it gives each path the weight that it has here.
    """

    def __init__(self, fst: Fst) -> None:
        labels = fst.arcs["ilabel"]
        if fst.start < 0 or not len(labels) or labels.min() < 1:
            raise KjuicerError("a denominator graph needs arcs, and no epsilons; give a den.fst")
        if min(fst.arcs["weight"].min(), fst.finals.min()) < -20:
            raise KjuicerError("the denominator graph has probabilities far above 1")
        self.num_pdfs = int(labels.max())
        self.by_source = arcs = np.empty(fst.num_arcs, _ARC)
        arcs["source"] = fst.sources
        arcs["target"] = fst.arcs["next"]
        arcs["pdf"] = labels - 1
        arcs["probability"] = np.exp(-fst.arcs["weight"])
        self.by_target = arcs[np.argsort(arcs["target"], kind="stable")]
        self.initial = self._average_occupancy(fst)
        self.normalizer = self._with_open_ends(fst)

    def _average_occupancy(self, fst: Fst) -> NDArray[np.float32]:
        """Over the first frames of a random walk from the start."""
        arcs, size = self.by_source, fst.num_states
        leaving = np.bincount(arcs["source"], arcs["probability"], size) + np.exp(-fst.finals)
        chances = arcs["probability"] / np.maximum(leaving[arcs["source"]], 1e-30)
        now: NDArray = np.zeros(size)
        total = np.zeros(size)
        now[fst.start] = 1
        for _ in range(_SETTLING_FRAMES):
            total += now
            now = np.bincount(arcs["target"], now[arcs["source"]] * chances, size)
            now = now / max(now.sum(), 1e-30)
        return (total / total.sum()).astype(np.float32)

    def _with_open_ends(self, fst: Fst) -> Fst:
        arcs = self.by_source
        pairs, groups = np.unique(
            arcs["pdf"].astype(np.int64) << 32 | arcs["target"], return_inverse=True
        )
        chances = np.bincount(groups, self.initial[arcs["source"]] * arcs["probability"])
        pairs, chances = pairs[chances > 0], chances[chances > 0]
        result = ArcList()
        result.add_fst(fst)
        start = result.add_states(1)
        result.add(start, pairs & 0xFFFFFFFF, (pairs >> 32) + 1, 0, -np.log(chances))
        return sort_arcs(result.fst(dict.fromkeys(range(start), 0.0), start))
