"""Adapting GMMs to one speaker, with no torch. `train.fmllr` does it for many speakers at once.

The method is in Gales, "Maximum likelihood linear transformations for HMM-based speech
recognition". A transform is affine, [dim, dim + 1], with the offset in the last column.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.gmm_scorer import coefficients_of
from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms

NUM_SWEEPS = 40
SMALLEST_PIVOT = 1e-6  # Of its diagonal entry. The statistics have float32's precision.
_LEAST_FRAMES = 500
_BLOCK_FRAMES = 512


class Adapter:
    """Finds transforms towards `gmms`. The unadapted `guide` gives the Gaussians' posteriors."""

    def __init__(self, gmms: DiagGmms, guide: DiagGmms) -> None:
        if not np.array_equal(guide.offsets, gmms.offsets):
            raise KjuicerError(
                "the alignment model has other Gaussians than the model it belongs to"
            )
        self._gmms = gmms
        self._coefficients = coefficients_of(guide)

    def transform(self, speech: Iterable[tuple[NDArray, NDArray]]) -> NDArray[np.float32] | None:
        """From pairs of frames and their pdfs. None if they are too few, or hardly vary."""
        dim, count = self._gmms.dim, 0
        linear = np.zeros((dim, dim + 1))
        quadratic = np.zeros((dim, dim + 1, dim + 1))
        for features, pdfs in speech:
            count += len(pdfs)
            for first in range(0, len(pdfs), _BLOCK_FRAMES):
                block = features[first : first + _BLOCK_FRAMES]
                means, precisions = self._targets(block, pdfs[first : first + _BLOCK_FRAMES])
                frames = np.column_stack([block, np.ones(len(block), np.float32)])
                linear += means.T @ frames
                quadratic += (precisions.T[:, None, :] * frames.T) @ frames
        if count <= _LEAST_FRAMES or not _is_regular(quadratic):
            return None
        inverses = np.linalg.inv(quadratic)
        found = optimize_rows(np.array([count]), linear[None], inverses[None], NUM_SWEEPS)
        return found[0].astype(np.float32)

    def _targets(self, frames: NDArray, pdfs: NDArray) -> tuple[NDArray, NDArray]:
        """For each frame, the posterior means of mean / variance and of 1 / variance."""
        offsets = self._gmms.offsets
        sizes = offsets[pdfs + 1] - offsets[pdfs]
        # A pair is a frame and one Gaussian of its pdf.
        starts = np.cumsum(sizes) - sizes
        owners = np.repeat(np.arange(len(pdfs)), sizes)
        rows = np.arange(len(owners)) + (offsets[pdfs] - starts)[owners]
        powers = np.column_stack([frames, frames * frames, np.ones(len(frames), np.float32)])
        terms = np.einsum("pd,pd->p", self._coefficients[rows], powers[owners])
        shares = np.exp(terms - np.maximum.reduceat(terms, starts)[owners])
        shares = (shares / np.add.reduceat(shares, starts)[owners])[:, None]
        return (
            np.add.reduceat(shares * self._gmms.means_invvars[rows], starts),
            np.add.reduceat(shares * self._gmms.inv_vars[rows], starts),
        )


def _is_regular(matrices: NDArray) -> bool:
    try:
        factors = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    pivots = factors.diagonal(0, 1, 2) ** 2 / matrices.diagonal(0, 1, 2)
    return bool((pivots > SMALLEST_PIVOT).all())


def optimize_rows(counts: NDArray, linear: NDArray, inverses: NDArray, sweeps: int) -> NDArray:
    """Maximize ``count * log|det A| + sum_d (w_d . linear_d - w_d quadratic_d w_d / 2)`` for each
    of a batch, one row w_d at a time, from the identity.

    `inverses` holds the inverses of the quadratic terms. The transforms may lack the offset.
    """
    _, dim, width = linear.shape
    # Rows come first, and each is a column vector.
    inverses = np.ascontiguousarray(inverses.swapaxes(0, 1))
    centres = inverses @ linear.swapaxes(0, 1)[..., None]
    slopes, counts = np.ascontiguousarray(inverses[..., :dim]), counts[:, None, None]
    rows = np.eye(dim, width)[:, None, :, None].repeat(len(counts), axis=1)
    for _ in range(sweeps):
        inverse = np.linalg.inv(rows[:, :, :dim, 0].swapaxes(0, 1))
        for d, (slope, centre, row) in enumerate(zip(slopes, centres, rows, strict=True)):
            cofactors = inverse[:, :, d : d + 1].copy()
            direction = slope @ cofactors
            across = cofactors.swapaxes(1, 2)
            a, b = across @ direction[:, :dim], across @ centre[:, :dim]
            # The determinant grows by this factor: the larger root of r * r - b * r = a * count.
            ratio = (b + np.copysign(np.sqrt(b * b + 4 * a * counts), b)) / 2
            change = centre + direction * (counts / ratio) - row
            row += change
            moved = change[:, :dim].swapaxes(1, 2) @ inverse
            inverse -= (cofactors / ratio) * moved  # Sherman and Morrison.
    return rows[..., 0].swapaxes(0, 1)
