"""The phonetic context of each frame of an alignment, and alignments moved to another tree."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree

_WINDOWS_HELD = 1 << 16


@dataclass(frozen=True, eq=False)
class StatePath:
    """An alignment in terms of a topology alone, with no tree."""

    phones: NDArray  # [segments]
    lengths: NDArray  # [segments]
    states: NDArray  # [frames]: the HMM state.
    arcs: NDArray  # [frames]: which of the state's transitions.

    def windows(self, width: int, central: int) -> NDArray:
        """[segments, width]: the phones around each phone, with 0 beyond the utterance."""
        padded = np.zeros(len(self.phones) + width - 1, np.int32)
        padded[central : central + len(self.phones)] = self.phones
        return padded[np.arange(len(self.phones))[:, None] + np.arange(width)]


class PathReader:
    """Reads the alignments of one model as paths through a topology, which may be another.

    A phone whose HMM has another shape keeps its frames, spread evenly over the new states.
    """

    def __init__(self, source: TransitionModel, topology: Topology) -> None:
        self._source, self._topology = source, topology
        self._reshaped = {
            phone
            for phone in source.topology.phones
            if _shape(source.topology.states(phone)) != _shape(topology.states(phone))
        }
        entries = topology.entries
        most = max(len(state.transitions) for states in entries for state in states)
        self._classes = np.zeros((max(topology.phones) + 1, max(map(len, entries)), most), np.int32)
        for phone in topology.phones:
            for number, state in enumerate(topology.states(phone)):
                self._classes[phone, number, : len(state.transitions)] = [
                    state.self_loop_class if to == number else state.forward_class
                    for to, _ in state.transitions
                ]

    def path(self, alignment: NDArray) -> StatePath:
        source = self._source
        segments = source.split_to_phones(alignment)
        states = source.hmm_state[alignment]
        arcs = alignment - source.first_id[source.tuple_index[alignment]]
        for phone, first, length in segments:
            if phone in self._reshaped:
                frames = slice(first, first + length)
                states[frames], arcs[frames] = even_path(self._topology.states(phone), length)
        phones, _, lengths = np.array(segments, np.int32).reshape(-1, 3).T
        return StatePath(phones, lengths, states, arcs)

    def pdf_classes(self, path: StatePath) -> NDArray:
        """The pdf class of each frame."""
        return self._classes[np.repeat(path.phones, path.lengths), path.states, path.arcs]


def _shape(states: tuple[HmmState, ...]) -> list[list[int]]:
    return [[to for to, _ in state.transitions] for state in states]


def even_shares(total: int, count: int) -> NDArray[np.int64]:
    """`count` whole numbers that add up to `total`, and differ by at most 1."""
    return np.diff(np.arange(count + 1) * total // max(count, 1))


def even_path(states: tuple[HmmState, ...], length: int) -> tuple[NDArray, NDArray]:
    """The state and transition of each of `length` frames, through as many states as fit."""
    shape = _shape(states)
    # For each state, a route to it of each possible number of (state, transition) steps.
    routes: list[dict[int, list[tuple[int, int]]]] = [{} for _ in shape]
    routes[0][0] = []
    for state, targets in enumerate(shape):
        for arc, to in enumerate(targets):
            if to > state:
                routes[to] |= {n + 1: [*r, (state, arc)] for n, r in routes[state].items()}
    for steps, route in sorted(routes[-1].items(), reverse=True):
        looping = [state for state, _ in route if state in shape[state]]
        if steps == length or (steps < length and looping):
            loops = dict(zip(looping, even_shares(length - steps, len(looping)), strict=True))
            frames = []
            for state, arc in route:  # As in Kaldi's graphs, loops follow the way out.
                frames.append((state, arc))
                if state in loops:
                    frames += [(state, shape[state].index(state))] * loops[state]
            return tuple(np.array(frames).T)
    raise UtteranceError(f"a phone of {length} frames does not fit its HMM in the new topology")


class PathWriter:
    """Turns paths into the transition-ids of a model, as convert-ali does."""

    def __init__(self, tree: Tree, transitions: TransitionModel) -> None:
        self._tree, self._topology = tree, transitions.topology
        rows = map(tuple, transitions.tuples.tolist())
        self._first_id: dict[tuple, int] = dict(
            zip(rows, transitions.first_id.tolist(), strict=False)
        )
        self._depth = max(map(len, self._topology.entries))
        self._known_ids = lru_cache(_WINDOWS_HELD)(self._first_ids)

    def alignment(self, path: StatePath) -> NDArray[np.int32]:
        windows = path.windows(self._tree.context_width, self._tree.central_position)
        first_ids = np.array([self._known_ids(*window) for window in windows.tolist()], np.int32)
        segments = np.repeat(np.arange(len(windows)), path.lengths)
        return (first_ids[segments, path.states] + path.arcs).astype(np.int32)

    def _first_ids(self, *window: int) -> list[int]:
        phone, ids = window[self._tree.central_position], [0] * self._depth
        for number, state in enumerate(self._topology.states(phone)[:-1]):
            forward = loop = self._tree.pdf(window, state.forward_class)
            if state.self_loop_class != state.forward_class:
                loop = self._tree.pdf(window, state.self_loop_class)
            if (phone, number, forward, loop) not in self._first_id:
                raise KjuicerError(f"the tree and the model disagree about the phones {window}")
            ids[number] = self._first_id[phone, number, forward, loop]
        return ids
