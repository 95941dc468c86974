"""Scores for the words, phones and frames of a lattice's best path."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.mbr import word_posteriors
from kjuicer.lattice.paths import best_path

# Lining all paths up with the best takes memory and time for each pair of an arc and a word.
_MOST_PAIRS = 5_000_000
_NEAR_FRAMES = 50


def word_confidences(lattice: Lattice, words: Sequence[int], acoustic_scale: float) -> list[float]:
    """The posterior of each of the best path's `words` in its place, as in lattice-to-ctm-conf
    --decode-mbr=false. In a very large lattice, a word's place is its time."""
    if not lattice.compact:
        lattice = lattice.determinize(acoustic_scale=acoustic_scale)
    if len(lattice.arcs) * len(words) > _MOST_PAIRS:
        return confidences_by_time(lattice, acoustic_scale)
    return [min(posterior, 1.0) for posterior in word_posteriors(lattice, words, acoustic_scale)]


def confidences_by_time(lattice: Lattice, acoustic_scale: float) -> list[float]:
    """Each arc's posterior counts for the nearest such word of the best path, if one is near."""
    path = best_path(lattice, acoustic_scale, 1.0, 0.0).arcs
    path = path[path["word"] != 0]
    labels, starts = lattice.arcs["word"], lattice.arc_starts()
    posteriors, confidences = lattice.arc_posteriors(acoustic_scale), np.zeros(len(path))
    for word in np.unique(path["word"]):
        places, arcs = np.flatnonzero(path["word"] == word), np.flatnonzero(labels == word)
        times = path["begin"][places]  # On a single path, an arc's first id is its first frame.
        nearest = np.searchsorted((times[:-1] + times[1:]) / 2, starts[arcs])
        is_near = np.abs(times[nearest] - starts[arcs]) <= _NEAR_FRAMES
        confidences[places] = np.bincount(nearest, posteriors[arcs] * is_near, len(places))
    return np.minimum(confidences, 1.0).tolist()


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
