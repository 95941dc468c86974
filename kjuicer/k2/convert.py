"""Transducers and lattices, to k2 and back."""

import numpy as np
import torch

from kjuicer.errors import KjuicerError
from kjuicer.fst import fst as fsts
from kjuicer.fst.fst import Fst
from kjuicer.k2.arrays import FINAL_LABEL, make_arcs, make_fsa, members, unpack
from kjuicer.k2.library import Fsa
from kjuicer.lattice import arcs as lattices
from kjuicer.lattice.arcs import FINAL, connected, state_level
from kjuicer.lattice.lattice import Lattice

NO_PATH = Lattice(-1, 0, np.zeros(0, lattices.ARC), np.zeros(0, np.int32), False)


def fst_to_k2(fst: Fst) -> Fsa:
    """The same transducer, arc for arc, with its output labels as `aux_labels`.

    To search a graph against scores, use `graph_to_k2`.

    Args:
        fst: an `Fst`.

    Example::

        fsa = kjuicer.fst_to_k2(kjuicer.read_fst("data/lang/L.fst"))
    """
    finals = np.flatnonzero(np.isfinite(fst.finals))
    ends = np.full(len(finals), FINAL_LABEL)
    arcs = make_arcs(
        np.append(fst.sources, finals),
        np.append(fst.arcs["next"], ends),
        np.append(fst.arcs["ilabel"], ends),
        -np.append(fst.arcs["weight"], fst.finals[finals]),
    )
    return make_fsa(arcs, fst.start, aux_labels=np.append(fst.arcs["olabel"], ends))


def fst_from_k2(fsa: Fsa) -> Fst:
    """A k2 FSA as a transducer.

    The input labels are the attribute `transition_ids`, or else the labels. The output labels are
    `aux_labels`, which may be ragged, or else the labels.

    Args:
        fsa: a single FSA.

    Example::

        kjuicer.write_fst("L.fst", kjuicer.fst_from_k2(fsa))
    """
    singles = members(fsa)
    if len(singles) != 1:
        raise KjuicerError(f"this FsaVec holds {len(singles)} FSAs; convert one at a time")
    fsa = singles[0]
    links = unpack(fsa)
    arcs = np.empty(len(links.sources), fsts.ARC)
    arcs["ilabel"] = links.spread(getattr(fsa, "transition_ids", fsa.labels).clamp(min=0))
    arcs["olabel"], arcs["weight"] = links.words, 0 - links.spread(fsa.scores)
    arcs["next"] = links.targets - (links.targets >= fsa.shape[0])  # k2's final state goes.
    sources, ends = links.sources - (links.sources >= fsa.shape[0]), links.is_final
    finals = np.full(max(links.num_states - 1, 0), np.inf, np.float32)
    np.minimum.at(finals, sources[ends], arcs["weight"][ends])
    return Fst.from_arrays(0 if len(finals) else -1, finals, sources[~ends], arcs[~ends])


def lattice_to_k2(lattice: Lattice, acoustic_scale: float = 1.0) -> Fsa:
    """A top-sorted FSA whose labels are transition-ids and whose `aux_labels` are words.

    Its scores are ``lm_scores + acoustic_scale * am_scores``, which are attributes too.

    Args:
        lattice: a `Lattice`.
        acoustic_scale: as in that formula.

    Example::

        fsa = kjuicer.lattice_to_k2(result.lattice, result.acoustic_scale)
    """
    lattice = connected(state_level(lattice))
    arcs = lattice.arcs
    ids = np.append(lattice.transition_ids, 0)[
        np.where(arcs["end"] > arcs["begin"], arcs["begin"], -1)
    ]
    ends = arcs["dst"] == FINAL
    graph, acoustic = -arcs["graph_cost"], -arcs["acoustic_cost"]
    labels = np.where(ends, FINAL_LABEL, ids)
    return make_fsa(
        make_arcs(arcs["src"], arcs["dst"], labels, graph + acoustic_scale * acoustic),
        lattice.start,
        aux_labels=np.where(ends, FINAL_LABEL, arcs["word"]),
        transition_ids=ids,
        lm_scores=graph,
        am_scores=acoustic,
    )


def lattices_from_k2(fsa: Fsa, acoustic_scale: float = 1.0) -> list[Lattice]:
    """A state-level Kaldi lattice for each FSA of an FsaVec, or for a single FSA.

    Graph costs come from the attribute `lm_scores`, and are 0 without it. The rest of each score
    is acoustic, and is divided by `acoustic_scale`. Without the attribute `transition_ids`, each
    arc is a frame whose transition-id is its label plus 1. Without `aux_labels` either, the labels
    are words and there are no frames.

    Args:
        fsa: the FsaVec or the FSA.
        acoustic_scale: the scale that its scores have.

    Example::

        words = [lattice.best_path(0.1).words for lattice in kjuicer.lattices_from_k2(fsas, 0.1)]
    """
    if not acoustic_scale > 0:
        raise KjuicerError(f"the acoustic scale must be above 0, not {acoustic_scale}")
    return [_lattice(single, acoustic_scale) for single in members(fsa)]


def _lattice(fsa: Fsa, acoustic_scale: float) -> Lattice:
    graph = getattr(fsa, "lm_scores", torch.zeros_like(fsa.scores))
    default = fsa.labels + 1 if hasattr(fsa, "aux_labels") else torch.zeros_like(fsa.labels)
    ids = getattr(fsa, "transition_ids", default) * (fsa.labels != FINAL_LABEL)
    return lattice_with_costs(fsa, ids, -graph, (graph - fsa.scores) / acoustic_scale)


def lattice_with_costs(
    fsa: Fsa, ids: torch.Tensor, graph_costs: torch.Tensor, acoustic_costs: torch.Tensor
) -> Lattice:
    """The lattice of one FSA, given each arc's transition-id (or 0) and costs."""
    if fsa.num_arcs == 0:
        return NO_PATH
    links = unpack(fsa)
    frames = links.spread(ids).astype(np.int32)
    # k2's final state stays, because several arcs may lead to it from one state.
    arcs = np.zeros(len(frames) + 1, lattices.ARC)
    arcs[-1]["src"], arcs[-1]["dst"] = fsa.shape[0] - 1, FINAL
    inner = arcs[:-1]
    inner["src"], inner["dst"], inner["word"] = links.sources, links.targets, links.words
    inner["graph_cost"] = links.spread(graph_costs)
    inner["acoustic_cost"] = links.spread(acoustic_costs)
    inner["end"] = np.cumsum(frames > 0)
    inner["begin"] = inner["end"] - (frames > 0)
    arcs = arcs[np.isfinite(arcs["graph_cost"]) & np.isfinite(arcs["acoustic_cost"])]
    arcs = arcs[np.argsort(arcs["src"], kind="stable")]
    return connected(Lattice(0, links.num_states, arcs, frames[frames > 0], False))
