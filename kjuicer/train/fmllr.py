"""Speaker transforms (Gales, "Maximum likelihood linear transformations for HMM-based speech
recognition"). A transform is affine, [dim, dim + 1], with the offset in the last column."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer.acoustic import fmllr
from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.log import logger
from kjuicer.train.options import FmllrOptions
from kjuicer.train.posteriors import PdfPosteriors, as_tensor, gather, gaussian_posteriors

_BLOCK_FRAMES = 256
_BATCH_SPEAKERS = 32


@dataclass(frozen=True, eq=False)
class FmllrStats:
    """The terms of ``count * log|det A| + sum_d (w_d . linear_d - w_d quadratic_d w_d / 2)``,
    where w_d is a row of the transform. Statistics add up with ``+``."""

    count: float
    linear: Tensor  # [dim, dim + 1]
    quadratic: Tensor  # [dim, dim + 1, dim + 1]

    def __add__(self, other: "FmllrStats") -> "FmllrStats":
        return FmllrStats(
            self.count + other.count, self.linear + other.linear, self.quadratic + other.quadratic
        )

    def objective(self, transform: Tensor) -> float:
        volume = torch.linalg.slogdet(transform[:, : len(transform)])[1]
        square = torch.einsum("di,dij,dj->", transform, self.quadratic, transform)
        return float(self.count * volume + (transform * self.linear).sum() - square / 2)


def fmllr_stats(
    gmms: DiagGmms,
    features: NDArray,
    posteriors: PdfPosteriors,
    guide: tuple[DiagGmms, NDArray] | None = None,
) -> FmllrStats:
    """The statistics of a transform of `features`, [frames, dim], towards `gmms`.

    `guide` is a model with the same Gaussians, such as final.alimdl, and its version of the
    features. They then give the Gaussians' posteriors, as in gmm-post-to-gpost.
    """
    return stats_of_targets(features, frame_targets(gmms, features, posteriors, guide))


def frame_targets(
    gmms: DiagGmms,
    features: NDArray,
    posteriors: PdfPosteriors,
    guide: tuple[DiagGmms, NDArray] | None = None,
) -> Tensor:
    """[frames, 2 * dim + 1]: the posterior sums of mean / variance, 1 / variance and 1."""
    scorer, scored = guide or (gmms, features)
    if not np.array_equal(scorer.offsets, gmms.offsets):
        raise KjuicerError("the alignment model has other Gaussians than the model it belongs to")
    table = np.column_stack([gmms.means_invvars, gmms.inv_vars, np.ones_like(gmms.weights)])
    rows = as_tensor(np.pad(table, ((0, 1), (0, 0))))
    targets = torch.zeros(len(features), rows.shape[1])
    for batch in gaussian_posteriors(scorer, scored, posteriors):
        sums = batch.posteriors.transpose(1, 2) @ gather(rows, batch.gaussians)
        targets.index_add_(0, batch.frames.reshape(-1), sums.flatten(0, 1))
    return targets


def stats_of_targets(features: NDArray, targets: Tensor) -> FmllrStats:
    """`fmllr_stats` from the rows of `frame_targets` that belong to `features`."""
    dim, used = features.shape[1], targets[:, -1] != 0
    frames, targets = as_tensor(features)[used], targets[used]
    frames = torch.cat([frames, frames.new_ones(len(frames), 1)], dim=1)
    left, right = torch.triu_indices(dim + 1, dim + 1)
    triangles = torch.zeros(dim, len(left), dtype=torch.float64)
    linear = torch.zeros(dim, dim + 1, dtype=torch.float64)
    for block, target in zip(
        frames.split(_BLOCK_FRAMES), targets.split(_BLOCK_FRAMES), strict=True
    ):
        columns = block.T.contiguous()
        products = columns.index_select(0, left).mul_(columns.index_select(0, right))
        triangles += (products @ target[:, dim:-1]).T
        linear += target[:, :dim].T @ block
    quadratic = torch.zeros(dim, dim + 1, dim + 1, dtype=torch.float64)
    quadratic[:, left, right] = quadratic[:, right, left] = triangles
    return FmllrStats(float(targets[:, -1].sum(dtype=torch.float64)), linear, quadratic)


def estimate_fmllr(
    stats: Mapping[str, FmllrStats], options: FmllrOptions | None = None
) -> dict[str, NDArray[np.float32]]:
    """The transform of each speaker. Many speakers at once take little longer than one.

    A speaker with too little data is named in a warning, and gets the identity.
    """
    options = options or FmllrOptions()
    transforms = {
        name: torch.eye(*s.linear.shape, dtype=torch.float64) for name, s in stats.items()
    }
    ready = []
    for name, own in stats.items() if options.fmllr_update_type != "none" else ():
        if own.count <= options.fmllr_min_count:
            logger.warning("%s: no fMLLR update from only %.0f frames of speech", name, own.count)
        elif not is_regular(own.quadratic):
            logger.warning("%s: no fMLLR update, as the features hardly vary", name)
        else:
            ready.append(name)
    for first in range(0, len(ready), _BATCH_SPEAKERS):
        names = ready[first : first + _BATCH_SPEAKERS]
        found = _solve([stats[name] for name in names], options.fmllr_update_type)
        for name, transform in zip(names, found, strict=True):
            own = stats[name]
            gain = (own.objective(transform) - own.objective(transforms[name])) / own.count
            logger.info("%s: fMLLR gains %.4f a frame over %.0f frames", name, gain, own.count)
            if gain > 0:
                transforms[name] = transform
    return {name: transform.float().numpy() for name, transform in transforms.items()}


def is_regular(matrices: Tensor) -> bool:
    """Whether all of a batch of symmetric matrices are safely positive definite."""
    factors, failures = torch.linalg.cholesky_ex(matrices)
    pivots = factors.diagonal(0, -2, -1).square() / matrices.diagonal(0, -2, -1)
    return not failures.any() and bool((pivots > fmllr.SMALLEST_PIVOT).all())


def _solve(stats: list[FmllrStats], kind: str) -> Tensor:
    counts = torch.tensor([s.count for s in stats], dtype=torch.float64)
    linear = torch.stack([s.linear for s in stats])
    quadratic = torch.stack([s.quadratic for s in stats])
    if kind == "full":
        return optimize_rows(counts, linear, torch.linalg.inv(quadratic), fmllr.NUM_SWEEPS)
    identity = torch.eye(*linear.shape[1:], dtype=torch.float64)
    if kind == "offset":
        transforms = identity.repeat(len(stats), 1, 1)
        crossed = quadratic[..., -1].diagonal(0, 1, 2)
        transforms[..., -1] = (linear[..., -1] - crossed) / quadratic[..., -1, -1]
        return transforms
    free = identity.clone()
    free[:, -1] = 1
    mask = free[:, :, None] * free[:, None, :]
    inverses = torch.linalg.inv(quadratic * mask + torch.diag_embed(1 - free)) * mask
    return optimize_rows(counts, linear, inverses, 1)


def optimize_rows(counts: Tensor, linear: Tensor, inverses: Tensor, sweeps: int) -> Tensor:
    """`fmllr.optimize_rows`, on tensors."""
    arrays = (counts.numpy(), linear.numpy(), inverses.numpy())
    return torch.from_numpy(fmllr.optimize_rows(*arrays, sweeps))


def compose_transforms(second: NDArray, first: NDArray) -> NDArray[np.float32]:
    """The affine transform that applies `first` and then `second`, which are both affine."""
    composed = second[:, :-1].astype(np.float64) @ first
    composed[:, -1] += second[:, -1]
    return composed.astype(np.float32)
