"""Determinizing on phones as well as words, which keeps each pronunciation of a sentence."""

from dataclasses import replace

import numpy as np

from kjuicer.errors import UtteranceError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.arcs import state_level
from kjuicer.lattice.lattice import Lattice


def determinized_on_phones(
    lattice: Lattice,
    model: TransitionModel,
    beam: float,
    acoustic_scale: float,
    max_mem: int,
    delta: float,
) -> Lattice:
    """Keep each sequence of words and phones within `beam` once, with its best alignment.

    Each arc that enters a phone is followed by a new one, whose word is a mark of that phone.
    The marks are erased after determinizing.
    """
    lattice = state_level(lattice)
    arcs = lattice.arcs.copy()
    highest_word = int(arcs["word"].max(initial=0))
    if highest_word + int(model.phone.max()) >= 2**31:
        raise UtteranceError("the word ids are too high to determinize on phones; number from 0")
    emitting = np.flatnonzero(arcs["end"] > arcs["begin"])
    ids = model.checked(lattice.transition_ids[arcs["begin"][emitting]])
    enters = model.is_entry[ids] & ~model.is_self_loop[ids]
    entering = emitting[enters]

    marks = np.zeros(len(entering), arcs.dtype)
    marks["src"] = lattice.num_states + np.arange(len(marks))
    marks["dst"] = arcs["dst"][entering]
    marks["word"] = highest_word + model.phone[ids[enters]]
    arcs["dst"][entering] = marks["src"]
    marked = replace(
        lattice, num_states=lattice.num_states + len(marks), arcs=np.concatenate([arcs, marks])
    )
    result = marked.determinize(beam, acoustic_scale, max_mem=max_mem, delta=delta)
    arcs = result.arcs.copy()
    arcs["word"][arcs["word"] > highest_word] = 0
    return replace(result, arcs=arcs)
