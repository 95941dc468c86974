"""Training on phones whose boundaries are given: only the states inside each phone are hidden."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import UtteranceError
from kjuicer.fst.editing import ArcList
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import TransitionModel

_PIECES_HELD = 1 << 13


class SegmentGraphs:
    """Makes graphs of a monophone model in which each phone lasts a fixed number of frames."""

    def __init__(self, transitions: TransitionModel) -> None:
        self._model = transitions
        self._piece = lru_cache(_PIECES_HELD)(self._unroll)
        self._moves = cache(self._moves_of)

    def _moves_of(self, phone: int) -> dict[int, list[tuple[int, int]]]:
        """Each node's (transition-id, next node). A node is the latest transition that was no
        loop, or 0 at the start: as in Kaldi's graphs, a state's loops follow the way out of it."""
        model = self._model
        ids = np.flatnonzero(model.phone == phone).tolist()
        loops = {model.hmm_state[i]: i for i in ids if model.is_self_loop[i]}
        steps = [i for i in ids if not model.is_self_loop[i]]
        moves = {0: [(i, i) for i in steps if model.hmm_state[i] == 0]}
        for node in steps:
            moves[node] = [(i, i) for i in steps if model.hmm_state[i] == model.destination[node]]
            if model.hmm_state[node] in loops:
                moves[node].append((loops[model.hmm_state[node]], node))
        return moves

    def _unroll(self, phone: int, length: int) -> NDArray:
        """Rows of source, target and transition-id, from state 0 to the highest. May be empty."""
        moves = self._moves(phone)
        useful = [{node for node in moves if self._model.is_final[node]}]
        for _ in range(length):
            useful.append({n for n, out in moves.items() if any(to in useful[-1] for _, to in out)})
        rows, here, size = [], {0: 0}, 1
        for left in reversed(range(length)):
            after: dict[int, int] = {}
            for node, source in here.items():
                for label, to in moves[node]:
                    if to in useful[left]:
                        target = after.setdefault(to if left else 0, size + len(after))
                        rows.append((source, target, label))
            here, size = after, size + len(after)
        return np.array(rows, np.int32).reshape(-1, 3)

    def lengths(self, phones: Sequence[int], starts: Sequence[int], num_frames: int) -> list[int]:
        """The frames of each phone. One that is too short for its HMM takes from its neighbours."""
        least = [
            next((n for n in range(1, len(self._moves(p))) if len(self._piece(p, n))), 1)
            for p in phones
        ]
        needed = np.cumsum([0, *least])
        if needed[-1] > num_frames:
            raise UtteranceError(f"its phones need {needed[-1]} frames, and it has {num_frames}")
        spare = np.array([0, *starts[1:], num_frames]) - needed
        return np.diff(np.minimum(np.maximum.accumulate(spare), spare[-1]) + needed).tolist()

    def graph(self, phones: Sequence[int], lengths: Sequence[int]) -> Fst:
        pieces = [self._piece(*segment) for segment in zip(phones, lengths, strict=True)]
        if not all(map(len, pieces)):
            raise UtteranceError("a phone's length does not fit its HMM")
        firsts = np.cumsum([0, *(piece[-1, 1] for piece in pieces)])
        shifts = np.repeat(firsts[:-1], [len(piece) for piece in pieces])
        sources, targets, labels = np.concatenate(pieces).T
        arcs = ArcList(int(firsts[-1]) + 1)
        arcs.add(sources + shifts, targets + shifts, labels)
        return arcs.fst({int(firsts[-1]): 0.0})
