"""Statistics of GMMs and transitions, and their maximum-likelihood updates."""

import copy
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer.acoustic.gmm import powers_of
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.train.posteriors import PdfPosteriors, as_tensor, gather, gaussian_posteriors

MIN_OCCUPANCY = 10.0
MIN_VARIANCE = 1e-3
_MIN_WEIGHT = 1e-5
_MIN_TRANSITION_COUNT = 5.0
_MIN_TRANSITION_PROBABILITY = 0.01


@dataclass(frozen=True, eq=False)
class GmmStats:
    """Statistics add up with ``+``."""

    sums: Tensor  # [gaussians, 2 * dim + 1]: the posterior sums of x, x squared and 1.
    log_likelihood: float

    def __add__(self, other: "GmmStats") -> "GmmStats":
        return GmmStats(self.sums + other.sums, self.log_likelihood + other.log_likelihood)

    @property
    def count(self) -> float:
        return float(self.sums[:, -1].sum())

    def pdf_counts(self, gmms: DiagGmms) -> NDArray[np.float64]:
        return np.add.reduceat(self.sums[:, -1].numpy(), gmms.offsets[:-1])


def gmm_stats(
    gmms: DiagGmms, features: NDArray, posteriors: PdfPosteriors, summed: NDArray | None = None
) -> GmmStats:
    """Accumulate over [frames, dim] features; many utterances at once are fastest.

    `summed` is another version of the features to sum, with the posteriors still from `features`.
    """
    other = None if summed is None else as_tensor(summed)
    sums = torch.zeros(len(gmms.weights) + 1, 2 * gmms.dim + 1, dtype=torch.float64)
    total = 0.0
    for batch in gaussian_posteriors(gmms, features, posteriors):
        powers = batch.powers if other is None else powers_of(gather(other, batch.frames))
        # Tiles of one pdf are neighbours: join them before the slower scatter in double precision.
        _, place, repeats = batch.gaussians[:, 0].unique_consecutive(
            return_inverse=True, return_counts=True
        )
        tiles = batch.posteriors @ powers
        joined = tiles.new_zeros(len(repeats), *tiles.shape[1:]).index_add_(0, place, tiles)
        rows = batch.gaussians[repeats.cumsum(0) - 1]
        sums.index_add_(0, rows.reshape(-1), joined.flatten(0, 1).double())
        total += float(batch.log_likelihood)
    return GmmStats(sums[:-1], total)


def moments(sums: Tensor, min_variance: float) -> tuple[Tensor, Tensor]:
    """The means and floored variances of rows of sums. A row with no count gives zeros."""
    means, squares = (sums[:, :-1] / sums[:, -1:].clamp(min=1e-20)).chunk(2, dim=1)
    return means, (squares - means * means).clamp(min=min_variance)


def single_gaussians(sums: Tensor, min_variance: float = MIN_VARIANCE) -> DiagGmms:
    """One Gaussian for each row of sums. A row with no count gets that of all the data."""
    sums = torch.where(sums[:, -1:] > 0, sums, sums.sum(dim=0))
    means, variances = moments(sums, min_variance)
    offsets, weights = np.arange(len(sums) + 1), np.ones(len(sums))
    return DiagGmms.from_moments(offsets, weights, means.numpy(), variances.numpy())


def update_gmms(
    gmms: DiagGmms, stats: GmmStats, min_occupancy: float = MIN_OCCUPANCY, remove: bool = True
) -> DiagGmms:
    """The M step. A Gaussian with too little data is removed, or else keeps its mean and variance.

    The heaviest Gaussian of a pdf always stays.
    """
    owners = np.repeat(np.arange(gmms.num_pdfs), np.diff(gmms.offsets))
    counts, totals = stats.sums[:, -1].numpy(), stats.pdf_counts(gmms)[owners]
    weights = np.where(totals > 0, counts / np.maximum(totals, 1e-20), gmms.weights)
    enough = (counts > min_occupancy) & (weights > _MIN_WEIGHT)
    means, variances = (t.numpy() for t in moments(stats.sums, MIN_VARIANCE))
    if not enough.all():
        means[~enough], variances[~enough] = gmms.means[~enough], gmms.variances[~enough]
    kept = enough | (not remove)
    kept[np.lexsort((-weights, owners))[gmms.offsets[:-1]]] = True
    owners, weights = owners[kept], np.maximum(weights[kept], _MIN_WEIGHT)
    offsets = np.searchsorted(owners, np.arange(gmms.num_pdfs + 1))
    weights = weights / np.bincount(owners, weights)[owners]
    return DiagGmms.from_moments(offsets, weights, means[kept], variances[kept])


def update_transitions(transitions: TransitionModel, counts: NDArray) -> TransitionModel:
    """From the count of each transition-id. A state that was hardly seen stays as it is."""
    states, counts = transitions.tuple_index[1:], counts[1:]
    seen = np.bincount(states, counts)[states] >= _MIN_TRANSITION_COUNT
    probabilities = np.where(seen, counts, 1.0)
    for _ in range(3):  # Flooring spoils the sum, so alternate as Kaldi does.
        probabilities /= np.bincount(states, probabilities)[states]
        probabilities = np.maximum(probabilities, _MIN_TRANSITION_PROBABILITY)
    updated = copy.copy(transitions)
    updated.log_probs = transitions.log_probs.copy()
    updated.log_probs[1:][seen] = np.log(probabilities[seen])
    return updated
