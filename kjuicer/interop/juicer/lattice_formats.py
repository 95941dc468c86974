"""Lattices in the forms of other tools: a weighted transducer, and HTK's SLF."""

from dataclasses import replace

import numpy as np

from kjuicer.fst.editing import ArcList
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.interop.htk.text import quoted
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.arcs import FINAL, arc_costs, complete, state_level
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.posteriors import state_times


def word_fst(lattice: Lattice, acoustic_scale: float) -> Fst:
    """The acceptor of the lattice's words. A weight is the graph cost and the scaled other."""
    lattice = complete(lattice)
    return _as_fst(lattice, lattice.arcs["word"], acoustic_scale)


def phone_fst(lattice: Lattice, acoustic_scale: float, transitions: TransitionModel) -> Fst:
    """The transducer from the lattice's phones to its words. An unfinished phone is left out."""
    ids = transitions.checked(lattice.transition_ids)
    ends_phone = transitions.is_final[ids]
    phones_before = np.concatenate([[0], np.cumsum(ends_phone)])
    arcs = lattice.arcs.copy()
    arcs["begin"], arcs["end"] = phones_before[arcs["begin"]], phones_before[arcs["end"]]
    phones = transitions.phone[ids[ends_phone]]
    lattice = complete(state_level(replace(lattice, arcs=arcs, transition_ids=phones)))
    arcs = lattice.arcs
    places = np.where(arcs["end"] > arcs["begin"], arcs["begin"], -1)
    return _as_fst(lattice, np.append(lattice.transition_ids, 0)[places], acoustic_scale)


def _as_fst(lattice: Lattice, inputs: np.ndarray, acoustic_scale: float) -> Fst:
    costs, is_final = arc_costs(lattice, acoustic_scale), lattice.arcs["dst"] == FINAL
    arcs, inner = ArcList(lattice.num_states), lattice.arcs[~is_final]
    arcs.add(inner["src"], inner["dst"], inputs[~is_final], inner["word"], costs[~is_final])
    ends = lattice.arcs["src"][is_final].tolist()
    return arcs.fst(dict(zip(ends, costs[is_final].tolist(), strict=True)), lattice.start)


def spell_slf(
    utterance: str,
    lattice: Lattice,
    words: SymbolTable,
    lm_weight: float,
    word_penalty: float,
    frame_shift: float | None,
) -> str:
    """Words and unscaled log-likelihoods go on the links; the scales go in the header.

    The nodes have times if there is a `frame_shift`, which is right for a word-aligned lattice.
    """
    lattice = complete(lattice)
    end = lattice.num_states
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={quoted(utterance)}",
        f"lmscale={lm_weight:.9g} wdpenalty={0.0 - lm_weight * word_penalty:.9g}",
        f"N={end + 1} L={len(lattice.arcs)}",
    ]
    if frame_shift is None:
        lines += [f"I={node}" for node in range(end + 1)]
    else:
        times = (frame_shift * state_times(lattice)).tolist()
        lines += [f"I={node} t={time:.3f}" for node, time in enumerate(times)]
    for link, (src, dst, word, graph, acoustic, _, _) in enumerate(lattice.arcs.tolist()):
        name = quoted(words.symbol(word)) if word else "!NULL"
        scores = f"a={0.0 - acoustic:.4f} l={0.0 - graph:.5f}"
        lines.append(f"J={link} S={src} E={end if dst == FINAL else dst} W={name} {scores}")
    return "\n".join([*lines, ""])
