"""What is known of an utterance, and the numerator graph of any stretch of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.fst.editing import with_field
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect, determinize
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.train.chain.hmms import ChainExpander, pdf_acceptor
from kjuicer.train.chain.timed_phones import TimedPhones

# An arc may be taken in the frames from `first` to before `end`. `is_final` is about its target.
# States count from 1: the source of the arcs that may come first is 0, which no arc enters.
ARC = np.dtype([(name, "<i4") for name in ("source", "target", "pdf", "first", "end", "is_final")])
NO_END = 1 << 30


@dataclass(frozen=True, eq=False)
class Numerator:
    """The sequences of pdfs that count as right, with times in frames of the network's output."""

    arcs: NDArray[np.void]

    @classmethod
    def of_graph(cls, graph: Fst, transitions: TransitionModel) -> "Numerator":
        """Any path of a graph of transition-ids, at any time. The graph's weights are dropped."""
        fst = with_field(with_field(pdf_acceptor(graph, transitions), "olabel", 0), "weight", 0)
        finals = np.where(np.isfinite(fst.finals), 0, np.inf).astype(np.float32)
        fst = determinize(connect(Fst(fst.start, finals, fst.offsets, fst.arcs)), use_log=False)
        arcs = _untimed_arcs(fst, fst.arcs["ilabel"] - 1)
        return cls(_with_entries(arcs, arcs["source"] == fst.start + 1))


@dataclass(frozen=True, eq=False)
class Supervision:
    """The arcs of a whole utterance. Their times are their phones', in frames of features."""

    arcs: NDArray[np.void]

    @classmethod
    def of_phones(cls, timed: TimedPhones, expander: ChainExpander) -> "Supervision":
        fst = expander(timed.fst, timed.phones)
        arcs = _untimed_arcs(fst, expander.transitions.pdf[fst.arcs["ilabel"]])
        labels, targets = fst.arcs["olabel"], arcs["target"]
        # A loop has no label. It takes the times of the arcs that lead to its state.
        firsts, ends = np.full(fst.num_states + 1, NO_END), np.zeros(fst.num_states + 1, int)
        np.minimum.at(firsts, targets[labels > 0], timed.starts[labels[labels > 0]])
        np.maximum.at(ends, targets, timed.ends[labels])
        arcs["first"] = np.where(labels, timed.starts[labels], firsts[targets])
        arcs["end"] = np.where(labels, timed.ends[labels], ends[targets])
        arcs["source"][arcs["source"] == fst.start + 1] = 0
        return cls(arcs)

    @property
    def num_frames(self) -> int:
        return int(self.arcs["end"].max())

    def stretched(self, num_frames: int) -> "Supervision":
        """For the same speech at another speed or frame rate."""
        arcs = self.arcs.copy()
        for name in ("first", "end"):
            arcs[name] = np.rint(arcs[name] * (num_frames / self.num_frames))
        return Supervision(arcs)

    def numerator(
        self, start: int, count: int, step: int, tolerances: tuple[int, int]
    ) -> Numerator:
        """For `count` frames of output, `step` frames apart, from the frame `start` on.

        A phone may begin earlier, and end later, than it does here by the two `tolerances`.
        """
        arcs = self.arcs
        is_loop = arcs["source"] == arcs["target"]
        firsts = -((start - arcs["first"] + tolerances[0]) // step) + is_loop
        ends = -((start - arcs["end"] - tolerances[1]) // step)
        is_used = (firsts < count) & (ends > 0)
        is_cut_at_end = start + count * step < self.num_frames
        arcs = arcs[is_used]
        arcs["first"], arcs["end"] = firsts[is_used], ends[is_used]
        arcs["is_final"] |= is_cut_at_end
        if start < step:
            return Numerator(arcs)
        return Numerator(_with_entries(arcs, arcs["first"] <= 0))


def _untimed_arcs(fst: Fst, pdfs: NDArray) -> NDArray[np.void]:
    arcs = np.zeros(fst.num_arcs, ARC)
    arcs["source"] = fst.sources + 1
    arcs["target"] = fst.arcs["next"] + 1
    arcs["pdf"] = pdfs
    arcs["end"] = NO_END
    arcs["is_final"] = np.isfinite(fst.finals)[fst.arcs["next"]]
    return arcs


def _with_entries(arcs: NDArray[np.void], may_be_first: NDArray) -> NDArray[np.void]:
    """With copies of some arcs, from state 0, in place of any that left it."""
    entries = arcs[may_be_first]
    # Arcs that differ only in their source would count a path twice.
    _, distinct = np.unique(entries["target"].astype(np.int64) << 32 | entries["pdf"], True)
    entries = entries[distinct]
    entries["source"] = 0
    return np.concatenate([entries, arcs[arcs["source"] > 0]])
