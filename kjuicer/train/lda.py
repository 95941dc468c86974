"""Global feature transforms: linear discriminant analysis, and MLLT (Gales, "Semi-tied covariance
matrices for hidden Markov models")."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.log import logger
from kjuicer.train.estimate import gmm_stats
from kjuicer.train.fmllr import fmllr_stats, is_regular, optimize_rows
from kjuicer.train.posteriors import PdfPosteriors, as_tensor, gather

_BLOCK_FRAMES = 4096
_MLLT_SWEEPS = 200


def lda_stats(features: NDArray, posteriors: PdfPosteriors, num_pdfs: int) -> tuple[Tensor, Tensor]:
    """The sums of x and 1 for each pdf, [pdfs, dim + 1], and of x times x for all, [dim, dim]."""
    values, dim = as_tensor(features), features.shape[1]
    sums = torch.zeros(num_pdfs, dim + 1, dtype=torch.float64)
    scatter = torch.zeros(dim, dim, dtype=torch.float64)
    used = np.flatnonzero(posteriors.weights)
    for first in range(0, len(used), _BLOCK_FRAMES):
        block = used[first : first + _BLOCK_FRAMES]
        frames = gather(values, torch.from_numpy(posteriors.frames[block])).double()
        weights = torch.from_numpy(posteriors.weights[block]).double()[:, None]
        weighted = torch.cat([frames * weights, weights], dim=1)
        sums.index_add_(0, torch.from_numpy(posteriors.pdfs[block]).long(), weighted)
        scatter += frames.T @ weighted[:, :-1]
    return sums, scatter


def estimate_lda(sums: Tensor, scatter: Tensor) -> NDArray[np.float32]:
    """[dim, dim], best rows first. Within a pdf, the projected features have unit covariance."""
    sums = sums[sums[:, -1] > 0]
    if len(sums) < 2:
        raise KjuicerError("LDA needs speech, but the alignments hold next to none")
    counts, sums = sums[:, -1:], sums[:, :-1]
    mean = sums.sum(dim=0) / counts.sum()
    explained = (sums / counts).T @ sums / counts.sum()
    within, between = scatter / counts.sum() - explained, explained - torch.outer(mean, mean)
    if not is_regular(within):
        logger.warning("Some spliced features depend on others; smoothing the LDA statistics")
        within = within + torch.eye(len(mean)) * (1e-3 * within.diagonal().mean()).clamp(min=1e-6)
    whitening = torch.linalg.inv(torch.linalg.cholesky(within))
    _, directions = torch.linalg.eigh(whitening @ between @ whitening.T)
    return (directions.flip(1).T @ whitening).float().numpy()


def mllt_stats(
    gmms: DiagGmms, features: NDArray, posteriors: PdfPosteriors
) -> tuple[Tensor, float]:
    """For each dimension, the scatter about the Gaussians' means over their variances there.

    Returns it, [dim, dim, dim], and the count.
    """
    uncentred = fmllr_stats(gmms, features, posteriors)
    sums, dim = gmm_stats(gmms, features, posteriors).sums, gmms.dim
    means = torch.from_numpy(gmms.means)
    pulls = sums[:, :dim] - sums[:, -1:] * means / 2
    precisions = torch.from_numpy(gmms.inv_vars.T.astype(np.float64))
    crossed = torch.stack([(means.T * precision) @ pulls for precision in precisions])
    return uncentred.quadratic[:, :dim, :dim] - crossed - crossed.transpose(1, 2), uncentred.count


def estimate_mllt(scatters: Tensor, count: float) -> NDArray[np.float64]:
    """The [dim, dim] matrix to apply to both the features and the means."""
    dim = len(scatters)
    if count < 10 * dim or not is_regular(scatters):
        logger.warning("No MLLT update: there is too little speech, or its features hardly vary")
        return np.eye(dim)
    counts, inverses = scatters.new_tensor([count]), torch.linalg.inv(scatters)[None]
    return optimize_rows(counts, scatters.new_zeros(1, dim, dim), inverses, _MLLT_SWEEPS)[0].numpy()


def transform_means(gmms: DiagGmms, matrix: NDArray) -> DiagGmms:
    return DiagGmms.from_moments(gmms.offsets, gmms.weights, gmms.means @ matrix.T, gmms.variances)
