"""MFCC from windows of one or more fixed lengths: what variable-scale analysis is compared with.

All these kinds have the frames of Kaldi's --snip-edges=false, whatever their windows, so that one
alignment serves them all.
"""

import dataclasses
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.features.arrays import floored_log, row_products
from kjuicer.features.framing import FramedExtractor
from kjuicer.features.mel import LEAST_POWER, Mfcc, cosine_transform
from kjuicer.features.noise import dithered
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class WindowedMfcc(FramedExtractor):
    """Kaldi's MFCC with C0 and a Hamming window, in steps that a kind can put together."""

    frame_shift: float = option(12.5, "Milliseconds between frames.", above=0, maximum=1000)
    preemphasis_coefficient: float = option(Mfcc.preemphasis_coefficient, "Pre-emphasis.")
    num_mel_bins: int = option(Mfcc.num_mel_bins, "Number of mel filters.")
    low_freq: float = option(Mfcc.low_freq, "The lowest frequency of the filters.")
    high_freq: float = option(Mfcc.high_freq, "The highest. If not above 0, relative to Nyquist.")
    num_ceps: int = option(Mfcc.num_ceps, "Number of cepstra, with C0.")
    cepstral_lifter: float = option(Mfcc.cepstral_lifter, "Scales the cepstra. 0 turns it off.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.sizes) < 2 or self.shift < 1:
            raise KjuicerError("a window or the frame shift is too short: give milliseconds")
        shared = {f.name: getattr(self, f.name) for f in dataclasses.fields(WindowedMfcc)}
        Mfcc(**shared, frame_length=1000 * min(self.sizes) / self.sample_frequency)  # It checks.

    @property
    def sizes(self) -> list[int]:
        """The lengths of the windows, in samples."""
        raise NotImplementedError

    @property
    def reach(self) -> int:
        """No frame reads further from its center than this."""
        return max(self.sizes)

    @property
    def shift(self) -> int:
        return self.samples_in(self.frame_shift)

    def samples_in(self, milliseconds: float) -> int:
        return round(self.sample_frequency * milliseconds / 1000)

    @property
    def window_size(self) -> int:
        return 2 * self.reach

    def frame_count(self, samples: int) -> int:
        return max(1, int(samples / self._exact_shift + 0.5))

    def window_starts(self, frames: NDArray[np.int64]) -> NDArray[np.int64]:
        """Center t is half a shift after t shifts. It is not rounded before then, so it cannot
        drift."""
        return ((frames + 0.5) * self._exact_shift).astype(np.int64) - self.reach

    @property
    def _exact_shift(self) -> float:
        return self.sample_frequency * self.frame_shift / 1000

    def frames_at(self, signal: NDArray[np.float32], starts: NDArray[np.int64]) -> NDArray:
        return self.frames_around(signal, starts + self.reach)

    def frames_around(self, signal: NDArray, centers: NDArray) -> NDArray:
        raise NotImplementedError

    def prepared(self, samples: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray]:
        """The dithered signal with its ends reflected, and each frame's center in it."""
        signal = dithered(samples.astype(np.float32, copy=False), self.dither)
        margin = self.shift + self.reach
        centers = self.window_starts(np.arange(self.frame_count(len(samples)))) + self.reach
        return np.pad(signal, margin, "symmetric"), centers + margin

    def power(self, signal: NDArray, starts: NDArray, size: int, longest: int) -> NDArray:
        """The power spectra of windows of `size`, on the frequencies of a window of `longest`."""
        frames = sliding_window_view(signal, size)[starts]
        frames -= frames.mean(axis=1, keepdims=True)
        frames[:, 1:] -= self.preemphasis_coefficient * frames[:, :-1]
        frames[:, 0] *= 1 - self.preemphasis_coefficient
        spectra = np.fft.rfft(frames * hamming(size), 1 << (longest - 1).bit_length())
        return np.square(spectra.real) + np.square(spectra.imag)

    def cepstra(self, power: NDArray) -> NDArray:
        logs = floored_log(row_products(power, _filters(self, power.shape[1])), LEAST_POWER)
        cosines = cosine_transform(self.num_mel_bins, self.num_ceps, self.cepstral_lifter)
        return row_products(logs, cosines)


@lru_cache(256)
def hamming(size: int) -> NDArray[np.float32]:
    return np.hamming(size).astype(np.float32)


@lru_cache(16)
def _filters(options: WindowedMfcc, num_points: int) -> NDArray[np.float32]:
    """The mel filters, [points, bins]."""
    nyquist, bins = options.sample_frequency / 2, options.num_mel_bins
    high = options.high_freq if options.high_freq > 0 else nyquist + options.high_freq
    mels = np.log1p(np.linspace(0, nyquist, num_points) / 700)
    first, last = np.log1p([options.low_freq / 700, high / 700])
    edges, spacing = np.linspace(first, last, bins + 2, retstep=True)
    return np.maximum(1 - np.abs(mels[:, None] - edges[1:-1]) / spacing, 0).astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class Concatenated(WindowedMfcc):
    """The MFCC of each window, side by side."""

    kind: ClassVar[str] = "mfcc-concatenated"

    windows: str = option("20,50", "Milliseconds in each window.")

    @property
    def sizes(self) -> list[int]:
        try:
            lengths = [float(word) for word in self.windows.split(",")]
        except ValueError:
            lengths = []
        if not lengths or " " in self.windows or not all(0 < ms <= 1000 for ms in lengths):
            raise KjuicerError(f"--windows must be milliseconds like 20,50, not '{self.windows}'")
        return [self.samples_in(length) for length in lengths]

    def frames_around(self, signal: NDArray, centers: NDArray) -> NDArray:
        spectra = (self.power(signal, centers - size // 2, size, size) for size in self.sizes)
        return np.hstack([self.cepstra(power) for power in spectra])


@dataclass(frozen=True, kw_only=True)
class Mfcc20(Concatenated):
    kind: ClassVar[str] = "mfcc-20ms"

    windows: str = option("20", "Milliseconds in the window.", choices=["20"])


@dataclass(frozen=True, kw_only=True)
class Mfcc50(Concatenated):
    kind: ClassVar[str] = "mfcc-50ms"

    windows: str = option("50", "Milliseconds in the window.", choices=["50"])


@dataclass(frozen=True, kw_only=True)
class MinCrossEntropy(Concatenated):
    """The MFCC of the geometric mean of the windows' power spectra."""

    kind: ClassVar[str] = "min-cross-entropy"

    windows: str = option("20,30,40,50", "Milliseconds in each window.")

    def frames_around(self, signal: NDArray, centers: NDArray) -> NDArray:
        sizes = self.sizes
        spectra = (self.power(signal, centers - size // 2, size, max(sizes)) for size in sizes)
        logs = sum(floored_log(power, LEAST_POWER) for power in spectra)
        return self.cepstra(np.exp(logs / len(sizes)))
