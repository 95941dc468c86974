"""The noise of dither, which is the same in every run and however the audio is cut into pieces."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

# The noise repeats after this many values. It is a prime, so that frames fall differently on each
# repetition: at 100 frames a second, no two get the same noise within 43 minutes.
_PERIOD = 262_139


@cache
def _table(seed: int, is_uniform: bool) -> NDArray[np.float32]:
    """NumPy promises that RandomState's values stay the same in all its versions."""
    generator = np.random.RandomState(seed)
    values = generator.uniform(-1, 1, _PERIOD) if is_uniform else generator.standard_normal(_PERIOD)
    return values.astype(np.float32)


def noise(first: int, count: int, seed: int = 0, is_uniform: bool = False) -> NDArray[np.float32]:
    """`count` values of one endless sequence of noise, from position `first`.

    It is standard normal, or uniform between -1 and 1.
    """
    table = _table(seed, is_uniform)
    part = table[first % _PERIOD :][:count]
    if len(part) == count:
        return part
    return np.concatenate([part, np.resize(table, count - len(part))])


def dithered(samples: NDArray[np.float32], level: float, first: int = 0) -> NDArray[np.float32]:
    """Add noise of the deviation `level` to samples that begin at position `first`."""
    if not level:
        return samples
    values = noise(first, len(samples))
    return samples + (values if level == 1 else np.float32(level) * values)  # 1 is the default.
