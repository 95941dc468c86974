"""Changing the sampling rate with a windowed sinc filter, the one that Kaldi uses."""

import math

import numpy as np
from numpy.typing import NDArray

_ZEROS = 6  # Zero crossings of the sinc on each side.
_CUTOFF = 0.99  # As a share of the lower Nyquist frequency.


def resample(samples: NDArray[np.float32], rate: int, new_rate: int) -> NDArray[np.float32]:
    if rate == new_rate:
        return samples
    common = math.gcd(rate, new_rate)
    period, new_period = rate // common, new_rate // common
    cutoff = _CUTOFF * min(rate, new_rate) / 2 / rate  # In cycles a sample.
    width = _ZEROS / (2 * cutoff)
    reach = math.ceil(width)
    padded = np.pad(samples, (reach, reach + 1))
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1)
    result = np.empty(-(-len(samples) * new_period // period), np.float32)
    # Outputs a period apart fall at the same place between inputs, so they share their weights.
    for phase in range(min(new_period, len(result))):
        centre, remainder = divmod(phase * period, new_period)
        distance = np.arange(-reach, reach + 1) - remainder / new_period
        taper = np.cos(np.pi / 2 * np.minimum(np.abs(distance) / width, 1)) ** 2
        weights = (2 * cutoff * np.sinc(2 * cutoff * distance) * taper).astype(np.float32)
        outputs = result[phase::new_period]
        outputs[:] = np.einsum("ij,j->i", windows[centre::period][: len(outputs)], weights)
    return result
