"""The posteriors of Gaussians, for frames whose pdfs are known.

Frames are sorted by pdf and cut into tiles. Tiles whose GMMs are about one size form a batch, so
a corpus takes a few large matrix products and no loop over frames or pdfs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer.acoustic.gmm import NEGLIGIBLE, coefficient_table, powers_of
from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms

_BATCH_FRAMES = 2048  # A batch should stay in cache.
_BLOCK_FRAMES = 8192
_TILE_SIZES = (64, 32, 16, 8, 4)


@dataclass(frozen=True, eq=False)
class PdfPosteriors:
    """Entries that each give a frame to a pdf with a weight. A frame may have several, or none."""

    frames: NDArray
    pdfs: NDArray
    weights: NDArray

    @classmethod
    def of_alignment(cls, pdfs: NDArray, weights: NDArray | None = None) -> "PdfPosteriors":
        """From one pdf a frame."""
        return cls(np.arange(len(pdfs)), pdfs, np.ones(len(pdfs)) if weights is None else weights)


@dataclass(frozen=True, eq=False)
class Batch:
    """Tiles of frames, each of one pdf. Padding has a posterior of 0 or next to it."""

    frames: Tensor  # [tiles, size]
    gaussians: Tensor  # [tiles, depth]: rows of the GMMs; one past the last for padding.
    powers: Tensor  # [tiles, size, 2 * dim + 1]: x, x squared and 1.
    posteriors: Tensor  # [tiles, depth, size], times the entries' weights.
    log_likelihood: Tensor  # The weighted sum.


def gaussian_posteriors(
    gmms: DiagGmms, features: NDArray, posteriors: PdfPosteriors
) -> Iterator[Batch]:
    """Share the weight of each entry among its pdf's Gaussians. `features` is [frames, dim]."""
    if features.shape[1] != gmms.dim:
        raise KjuicerError(
            f"the features have dimension {features.shape[1]}, but the model takes {gmms.dim}: "
            "they are not the kind that it was trained on"
        )
    table, values = coefficient_table(gmms), as_tensor(features)
    sizes = np.diff(gmms.offsets)
    pdfs, frames, weights = _tiles(posteriors, sizes)
    step = _BATCH_FRAMES // frames.shape[1]
    for first in range(0, len(pdfs), step):
        batch = slice(first, first + step)
        owners = pdfs[batch, None]
        component = np.arange(sizes[pdfs[first]])
        rows = np.where(component < sizes[owners], gmms.offsets[owners] + component, len(table) - 1)
        gaussians, powers = torch.from_numpy(rows), powers_of(gather(values, frames[batch]))
        terms = gather(table, gaussians) @ powers.transpose(1, 2)
        peaks = terms.amax(dim=1, keepdim=True)
        sums = terms.sub_(peaks).clamp_(min=NEGLIGIBLE).exp_().sum(dim=1, keepdim=True)
        weight = weights[batch, None]
        total = (weight * (peaks + sums.log())).sum(dtype=torch.float64)
        yield Batch(frames[batch], gaussians, powers, terms.mul_(weight / sums), total)


def by_pdf(pdfs: NDArray) -> Iterator[tuple[int, NDArray]]:
    """Each pdf, with where it occurs, in blocks of bounded size. Negative ones are left out."""
    order = np.argsort(pdfs, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(pdfs[order])) + 1):
        if len(places) and pdfs[places[0]] >= 0:
            for first in range(0, len(places), _BLOCK_FRAMES):
                yield int(pdfs[places[0]]), places[first : first + _BLOCK_FRAMES]


def as_tensor(array: NDArray) -> Tensor:
    """As float32, with no copy if none is needed."""
    return torch.from_numpy(np.require(array, np.float32, ["C", "W"]))


def gather(matrix: Tensor, rows: Tensor) -> Tensor:
    """``matrix[rows]``, several times faster."""
    return matrix.index_select(0, rows.reshape(-1)).view(*rows.shape, matrix.shape[1])


def _tiles(posteriors: PdfPosteriors, sizes: NDArray) -> tuple[NDArray, Tensor, Tensor]:
    """The pdf, frames and weights of each tile, with the largest GMMs first."""
    kept = np.flatnonzero(posteriors.weights)
    by_size = np.argsort(-sizes, kind="stable")
    # NumPy sorts 16-bit keys in linear time.
    ranks = np.argsort(by_size).astype(np.min_scalar_type(len(sizes)))[posteriors.pdfs[kept]]
    kept = kept[np.argsort(ranks, kind="stable")]
    counts = np.bincount(ranks, minlength=len(sizes))
    usual = len(kept) / max(int(np.count_nonzero(counts)), 1)
    size = next((size for size in _TILE_SIZES if 2 * size <= usual), _TILE_SIZES[-1])
    tiles = -(-counts // size)
    padding = tiles * size - counts
    places = np.arange(len(kept)) + np.repeat(np.cumsum(padding) - padding, counts)
    frames = np.zeros(tiles.sum() * size, np.int64)
    weights = np.zeros(len(frames), np.float32)
    # Padding repeats a frame that is in use, as the others need not be finite.
    frames[:] = posteriors.frames[kept[0]] if len(kept) else 0
    frames[places], weights[places] = posteriors.frames[kept], posteriors.weights[kept]
    return (
        np.repeat(by_size, tiles),
        torch.from_numpy(frames.reshape(-1, size)),
        torch.from_numpy(weights.reshape(-1, size)),
    )
