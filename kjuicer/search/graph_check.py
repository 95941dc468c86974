"""Telling that a graph belongs to another model, even when all its labels are in range."""

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.fst.binary import Block
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import TransitionModel

_STATES_CHECKED = 20_000


def check_graph_fits(fst: Fst | Block, model: TransitionModel) -> None:
    """Under the wrong numbering, transitions that follow each other do not make up HMMs."""
    offsets = fst.offsets[: _STATES_CHECKED + 1]
    arcs = fst.arcs[: offsets[-1]]
    sources = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    emits = (arcs["ilabel"] > 0) & (arcs["ilabel"] <= model.num_ids)
    labels, targets, sources = arcs["ilabel"][emits], arcs["next"][emits], sources[emits]
    moves = ~model.is_self_loop[labels]

    # One transition out of each state stands for all of them.
    leaving = np.zeros(len(offsets), np.int32)
    leaving[sources[moves]] = labels[moves]
    before, after = labels[moves], leaving[targets[moves].clip(0, len(offsets) - 1)]
    continues = (model.phone[before] == model.phone[after]) & (
        model.destination[before] == model.hmm_state[after]
    )
    fits = (after == 0) | np.where(model.is_final[before], model.is_entry[after], continues)
    if not fits.all():
        wrong = np.argmin(fits)
        raise KjuicerError(
            f"transition-id {after[wrong]} follows {before[wrong]} in the graph, which the "
            "model's HMMs do not allow: the graph was built for another model"
        )
