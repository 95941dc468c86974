"""The few operations that NumPy and torch spell differently, so that one formula serves both.

Nothing here imports torch: whoever holds a tensor has done so.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core

Array = Any  # A NumPy array or a torch tensor.


def library(values: Array) -> Any:
    """The module numpy or torch, for functions such as `log` that both have."""
    return np if isinstance(values, np.ndarray) else sys.modules["torch"]


def as_array(values: Array) -> NDArray:
    """A tensor is brought to the CPU in single precision. A NumPy array stays as it is."""
    return values if isinstance(values, np.ndarray) else values.detach().float().cpu().numpy()


def like(values: Array, table: NDArray) -> Array:
    """`table` as the same type of array as `values`, on the same device."""
    return table if isinstance(values, np.ndarray) else values.new_tensor(table)


def side_by_side(parts: Sequence[Array]) -> Array:
    """Join matrices and single columns that have a row for each frame."""
    return library(parts[0]).column_stack(tuple(parts))


def floored_log(values: Array, floor: float) -> Array:
    return library(values).log(values.clip(floor, None))


def row_products(rows: Array, matrix: NDArray[np.float32]) -> Array:
    """``rows @ matrix``. In NumPy, a row's rounding does not depend on the other rows."""
    if not isinstance(rows, np.ndarray):
        return rows @ like(rows, matrix)
    products = _core.row_products(np.ascontiguousarray(rows, np.float32), matrix)
    return products.reshape(len(rows), matrix.shape[1])
