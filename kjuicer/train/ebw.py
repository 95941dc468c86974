"""The extended Baum-Welch update of MMI training, as in Kaldi's gmm-est-gaussians-ebw and
gmm-est-weights-ebw. See Povey, "Discriminative Training for Large Vocabulary Speech Recognition".

A Gaussian is estimated from the numerator's frames, less the denominator's, plus D frames that it
would itself produce. The larger D is, the smaller the step.

Here each element x of a Gaussian is a regression: its mean is linear in 1 and in some variables z.
A plain GMM has no z, and a buried Markov model a few. Whiten (1, z), and divide the residual of x
by its deviation. The D frames then add just D times the identity to the matrix of summed products.
The least D that leaves a positive variance is therefore minus that matrix's lowest eigenvalue.

Those D frames have residuals that z says nothing about. Real frames do not, unless the factors are
those of maximum likelihood. A step in the factors then raises the score of every frame alike, by an
amount that adds up over all the links of a Gaussian. This is called its drift here. The formulas
would overshoot in that one direction, so the square of the drift is penalized.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.hmm.gmm import DiagGmms
from kjuicer.train.options import MmiOptions

_E = 2.0  # D is at least this many times the denominator's count.
_GROWTH = 1.1  # Kaldi raises a D that is too small by this factor, until it is enough.
_DRIFT_PENALTY = 2.0  # In units of D.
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
    numerator: NDArray  # [rows, z + 2, z + 2]: the summed products of (1, z, x).
    denominator: NDArray
    # [rows, z + 1, z + 1]. The model does not say how z is spread in the D frames. That is taken
    # from the frames of both sides, and from these sums of (1, z), in case those are too few.
    prior: NDArray

    @classmethod
    def plain(cls, numerator: NDArray, denominator: NDArray) -> "Regressions":
        """Every element, with no z, from each Gaussian's sums of x, x squared and 1."""
        dim = numerator.shape[1] // 2
        count = len(numerator) * dim
        gaussians, elements = np.divmod(np.arange(count), dim)
        columns = np.stack([np.full(count, -1), elements, elements, dim + elements], axis=1)
        place = gaussians[:, None, None], columns.reshape(-1, 2, 2)
        factors, prior = np.zeros((count, 0)), np.ones((count, 1, 1))
        return cls(gaussians, elements, factors, numerator[place], denominator[place], prior)


@dataclass(frozen=True, eq=False)
class _Whitened:
    sums: NDArray  # [rows, terms + 1, terms + 1]: numerator less denominator. The residual is last.
    whitening: NDArray  # [rows, terms, z + 1]: from (1, z) to the terms, of which the first is 1.
    drifts: NDArray  # [rows, terms]: the drift of a unit step in each term.

    @classmethod
    def of(
        cls, group: Regressions, means: NDArray, variances: NDArray, with_z: bool
    ) -> "_Whitened":
        """Without `with_z` there is only the first term, so that the factors stay."""
        place, both = (group.gaussians, group.elements), group.numerator + group.denominator
        seen = both[:, :-1, :-1] + group.prior
        counts = seen[:, :1, :1]
        whitening = np.linalg.inv(np.linalg.cholesky(seen / counts))[:, : None if with_z else 1]
        residual = np.column_stack([-means[place], -group.factors, np.ones(len(seen))])
        residual /= np.sqrt(variances[place])[:, None]
        terms = np.concatenate([np.pad(whitening, [(0, 0), (0, 0), (0, 1)]), residual[:, None]], 1)
        sums = terms @ (group.numerator - group.denominator) @ terms.transpose(0, 2, 1)
        drifts = (whitening @ (both[:, :-1] @ residual[..., None]) / counts)[..., 0]
        drifts[:, 0] = 0  # The means are updated as in Kaldi.
        return cls(sums, whitening, drifts)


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
    whitened = [_Whitened.of(group, means, variances, "d" in flags) for group in groups]
    needed = np.zeros(len(means))
    for group, own in zip(groups, whitened, strict=True):
        lowest = np.linalg.eigvalsh(own.sums if "v" in flags else own.sums[:, :-1, :-1])[:, 0]
        np.maximum.at(needed, group.gaussians, -lowest)
    # D is what tau and E ask for, but at least twice what is needed.
    half = np.maximum((options.tau + _E * denominator) / 2, _LEAST_D)
    raises = np.floor(np.log(np.maximum(needed, _LEAST_D / 2) / half) / np.log(_GROWTH)) + 1
    smoothing = 2 * half * _GROWTH ** np.maximum(raises, 0)
    new_factors = []
    for group, own, step in zip(groups, whitened, _steps(groups, whitened, smoothing), strict=True):
        place, added = (group.gaussians, group.elements), smoothing[group.gaussians]
        change = (step[..., None] * own.whitening).sum(axis=1) * np.sqrt(variances[place])[:, None]
        means[place] += change[:, 0]
        new_factors.append(group.factors + change[:, 1:])
        if "v" in flags:
            residual = np.column_stack([-step, np.ones(len(step))])
            squares = np.einsum("ri,rij,rj->r", residual, own.sums, residual)
            squares += added * np.square(residual).sum(axis=1)
            variances[place] *= squares / (own.sums[:, 0, 0] + added)
    weights = gmms.weights
    if "w" in flags:
        weights = _new_weights(gmms, numerator, denominator, options.weight_tau)
    return DiagGmms.from_moments(gmms.offsets, weights, means, variances), new_factors


def _steps(
    groups: list[Regressions], whitened: list[_Whitened], smoothing: NDArray
) -> list[NDArray]:
    """For each group, the [rows, terms] factors that predict the residual best.

    The penalty on drift ties the elements of a Gaussian together. It has rank one, so each element
    is solved alone and then corrected, by the formula of Sherman and Morrison.
    """
    solutions, drifts = [], np.zeros((len(smoothing), 2))
    for group, own in zip(groups, whitened, strict=True):
        added = smoothing[group.gaussians, None, None] * np.eye(own.drifts.shape[1])
        targets = np.stack([own.sums[:, :-1, -1], own.drifts], axis=2)
        solutions.append(np.linalg.solve(own.sums[:, :-1, :-1] + added, targets))
        np.add.at(drifts, group.gaussians, (own.drifts[..., None] * solutions[-1]).sum(axis=1))
    corrections = drifts[:, 0] / (drifts[:, 1] + 1 / (_DRIFT_PENALTY * smoothing))
    return [
        own[..., 0] - own[..., 1] * corrections[group.gaussians, None]
        for group, own in zip(groups, solutions, strict=True)
    ]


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
