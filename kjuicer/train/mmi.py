"""The posteriors of MMI training, as steps/train_mmi.sh computes them.

MMI raises the likelihood of the alignment, the numerator, against that of all the paths of a
lattice, the denominator.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.arcs import complete, concatenated_ranges, joined
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.posteriors import forward_backward, state_times
from kjuicer.train.options import MmiOptions
from kjuicer.train.posteriors import PdfPosteriors

_NEGLIGIBLE_WEIGHT = 1e-5


@dataclass(frozen=True, eq=False)
class MmiPosteriors:
    numerator: PdfPosteriors
    denominator: PdfPosteriors
    log_likelihood: float  # Of the alignment's frames.
    objective: float  # As in Kaldi, it leaves out the graph costs of the alignment.


def mmi_posteriors(
    lattices: Sequence[Lattice],
    alignment: NDArray,
    score: Callable[[NDArray, NDArray], NDArray],
    transitions: TransitionModel,
    silence: list[int],
    options: MmiOptions,
) -> MmiPosteriors:
    """The lattices are of utterances that follow each other, and `alignment` is of them all.

    ``score(frames, pdfs)`` is the log-likelihood of each frame under its pdf. These replace the
    lattices' acoustic costs.
    """
    lattice = complete(joined(lattices))
    arcs = lattice.arcs.copy()
    starts, lengths = state_times(lattice)[arcs["src"]], arcs["end"] - arcs["begin"]
    arc_of = np.repeat(np.arange(len(arcs)), lengths)
    # An entry is a frame and a transition-id. Many arcs share it, and so may the alignment.
    frames, ids, entry_of = _distinct(
        np.r_[concatenated_ranges(starts, starts + lengths), : len(alignment)],
        np.r_[lattice.transition_ids[concatenated_ranges(arcs["begin"], arcs["end"])], alignment],
    )
    in_arcs, aligned = np.split(entry_of, [len(arc_of)])
    *pairs, pair_of = _distinct(frames, transitions.pdf[ids])
    scores = score(*pairs)[pair_of].astype(np.float64)
    arcs["acoustic_cost"] = -np.bincount(arc_of, scores[in_arcs], len(arcs))
    if options.boost:
        phones = transitions.phone[ids]
        is_error = (phones != transitions.phone[alignment[frames]]) & ~np.isin(phones, silence)
        arcs["graph_cost"] -= options.boost * np.bincount(arc_of, is_error[in_arcs], len(arcs))
    of_arcs, total = forward_backward(replace(lattice, arcs=arcs), options.acoustic_scale, 1.0)
    numerator = np.bincount(aligned, minlength=len(ids)).astype(np.float64)
    denominator = np.bincount(in_arcs, of_arcs[arc_of], len(ids))
    if options.cancel:
        common = np.minimum(numerator, denominator)
        numerator, denominator = numerator - common, denominator - common
    if options.drop_frames:
        is_kept = (np.bincount(in_arcs, minlength=len(ids))[aligned] > 0)[frames]
        numerator, denominator = numerator * is_kept, denominator * is_kept

    def by_pair(weights: NDArray) -> PdfPosteriors:
        weights = np.bincount(pair_of, weights)
        kept = weights > _NEGLIGIBLE_WEIGHT
        return PdfPosteriors(pairs[0][kept], pairs[1][kept], weights[kept])

    likelihood = float(scores[aligned].sum())
    objective = options.acoustic_scale * likelihood - total
    return MmiPosteriors(by_pair(numerator), by_pair(denominator), likelihood, objective)


def _distinct(frames: NDArray, labels: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The frames and labels of the distinct pairs, and which of those each given pair is."""
    base = int(labels.max()) + 1
    pairs, pair_of = np.unique(frames.astype(np.int64) * base + labels, return_inverse=True)
    return pairs // base, pairs % base, pair_of
