"""C: from phones in context to phones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.fst.editing import ArcList
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import compose, merge_epsilons, unpack


def compose_context(
    fst: Fst, width: int, central: int, disambig: Sequence[int] = (), free: Sequence[int] = ()
) -> tuple[Fst, NDArray[np.int32]]:
    """C composed with `fst`, whose inputs are phones. Only the contexts that occur are made.

    Also returns the [labels, width] window of phones for each new input label, with 0 for the edge
    of the utterance. A window stands for no sound if its central phone is 0, as happens before
    the first phone has its right context, or negative: a disambiguation symbol s is all -s.

    The `free` phones have no context and are none. They need a right context of at most one phone.
    """
    if len(free) and width > 1:
        return _compose_around(fst, width, central, disambig, free)
    is_disambig = np.zeros(max(disambig, default=0) + 1, np.uint8)
    is_disambig[list(disambig)] = 1
    packed, windows = _core.compose_context(fst.packed, width, central, is_disambig)
    return unpack(packed), windows.reshape(-1, width)


def _compose_around(
    fst: Fst, width: int, central: int, disambig: Sequence[int], free: Sequence[int]
) -> tuple[Fst, NDArray[np.int32]]:
    """C lets free phones through as it does disambiguation symbols."""
    labels = np.flatnonzero(np.bincount(fst.arcs["ilabel"]))
    edge, pauses = int(labels.max(initial=0)) + 1, np.intersect1d(labels, free)
    if central < width - 1 and len(pauses):
        marks = np.intersect1d(labels, disambig)
        phones = np.setdiff1d(labels, [0, *marks, *pauses])
        fst = merge_epsilons(compose(_postponer(phones, pauses, marks, edge), fst))
    passed = [label for label in (*disambig, *free) if label < edge]
    fst, windows = compose_context(fst, width, central, passed)
    windows = np.where(windows == edge, 0, windows)
    is_free = np.isin(-windows[:, :1], free)
    return fst, np.where(is_free, -windows * (np.arange(width) == central), windows)


def _postponer(phones: NDArray, pauses: NDArray, marks: NDArray, edge: int) -> Fst:
    """Its input is its output with each run of pauses moved behind the next phone, or an `edge`.

    C gives out a phone's model only when it has read the next phone, so this puts the pauses back
    in their place. One pause waits in a state. A second, which is rare, forces a guess.
    """
    arcs, nexts, outputs = ArcList(2), np.append(phones, edge), np.append(phones, 0)
    idle, done = 0, 1

    def new_states(count: int) -> NDArray:
        return arcs.add_states(count) + np.arange(count)

    holding, promised = new_states(len(pauses)), new_states(len(nexts))
    after = np.where(nexts == edge, done, idle)
    arcs.add(idle, idle, phones, phones)
    arcs.add(idle, holding, 0, pauses)
    for held, pause in zip(holding, pauses, strict=True):
        swapped, ended = new_states(2)
        arcs.add(held, np.where(nexts == edge, ended, swapped), nexts, outputs)
        arcs.add([swapped, ended], [idle, done], pause)
        for second in pauses:
            guessed, halfway = new_states(len(nexts)), new_states(len(nexts))
            arcs.add(held, guessed, nexts, second)
            arcs.add(guessed, halfway, pause)
            arcs.add(halfway, promised, second)
    arcs.add(promised[:, None], promised[:, None], pauses, pauses)
    arcs.add(promised, after, 0, outputs)
    waiting = np.concatenate([[idle], holding, promised])[:, None]
    arcs.add(waiting, waiting, marks, marks)
    return arcs.fst({idle: 0.0, done: 0.0})
