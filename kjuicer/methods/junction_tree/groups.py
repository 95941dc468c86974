"""Retraining GMMs on one group of speakers, whose data may be too little for some states."""

import numpy as np
from numpy.typing import NDArray

from kjuicer.hmm.gmm import DiagGmms
from kjuicer.train.estimate import MIN_VARIANCE, GmmStats, update_gmms


def update_for_group(
    shared: DiagGmms, present: DiagGmms, stats: GmmStats, min_frames: float
) -> tuple[DiagGmms, NDArray[np.bool_]]:
    """The M step from `present`, which has the same Gaussians as `shared`.

    A pdf with under `min_frames`, or with a variance that collapses, takes its GMM from `shared`.
    Returns the GMMs, and which pdfs did that.
    """
    updated = update_gmms(present, stats, remove=False)
    collapsed = (updated.variances < 1.001 * MIN_VARIANCE).any(axis=1)
    weak = np.logical_or.reduceat(collapsed, shared.offsets[:-1])
    weak |= stats.pdf_counts(present) < min_frames
    rows = np.repeat(weak, np.diff(shared.offsets))
    gmms = DiagGmms(
        shared.offsets,
        np.where(rows, shared.weights, updated.weights),
        np.where(rows[:, None], shared.means_invvars, updated.means_invvars),
        np.where(rows[:, None], shared.inv_vars, updated.inv_vars),
    )
    return gmms, weak
