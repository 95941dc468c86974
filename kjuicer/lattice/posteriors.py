"""The times and posteriors of a lattice's arcs, and what it holds for each frame."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import UtteranceError
from kjuicer.lattice.arcs import (
    Arcs,
    ArcsT,
    arc_costs,
    complete,
    concatenated_ranges,
    pack,
    scaled,
    state_level,
)

FramePosteriors = tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64]]


def _tagged(lattice: ArcsT) -> ArcsT:
    """The connected lattice, whose words are the numbers of its arcs in the given one."""
    arcs = lattice.arcs.copy()
    arcs["word"] = np.arange(len(arcs))
    return complete(replace(lattice, arcs=arcs))


def forward_backward(
    lattice: Arcs, acoustic_scale: float, lm_scale: float
) -> tuple[NDArray[np.float64], float]:
    """The posterior of each arc of a connected lattice, and its total log-likelihood."""
    forward, backward = _core.log_forward_backward(pack(lattice), lm_scale, acoustic_scale)
    arcs = lattice.arcs
    costs = arc_costs(lattice, acoustic_scale, lm_scale)
    through = forward[arcs["src"]] - costs + backward[arcs["dst"]]
    return np.exp(np.minimum(through - backward[0], 0)), float(backward[0])


def log_likelihood(lattice: Arcs, acoustic_scale: float, lm_scale: float) -> float:
    return forward_backward(complete(lattice), acoustic_scale, lm_scale)[1]


def arc_posteriors(lattice: Arcs, acoustic_scale: float, lm_scale: float) -> NDArray[np.float64]:
    tagged = _tagged(lattice)
    posteriors = np.zeros(len(lattice.arcs))
    posteriors[tagged.arcs["word"]], _ = forward_backward(tagged, acoustic_scale, lm_scale)
    return posteriors


def state_times(lattice: Arcs) -> NDArray[np.int64]:
    """The frames before each state of a connected lattice, and last before its end."""
    times = _core.state_times(pack(lattice))
    arcs = lattice.arcs
    if np.any(times[arcs["src"]] + arcs["end"] - arcs["begin"] != times[arcs["dst"]]):
        raise UtteranceError("the lattice's paths differ in their number of frames")
    return times


def arc_starts(lattice: Arcs) -> NDArray[np.int64]:
    tagged = _tagged(lattice)
    starts = np.full(len(lattice.arcs), -1)
    starts[tagged.arcs["word"]] = state_times(tagged)[tagged.arcs["src"]]
    return starts


def frame_posteriors(lattice: Arcs, acoustic_scale: float, lm_scale: float) -> FramePosteriors:
    lattice = complete(lattice)
    arcs = lattice.arcs
    starts, lengths = state_times(lattice)[arcs["src"]], arcs["end"] - arcs["begin"]
    frames = concatenated_ranges(starts, starts + lengths)
    ids = lattice.transition_ids[concatenated_ranges(arcs["begin"], arcs["end"])]
    pairs, pair_of = np.unique(_pair(frames, ids), return_inverse=True)
    posteriors, _ = forward_backward(lattice, acoustic_scale, lm_scale)
    weights = np.bincount(pair_of, np.repeat(posteriors, lengths), len(pairs)).astype(np.float64)
    return pairs >> 32, pairs.astype(np.int32), weights


def frame_depths(lattice: Arcs) -> NDArray[np.int32]:
    lattice = complete(lattice)
    times = state_times(lattice)
    opened, closed = (
        np.bincount(times[lattice.arcs[side]], minlength=times[-1] + 1) for side in ("src", "dst")
    )
    return np.cumsum(opened - closed)[:-1].astype(np.int32)


def with_frame_costs(lattice: ArcsT, original: ArcsT) -> ArcsT:
    """A state-level form of `lattice`, with each frame's acoustic cost from a state-level one."""

    def emitting_arcs(states: Arcs) -> tuple[NDArray, NDArray]:
        numbers = np.flatnonzero(states.arcs["end"] > states.arcs["begin"])
        arcs = states.arcs[numbers]
        frames = state_times(states)[arcs["src"]]
        return numbers, _pair(frames, states.transition_ids[arcs["begin"]])

    result, original = scaled(complete(state_level(lattice)), 0), complete(original)
    (targets, wanted), (sources, known) = emitting_arcs(result), emitting_arcs(original)
    order = np.argsort(known)
    matches = sources[order[np.searchsorted(known[order], wanted)]]
    result.arcs["acoustic_cost"][targets] = original.arcs["acoustic_cost"][matches]
    return result


def _pair(frames: NDArray[np.int64], ids: NDArray[np.int32]) -> NDArray[np.int64]:
    """A frame and a transition-id as one number."""
    return frames << 32 | ids.view(np.uint32)
