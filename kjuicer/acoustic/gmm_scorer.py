"""Scoring diagonal GMMs on the CPU, in the core. It needs no torch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms

IMPOSSIBLE = -1e30  # The log of a weight of 0; -inf would put NaN into sums and gradients.


def coefficients_of(gmms: DiagGmms) -> NDArray[np.float32]:
    """A row for each Gaussian: the factors of x, of x squared and of 1 in its log-likelihood."""
    constants = np.maximum(gmms.gconsts(), IMPOSSIBLE)
    return np.column_stack([gmms.means_invvars, -0.5 * gmms.inv_vars, constants]).astype("f")


def check_shape(shape: Sequence[int], dim: int) -> None:
    if len(shape) == 0 or shape[-1] != dim:
        raise KjuicerError(
            f"the features have the shape {list(shape)}, but the model takes {dim} "
            "values a frame: apply the deltas or transforms that it was trained with"
        )


class GmmScorer:
    """From features [..., dim] to log-likelihoods [..., pdfs], each frame by itself.

    `coefficients` are as `coefficients_of` gives them, and `offsets` as `DiagGmms` has them.
    """

    def __init__(self, coefficients: NDArray[np.float32], offsets: NDArray[np.int64]) -> None:
        self.num_pdfs, self.dim = len(offsets) - 1, coefficients.shape[1] // 2
        self._native = _core.GmmScorer(coefficients, offsets)

    def __call__(self, features: NDArray) -> NDArray[np.float32]:
        check_shape(features.shape, self.dim)
        frames = np.ascontiguousarray(features, np.float32).reshape(-1, self.dim)
        scores = np.empty((len(frames), self.num_pdfs), np.float32)
        self._native.score(frames, scores)
        return scores.reshape(*features.shape[:-1], self.num_pdfs)
