"""The GMMs of one group of speakers, whose data may be too little for some states."""

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.hmm.gmm import DiagGmms
from kjuicer.train.estimate import MIN_VARIANCE, GmmStats, moments, update_gmms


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


def adapt_to_group(shared: DiagGmms, stats: GmmStats, tau: float) -> DiagGmms:
    """The MAP estimate, with `shared` as the prior (Gauvain and Lee, "Maximum a posteriori
    estimation for multivariate Gaussian mixture observations of Markov chains").

    Each Gaussian's statistics get `tau` more frames that have its mean and variance in `shared`.
    For the weights, a pdf deals those frames out among its Gaussians by their weights in `shared`.
    So a pdf that the group never used stays as it is.
    """
    means, variances = shared.means.astype(float), shared.variances.astype(float)
    prior_frame = np.column_stack([means, variances + means**2, np.ones(len(means))])
    adapted = moments(stats.sums + tau * torch.from_numpy(prior_frame), MIN_VARIANCE)
    sizes = np.diff(shared.offsets)
    counts = stats.sums[:, -1].numpy() + tau * np.repeat(sizes, sizes) * shared.weights
    weights = counts / np.repeat(np.add.reduceat(counts, shared.offsets[:-1]), sizes)
    return DiagGmms.from_moments(shared.offsets, weights, *(part.numpy() for part in adapted))
