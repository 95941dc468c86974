"""The core's matrix product, for a matrix that is used again and again."""

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core


def plain_affine(
    weight: NDArray, bias: NDArray, precision: _core.Precision = _core.Precision.float32
) -> _core.PackedAffine:
    """``x @ weight.T + bias``. Unlike BLAS, it rounds a row alike however many come with it."""
    no_floor = np.full(len(bias), -np.inf, np.float32)
    return _core.PackedAffine(weight, bias, no_floor, 0, precision)
