"""The chain topology, and from graphs of phones to graphs of its transition-ids."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import with_field
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect, determinize
from kjuicer.graph.context import compose_context
from kjuicer.graph.hmm import HmmExpander
from kjuicer.graph.tying import Tying
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.transitions import TransitionModel

SUBSAMPLING = 3
TRANSITIONS = "0.trans_mdl"  # Kaldi's name for the transition model without its network.
_ANY_NUMBER = 1 << 30  # Of arcs that may be repeated, so that no epsilon is needed.


def chain_topology(phones: Iterable[int]) -> Topology:
    """A phone has one pdf for its first frame, and another for any further ones."""
    hmm = (HmmState(0, 1, ((0, 0.5), (1, 0.5))), HmmState())
    return Topology((hmm,), dict.fromkeys(phones, 0))


def check_topology(transitions: TransitionModel) -> None:
    for states in transitions.topology.entries:
        if len(states) != 2 or sorted(to for to, _ in states[0].transitions) != [0, 1]:
            raise KjuicerError("it is no chain model: each phone must have one state, with a loop")


class ChainExpander:
    """Puts each phone's HMM, in its context, in the place of the phone. Threads may share one."""

    def __init__(self, tying: Tying) -> None:
        check_topology(tying.transitions)
        self.transitions = transitions = tying.transitions
        self._tying = tying
        self._context = tying.tree.context_width, tying.tree.central_position
        self._loops = HmmExpander(transitions, 1.0, 1.0)
        self._exit_of_tuple = np.flatnonzero(~transitions.is_self_loop)[1:]

    def __call__(self, fst: Fst, phone_of: NDArray | None = None) -> Fst:
        """From an acceptor to a graph with no epsilons, whose inputs are transition-ids.

        The acceptor's labels are phones, or else indices into `phone_of`, whose entry 0 is 0. The
        arc that takes a phone's first frame has the phone's label as its output.
        """
        central = self._context[1]
        fst, windows = compose_context(with_field(fst, "olabel", 0), *self._context)
        labels = fst.arcs["ilabel"]
        if (is_silent := windows[labels, central] == 0).any():  # Phones wait for a right context.
            fst = determinize(connect(with_field(fst, "ilabel", np.where(is_silent, 0, labels))))
            labels = fst.arcs["ilabel"]
        hmms = self._tying.hmms(windows if phone_of is None else phone_of[windows])
        fst = with_field(fst, "olabel", windows[labels, central])
        fst = with_field(fst, "ilabel", self._exit_of_tuple[hmms[labels, 1]])
        return self._loops.add_self_loops(fst, _ANY_NUMBER)


def pdf_acceptor(fst: Fst, transitions: TransitionModel) -> Fst:
    """With each transition-id replaced by its pdf plus 1, as Kaldi's chain graphs are labelled."""
    labels = transitions.pdf[fst.arcs["ilabel"]] + 1
    return with_field(with_field(fst, "ilabel", labels), "olabel", labels)
