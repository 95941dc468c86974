"""The extended Baum-Welch update of MMI training, as in Kaldi's gmm-est-gaussians-ebw and
gmm-est-weights-ebw. See Povey, "Discriminative Training for Large Vocabulary Speech Recognition".

A Gaussian is estimated from the numerator's frames, less the denominator's, plus D frames that it
would itself produce. The larger D is, the smaller the step.

Here each element x of a Gaussian is a regression: its mean is linear in 1 and in some variables z.
A plain GMM has no z, and a buried Markov model a few. Whiten (1, z), and divide the residual of x
by its deviation. The D frames then add just D times the identity to the matrix of summed products.
The least D that leaves a positive variance is therefore minus that matrix's lowest eigenvalue.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.hmm.gmm import DiagGmms
from kjuicer.train.options import MmiOptions

_E = 2.0  # D is at least this many times the denominator's count.
_GROWTH = 1.1  # Kaldi raises a D that is too small by this factor, until it is enough.
_LEAST_D = 1e-10
_MIN_WEIGHT = 1e-5
_MIN_WEIGHT_COUNT = 10.0  # Of a GMM, if --weight-tau is 0.
_WEIGHT_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Regressions:
    """Elements of Gaussians that have the same number of variables z, with a row for each."""

    gaussians: NDArray
    elements: NDArray
    factors: NDArray  # [rows, z]
    sums: NDArray  # [rows, z + 2, z + 2]: products of (1, z, x), numerator less denominator.
    spread: NDArray  # [rows, z + 1, z + 1]: the mean products of (1, z) in the D frames.

    @classmethod
    def plain(cls, powers: NDArray) -> "Regressions":
        """Every element, with no z. `powers` has each Gaussian's sums of x, x squared and 1."""
        dim = powers.shape[1] // 2
        gaussians, elements = np.divmod(np.arange(len(powers) * dim), dim)
        columns = np.stack([np.full_like(elements, -1), elements, elements, dim + elements], axis=1)
        sums = powers[gaussians[:, None], columns].reshape(-1, 2, 2)
        return cls(gaussians, elements, np.zeros((len(sums), 0)), sums, np.ones((len(sums), 1, 1)))


def update_ebw(
    gmms: DiagGmms,
    groups: list[Regressions],
    numerator: NDArray,
    denominator: NDArray,
    options: MmiOptions,
) -> tuple[DiagGmms, list[NDArray]]:
    """The new GMMs, and the new factors of each group.

    `groups` hold each element of each Gaussian once. `numerator` and `denominator` are the counts.
    """
    flags, means, variances = options.update_flags, gmms.means, gmms.variances
    whitened = [_whitened(group, means, variances, "d" in flags) for group in groups]
    needed = np.zeros(len(means))
    for group, (sums, _) in zip(groups, whitened, strict=True):
        lowest = np.linalg.eigvalsh(sums if "v" in flags else sums[:, :-1, :-1])[:, 0]
        np.maximum.at(needed, group.gaussians, -lowest)
    # D is what tau and E ask for, but at least twice what is needed.
    half = np.maximum((options.tau + _E * denominator) / 2, _LEAST_D)
    raises = np.floor(np.log(np.maximum(needed, _LEAST_D / 2) / half) / np.log(_GROWTH)) + 1
    smoothing = 2 * half * _GROWTH ** np.maximum(raises, 0)
    new_factors = []
    for group, (sums, whitening) in zip(groups, whitened, strict=True):
        place = group.gaussians, group.elements
        sums = sums + smoothing[group.gaussians, None, None] * np.eye(sums.shape[1])
        step = np.linalg.solve(sums[:, :-1, :-1], sums[:, :-1, -1:])
        change = (step * whitening).sum(axis=1) * np.sqrt(variances[place])[:, None]
        means[place] += change[:, 0]
        new_factors.append(group.factors + change[:, 1:])
        if "v" in flags:
            left = sums[:, -1, -1] - (step[..., 0] * sums[:, :-1, -1]).sum(axis=1)
            variances[place] *= left / sums[:, 0, 0]
    weights = gmms.weights
    if "w" in flags:
        weights = _new_weights(gmms, numerator, denominator, options.weight_tau)
    return DiagGmms.from_moments(gmms.offsets, weights, means, variances), new_factors


def _whitened(
    group: Regressions, means: NDArray, variances: NDArray, with_z: bool
) -> tuple[NDArray, NDArray]:
    """The sums in the whitened terms, and the matrix that gives those terms from (1, z).

    The first term is still 1. Without `with_z` the others are left out, so that the factors stay.
    """
    place = group.gaussians, group.elements
    whitening = np.linalg.inv(np.linalg.cholesky(group.spread))[:, : None if with_z else 1]
    residual = np.column_stack([-means[place], -group.factors, np.ones(len(whitening))])
    residual /= np.sqrt(variances[place])[:, None]
    terms = np.concatenate([np.pad(whitening, ((0, 0), (0, 0), (0, 1))), residual[:, None]], axis=1)
    return terms @ group.sums @ terms.transpose(0, 2, 1), whitening


def _new_weights(gmms: DiagGmms, numerator: NDArray, denominator: NDArray, tau: float) -> NDArray:
    """Maximize the sum of numerator * log(weight) - denominator * weight / old weight."""
    starts, sizes = gmms.offsets[:-1], np.diff(gmms.offsets)

    def totals(values: NDArray) -> NDArray:
        return np.repeat(np.add.reduceat(values, starts), sizes)

    weights = old = np.maximum(gmms.weights.astype(np.float64), np.finfo(np.float32).tiny)
    counts, pressures = numerator + tau * old, denominator / old
    slack = np.repeat(np.maximum.reduceat(pressures, starts), sizes) - pressures
    for _ in range(_WEIGHT_ROUNDS):
        weights = np.maximum(counts + slack * weights, np.finfo(np.float32).tiny)
        weights /= totals(weights)
    weights = np.maximum(weights, _MIN_WEIGHT)
    is_fed = (tau > 0) | (totals(numerator + denominator) >= _MIN_WEIGHT_COUNT)
    return np.where(is_fed, weights / totals(weights), old)
