"""Changing the sampling rate with a windowed sinc filter, the one that Kaldi uses."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import UtteranceError

if TYPE_CHECKING:
    from torch import Tensor

_ZEROS = 6  # Zero crossings of the sinc on each side.
_CUTOFF = 0.99  # As a share of the lower Nyquist frequency.
_MOST_WEIGHTS = 1 << 24
_TAP_GROUP = 4  # The core takes this many taps at a time.


def windowed_sinc(distance: NDArray, cutoff: float, zeros: int) -> NDArray[np.float32]:
    """A low-pass filter's weights at distances in samples. `cutoff` is in cycles a sample."""
    crossings = 2 * cutoff * distance
    taper = np.where(np.abs(crossings) < zeros, np.cos(np.pi / 2 * crossings / zeros) ** 2, 0)
    return (2 * cutoff * np.sinc(crossings) * taper).astype(np.float32)


@dataclass(frozen=True)
class _Filter:
    """`period` inputs give `phases` outputs. Outputs that far apart fall at the same place between
    inputs, so they share a row of `weights`."""

    period: int
    phases: int
    width: float  # Inputs on each side of an output that count.
    weights: NDArray[np.float32]  # [phases, taps]

    def first_input(self, output: int) -> int:
        return output * self.period // self.phases - math.floor(self.width)

    def outputs(self, inputs: int, is_last: bool) -> int:
        """How many outputs so many inputs give. More may follow unless `is_last`."""
        waiting = 0 if is_last else math.floor(self.width * self.phases)
        return max(0, math.ceil((inputs * self.phases - waiting) / self.period))

    def apply(self, signal: NDArray[np.float32], start: int, outputs: range) -> NDArray[np.float32]:
        """`start` is where in `signal` the first output has its first input."""
        phase = outputs.start % self.phases
        return _core.polyphase_filter(signal, self.weights, self.period, phase, start, len(outputs))


@lru_cache(16)
def _filter(rate: int, new_rate: int, cutoff: float | None, zeros: int) -> _Filter:
    if rate < 1:
        raise UtteranceError(f"the audio's rate must be above 0, not {rate}")
    common = math.gcd(rate, new_rate)
    period, phases = rate // common, new_rate // common
    cycles = (cutoff or _CUTOFF * min(rate, new_rate) / 2) / rate
    width = zeros / (2 * cycles)
    taps = math.ceil((2 * math.floor(width) + 2) / _TAP_GROUP) * _TAP_GROUP
    if phases * taps > _MOST_WEIGHTS:
        raise UtteranceError(
            f"the filter from {rate} to {new_rate} Hz is too large; use a common sampling rate"
        )
    fractions = np.arange(phases) * period % phases / phases
    distance = np.arange(taps) - math.floor(width) - fractions[:, None]
    return _Filter(period, phases, width, windowed_sinc(distance, cycles, zeros))


class Resampler:
    """A stream of samples at `new_rate`. Silence is taken to lie beyond both ends.

    `cutoff` is in Hz, and by default just under the lower Nyquist frequency.
    """

    def __init__(
        self, rate: int, new_rate: int, cutoff: float | None = None, zeros: int = _ZEROS
    ) -> None:
        self._filter = _filter(int(rate), int(new_rate), cutoff, zeros)
        self._inputs = self._outputs = 0
        # The inputs from the next output's first on.
        self._held = np.zeros(-self._filter.first_input(0), np.float32)

    def accept(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        return self._advance(samples, is_last=False)

    def finish(self) -> NDArray[np.float32]:
        return self._advance(self._held[:0], is_last=True)

    def _advance(self, samples: NDArray[np.float32], is_last: bool) -> NDArray[np.float32]:
        design, first = self._filter, self._outputs
        self._inputs += len(samples)
        self._outputs = design.outputs(self._inputs, is_last)
        signal = np.concatenate([self._held, samples], dtype=np.float32)
        self._held = signal[design.first_input(self._outputs) - design.first_input(first) :].copy()
        return design.apply(signal, 0, range(first, self._outputs))


def resample(samples: NDArray[np.float32], rate: int, new_rate: int) -> NDArray[np.float32]:
    if rate == new_rate:
        return samples
    design = _filter(int(rate), int(new_rate), None, _ZEROS)
    outputs = range(design.outputs(len(samples), is_last=True))
    return design.apply(np.ascontiguousarray(samples, np.float32), design.first_input(0), outputs)


def resample_tensor(samples: "Tensor", rate: int, new_rate: int) -> "Tensor":
    """`resample` for a tensor [samples], on its device."""
    import torch

    if rate == new_rate:
        return samples
    design = _filter(int(rate), int(new_rate), None, _ZEROS)
    weights, lead = samples.new_tensor(design.weights), -design.first_input(0)
    taps = weights.shape[1]
    windows = torch.nn.functional.pad(samples, (lead, taps)).unfold(0, taps, 1)
    outputs = torch.arange(design.outputs(len(samples), True), device=samples.device)
    parts = []
    for block in outputs.split(_MOST_WEIGHTS // taps):
        starts = torch.div(block * design.period, design.phases, rounding_mode="floor")
        parts.append((windows[starts] * weights[block % design.phases]).sum(dim=1))
    return torch.cat(parts)
