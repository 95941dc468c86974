"""H: from transition-ids to HMMs. Its self-loops are added last, when the graph is optimized."""

import math

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.fst.editing import ArcList
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import sort_arcs, unpack
from kjuicer.graph.tying import possible_tuples
from kjuicer.hmm.topology import NO_PDF, Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree

_SELF_LOOP = np.dtype([("label", "<i4"), ("cost", "<f4"), ("exit_cost", "<f4")])
_LEAST_PROBABILITY = 1e-10


def make_transition_model(tree: Tree, topology: Topology) -> TransitionModel:
    """With Kaldi's numbering of transition-ids, and the topology's probabilities."""
    return TransitionModel(topology, possible_tuples(tree, topology))


def _loop_ids(transitions: TransitionModel) -> NDArray[np.int32]:
    """For each transition-id, the self-loop of the state that it starts from, or 0."""
    loops = np.flatnonzero(transitions.is_self_loop)
    of_tuple = np.zeros(len(transitions.tuples) + 1, np.int32)
    of_tuple[transitions.tuple_index[loops]] = loops
    return of_tuple[transitions.tuple_index]


def _cost_parts(transitions: TransitionModel) -> tuple[NDArray, NDArray]:
    """Each transition's cost as that of staying or leaving, and that of choosing where to go."""
    costs = -np.maximum(transitions.log_probs.astype(np.float64), -1e10)
    costs[0] = 0
    loops = _loop_ids(transitions)
    leaving = np.where(loops > 0, -np.expm1(-costs[loops]), 1.0)
    timing = np.where(
        transitions.is_self_loop, costs, -np.log(np.maximum(leaving, _LEAST_PROBABILITY))
    )
    return timing, costs - timing


def transition_costs(
    transitions: TransitionModel, transition_scale: float, self_loop_scale: float
) -> NDArray[np.float32]:
    """The graph cost of each transition-id, as Kaldi scales it. Entry 0, for epsilon, is 0."""
    timing, choice = _cost_parts(transitions)
    return (self_loop_scale * timing + transition_scale * choice).astype(np.float32)


class HmmExpander:
    """Makes H, and adds the self-loops that H leaves out."""

    def __init__(
        self, transitions: TransitionModel, transition_scale: float, self_loop_scale: float
    ) -> None:
        self.transitions = transitions
        self.first_disambig = transitions.num_ids + 1
        timing, choice = _cost_parts(transitions)
        self._costs = transition_scale * choice
        self._loops = np.zeros(len(timing), _SELF_LOOP)
        self._loops["label"], self._loops["cost"] = _loop_ids(transitions), self_loop_scale * timing
        exits = np.flatnonzero(~transitions.is_self_loop)
        self._loops["exit_cost"][self._loops["label"][exits]] = self_loop_scale * timing[exits]
        topology = transitions.topology
        self._entry_of_phone = np.full(topology.phones[-1] + 1, -1)
        self._entry_of_phone[list(topology.entry_of_phone)] = list(topology.entry_of_phone.values())
        self._moves = [self._moves_of(entry) for entry in range(len(topology.entries))]

    def _moves_of(self, entry: int) -> tuple[NDArray, ...]:
        """Columns: source (-1 from outside), state, target, index in the state, fixed cost."""
        rows = []
        for number, state in enumerate(self.transitions.topology.entries[entry]):
            for index, (to, probability) in enumerate(state.transitions):
                # Only a state that takes no frame has no transition-ids to hold its costs.
                fixed = -math.log(max(probability, _LEAST_PROBABILITY))
                row = number, to, index, fixed if state.forward_class == NO_PDF else 0.0
                if to != number:
                    rows += [(number, *row), (-1, *row)] if number == 0 else [(number, *row)]
        table = np.array(rows).reshape(-1, 5).T
        return (*table[:4].astype(np.int64), table[4])

    def h_fst(self, hmms: NDArray, keep_disambig: bool = True) -> Fst:
        """Output label i is row i of `hmms`, as from `Tying.hmms`; row 0 is epsilon's.

        Rows of no sound are loops, with inputs from `first_disambig` up, or with none.
        """
        arcs = ArcList(1)
        silent = np.flatnonzero(hmms[1:, 0] <= 0) + 1
        arcs.add(0, 0, self.first_disambig + np.arange(len(silent)) if keep_disambig else 0, silent)
        entries = self._entry_of_phone[np.maximum(hmms[:, 0], 0)]
        for entry, (source, state, target, index, fixed) in enumerate(self._moves):
            labels = np.flatnonzero(entries == entry)[:, None]
            size = len(self.transitions.topology.entries[entry]) - 1
            base = arcs.add_states(size * len(labels)) + size * np.arange(len(labels))[:, None]
            tuples = hmms[labels, 1 + state]
            ids = np.where(tuples < 0, 0, self.transitions.first_id[tuples] + index)
            sources, targets = (base + source) * (source >= 0), (base + target) * (target < size)
            arcs.add(sources, targets, ids, labels * (source < 0), self._costs[ids] + fixed)
        return sort_arcs(arcs.fst({0: 0.0}), "olabel")

    def add_self_loops(self, fst: Fst, slack: int = 1) -> Fst:
        """Put each HMM state's loop after the transition out of it, as Kaldi does.

        A state that several HMM states lead to is copied for each. Where that would repeat more
        than `slack` arcs, the copies lead to it by epsilons.
        """
        return unpack(_core.add_self_loops(fst.packed, self._loops.view(np.int32), slack))
