"""Aligning evenly, for a flat start."""

import numpy as np
from numpy.typing import NDArray

from kjuicer.fst.fst import Fst
from kjuicer.search.forced import failure, shortest_path
from kjuicer.train.contexts import even_shares

_RANDOM_TRIES = 10


def even_alignment(graph: Fst, num_frames: int, rng: np.random.Generator) -> NDArray[np.int32]:
    """A random path through a graph, with the frames shared evenly among its states."""
    labels, targets = graph.arcs["ilabel"], graph.arcs["next"]
    is_loop = (targets == graph.sources) & (labels > 0)
    loop_of = np.zeros(graph.num_states, np.int32)
    loop_of[targets[is_loop]] = labels[is_loop]
    for attempt in range(_RANDOM_TRIES + 1):
        path = _random_path(graph, rng) if attempt < _RANDOM_TRIES else shortest_path(graph)
        if path is None:
            continue
        steps = np.column_stack([labels[path], loop_of[targets[path]]])
        repeats = (steps > 0).astype(np.int64)
        spare, looping = num_frames - repeats[:, 0].sum(), steps[:, 1] > 0
        if spare == 0 or (spare > 0 and looping.any()):
            repeats[looping, 1] = even_shares(spare, looping.sum())
            return np.repeat(steps.ravel(), repeats.ravel())
    raise failure(graph, num_frames)


def _random_path(graph: Fst, rng: np.random.Generator) -> list[int] | None:
    """Arcs from the start to a final state, with no self-loops."""
    offsets, targets = graph.offsets.tolist(), graph.arcs["next"].tolist()
    is_final, state = np.isfinite(graph.finals).tolist(), graph.start
    path: list[int] = []
    while state >= 0:
        arcs = [arc for arc in range(offsets[state], offsets[state + 1]) if targets[arc] != state]
        choices = len(arcs) + is_final[state]
        choice = int(rng.random() * choices) if choices > 1 else 0
        if choice == len(arcs):
            return path if is_final[state] else None
        path.append(arcs[choice])
        state = targets[arcs[choice]]
    return None
