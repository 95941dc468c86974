"""Scores for the words, phones and frames of a lattice's best path."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.mbr import consensus
from kjuicer.lattice.paths import best_path


def word_confidences(lattice: Lattice, words: Sequence[int], acoustic_scale: float) -> list[float]:
    """The posterior of each word in its place, as in lattice-to-ctm-conf --decode-mbr=false."""
    if not lattice.compact:
        lattice = lattice.determinize(acoustic_scale=acoustic_scale)
    found = consensus(lattice, acoustic_scale, 1.0, words=words, improve=False).confidences
    return [min(confidence, 1.0) for confidence in found]


def frame_confidences(
    lattice: Lattice, alignment: NDArray, class_of_id: NDArray, acoustic_scale: float
) -> NDArray[np.float64]:
    """For each frame, the posterior of the class, such as a phone, that `alignment` has there."""
    frames, ids, posteriors = lattice.frame_posteriors(acoustic_scale)
    agrees = class_of_id[ids] == class_of_id[alignment[frames]]
    return np.minimum(np.bincount(frames, posteriors * agrees, len(alignment)), 1.0)


def frame_likelihoods(lattice: Lattice, acoustic_scale: float) -> NDArray[np.float64]:
    """The unscaled acoustic log-likelihood of each frame of the best path."""
    if lattice.compact:
        raise KjuicerError(
            "determinization has moved the scores away from their frames; "
            "for acoustic scores, decode with --determinize-lattice false"
        )
    arcs = best_path(lattice, acoustic_scale, 1.0, 0.0).arcs
    return -arcs["acoustic_cost"][arcs["end"] > arcs["begin"]].astype(np.float64)
