"""The phones of an alignment or a lattice, with their times."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kjuicer.errors import UtteranceError
from kjuicer.fst.editing import ArcList, linear_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect, determinize
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.arcs import FINAL
from kjuicer.lattice.lattice import Lattice


@dataclass(frozen=True, eq=False)
class TimedPhones:
    """An acceptor whose label i is the phone ``phones[i]``, from ``starts[i]`` to ``ends[i]``.

    Entry 0 of the arrays stands for no phone.
    """

    fst: Fst
    phones: NDArray
    starts: NDArray
    ends: NDArray

    @classmethod
    def of_alignment(cls, alignment: ArrayLike, model: TransitionModel) -> "TimedPhones":
        segments = model.split_to_phones(alignment)
        if not segments:
            raise UtteranceError("the alignment is empty")
        phones, starts, lengths = np.array([(0, 0, 0), *segments]).T
        return cls(linear_fst(np.arange(1, len(phones))), phones, starts, starts + lengths)

    @classmethod
    def of_lattice(cls, lattice: Lattice, model: TransitionModel) -> "TimedPhones":
        """The lattice's weights are dropped. As in Kaldi's, loops must follow their way out."""
        if lattice.start < 0 or not len(model.checked(lattice.transition_ids)):
            raise UtteranceError("the lattice is empty")
        arcs, segments = _phone_arcs(lattice, model)
        phones, starts, ends = np.array([(0, 0, 0), *segments]).T
        return cls(determinize(connect(arcs)), phones, starts, ends)

    @property
    def num_frames(self) -> int:
        return int(self.ends.max())


def _phone_arcs(lattice: Lattice, model: TransitionModel) -> tuple[Fst, list[tuple[int, int, int]]]:
    """A lattice's arcs are words, so each is cut where its phones start.

    A state of the result is a state of the lattice with its time and the phone under way there.
    A phone's arc comes where the phone ends, and the other arcs are epsilons.
    """
    leaving = defaultdict(list)
    for source, target, _, _, _, begin, end in lattice.arcs.tolist():
        leaving[source].append((target, lattice.transition_ids[begin:end]))
    opens = model.is_entry & ~model.is_self_loop
    labels: dict[tuple[int, int, int], int] = {}
    result, rows = ArcList(2), []
    pending = [(lattice.start, 0, 0, 0)]  # A state, its time, and the phone with its start.
    numbers, end_state = {pending[0]: 0}, 1
    while pending:
        here = pending.pop()
        for target, ids in leaving[here[0]]:
            state, (_, time, phone, start) = numbers[here], here
            if time > lattice.num_frames:
                raise UtteranceError("the lattice has a cycle, or paths that differ in length")
            places = np.flatnonzero(opens[ids])
            events = list(zip((time + places).tolist(), model.phone[ids[places]], strict=True))
            if target == FINAL:
                events.append((time + len(ids), 0))
            for boundary, following in events:
                if phone:
                    label = labels.setdefault((phone, start, boundary), len(labels) + 1)
                    rows.append((state, state := result.add_states(1), label))
                phone, start = int(following), boundary
            there = (target, time + len(ids), phone, start)
            if target != FINAL and there not in numbers:
                numbers[there] = result.add_states(1)
                pending.append(there)
            rows.append((state, end_state if target == FINAL else numbers[there], 0))
    result.add(*np.array(rows).T)
    return result.fst({end_state: 0.0}), list(labels)
