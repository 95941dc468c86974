"""Kaldi's MFCC and mel filterbanks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.features.arrays import Array, floored_log, library, like, row_products, side_by_side
from kjuicer.features.extractor import FULL_SCALE, too_short
from kjuicer.features.framing import FramedExtractor, overhang
from kjuicer.features.noise import noise
from kjuicer.features.resample import resample_tensor
from kjuicer.options import option

if TYPE_CHECKING:
    from torch import Tensor

LEAST_POWER = float(np.finfo(np.float32).eps)
KEPT_TABLES = 128  # Enough for all the warp factors of a corpus.
_MOST_WEIGHTS = 1 << 26
_LARGEST_FACTOR = 1e6  # Far below what would overflow.

# Functions of an angle that goes once around the circle, and of --blackman-coeff.
_WINDOWS: dict[str, Callable[[NDArray, float], NDArray]] = {
    "povey": lambda angle, _: (0.5 - 0.5 * np.cos(angle)) ** 0.85,
    "hamming": lambda angle, _: 0.54 - 0.46 * np.cos(angle),
    "hanning": lambda angle, _: 0.5 - 0.5 * np.cos(angle),
    "rectangular": lambda angle, _: np.ones_like(angle),
    "sine": lambda angle, _: np.sin(angle / 2),
    "blackman": lambda angle, c: c - 0.5 * np.cos(angle) + (0.5 - c) * np.cos(2 * angle),
}


def _mel(frequency: Any) -> Any:
    return 1127 * np.log1p(frequency / 700)


def hertz(mel: NDArray) -> NDArray:
    return 700 * np.expm1(mel / 1127)


@dataclass(frozen=True, kw_only=True)
class MelExtractor(FramedExtractor):
    """Features that begin with mel filters on each frame's spectrum. A kind adds `from_filters`."""

    frame_length: float = option(25.0, "Milliseconds in a frame.", above=0, maximum=1000)
    preemphasis_coefficient: float = option(0.97, "Pre-emphasis.", minimum=0, maximum=1)
    remove_dc_offset: bool = option(True, "Subtract each frame's mean.")
    window_type: str = option("povey", "The window.", choices=tuple(_WINDOWS))
    blackman_coeff: float = option(0.42, "The constant of the Blackman window.")
    round_to_power_of_two: bool = option(True, "Pad each frame to a power of two for the FFT.")
    snip_edges: bool = option(True, "Keep only whole frames. If false, reflect the audio's ends.")
    max_feature_vectors: int = option(-1, "No effect: it limits Kaldi's online extraction.")
    num_mel_bins: int = option(23, "Number of mel filters.", minimum=3, maximum=4096)
    low_freq: float = option(20.0, "The lowest frequency of the filters.", minimum=0)
    high_freq: float = option(0.0, "The highest frequency. If not above 0, relative to Nyquist.")
    vtln_warp: float = option(1.0, "VTLN divides frequencies by this.")
    vtln_low: float = option(100.0, "Below this frequency, VTLN's warp tapers off.")
    vtln_high: float = option(-500.0, "Above this, likewise. If negative, relative to Nyquist.")
    debug_mel: bool = option(False, "No effect: in Kaldi it only prints the filters.")
    energy_floor: float = option(0.0, "The least energy.", minimum=0)
    raw_energy: bool = option(True, "Take the energy before pre-emphasis and the window.")
    htk_compat: bool = option(False, "Put the energy or C0 last, and scale C0 as HTK does.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window_size < 2 or self.shift < 1:
            raise KjuicerError("--frame-length and --frame-shift are too short: give milliseconds")
        if self.fft_size % 2:
            raise KjuicerError(
                f"a frame has {self.fft_size} samples; it needs --round-to-power-of-two=true"
            )
        if abs(self.blackman_coeff) > _LARGEST_FACTOR:
            raise KjuicerError("--blackman-coeff is far too large; it is usually 0.42")
        edges, points = self.filter_edges(), self._points()
        below = np.searchsorted(points, edges[2:] - 1e-3)
        if np.any(below <= np.searchsorted(points, edges[:-2] + 1e-3)):
            raise KjuicerError(f"--num-mel-bins={self.num_mel_bins} leaves empty filters; lower it")
        if len(points) * self.num_mel_bins > _MOST_WEIGHTS:
            raise KjuicerError("the filters are too large; lower --num-mel-bins or --frame-length")

    def _samples_in(self, milliseconds: float) -> int:
        """Kaldi holds the option in single precision, and rounds the product down."""
        return int(self.sample_frequency * 0.001 * float(np.float32(milliseconds)))

    @property
    def window_size(self) -> int:
        return self._samples_in(self.frame_length)

    @property
    def shift(self) -> int:
        return self._samples_in(self.frame_shift)

    @property
    def fft_size(self) -> int:
        size = self.window_size
        return 1 << (size - 1).bit_length() if self.round_to_power_of_two else size

    def frame_count(self, samples: int) -> int:
        if self.snip_edges:
            return max(0, 1 + (samples - self.window_size) // self.shift)
        return (samples + self.shift // 2) // self.shift

    def window_starts(self, frames: NDArray[np.int64]) -> NDArray[np.int64]:
        first = 0 if self.snip_edges else self.shift // 2 - self.window_size // 2
        return first + frames * self.shift

    def _points(self) -> NDArray:
        """The frequencies of the FFT below Nyquist, in mel."""
        return _mel(np.arange(self.fft_size // 2) * self.sample_frequency / self.fft_size)

    def filter_edges(self) -> NDArray:
        """In mel. Filter i rises from edge i to edge i + 1, and falls to edge i + 2."""
        nyquist, low = self.sample_frequency / 2, self.low_freq
        high = self.high_freq if self.high_freq > 0 else nyquist + self.high_freq
        if not low < high <= nyquist:
            raise KjuicerError(f"--low-freq and --high-freq must rise within 0 to {nyquist:g} Hz")
        edges = np.linspace(_mel(low), _mel(high), self.num_mel_bins + 2)
        if (warp := self.vtln_warp) == 1:
            return edges
        if warp <= 0:
            raise KjuicerError(f"--vtln-warp must be above 0, not {warp:g}")
        # VTLN is a line of three pieces. The outer two keep the band's ends where they are.
        lower = self.vtln_low * max(1, warp)
        upper = (self.vtln_high + (nyquist if self.vtln_high < 0 else 0)) * min(1, warp)
        if not (low < self.vtln_low and lower < upper < high * min(1, warp)):
            raise KjuicerError(
                f"for --vtln-warp={warp:g}, --vtln-low and --vtln-high must rise, well apart, "
                f"strictly within the filters' {low:g} to {high:g} Hz"
            )
        knots = [low, lower, upper, high], [low, lower / warp, upper / warp, high]
        return _mel(np.interp(hertz(edges), *knots))

    def window(self) -> NDArray[np.float32]:
        angles = np.linspace(0, 2 * np.pi, self.window_size)
        return _WINDOWS[self.window_type](angles, self.blackman_coeff).astype(np.float32)

    def filters(self) -> NDArray[np.float32]:
        """[points of the FFT below Nyquist, filters]."""
        edges, points = self.filter_edges(), self._points()[:, None]
        rising = (points - edges[:-2]) / np.diff(edges)[:-1]
        falling = (edges[2:] - points) / np.diff(edges)[1:]
        return np.minimum(rising, falling).clip(0, None).astype(np.float32)

    @property
    def filters_power(self) -> bool:
        """Whether the filters take the power spectrum, and not the magnitude."""
        return True

    def from_filters(self, outputs: Array, energy: Array) -> Array:
        """[frames, dim], from the filters' outputs and each frame's sum of squares."""
        raise NotImplementedError

    def log_energy(self, energy: Array) -> Array:
        return floored_log(energy, max(self.energy_floor, LEAST_POWER))

    def with_first(self, first: Array, rest: Array) -> Array:
        """Join the energy or C0 to the other values, in Kaldi's order or HTK's."""
        return side_by_side([rest, first] if self.htk_compat else [first, rest])

    def frames_at(self, signal: NDArray[np.float32], starts: NDArray[np.int64]) -> NDArray:
        if (native := _tables(self).native) is None:
            return self._from_windows(sliding_window_view(signal, self.window_size)[starts])
        rows = native.analyze(signal, starts).reshape(len(starts), -1)
        return self.from_filters(rows[:, :-1], rows[:, -1])

    def _from_windows(self, frames: Array) -> Array:
        """What the core's Filterbank does, for tensors and for FFTs of other sizes."""
        tables = _tables(self)
        if self.remove_dc_offset:
            frames = frames - frames.mean(1)[:, None]
        previous = side_by_side([frames[:, 0], frames[:, :-1]])
        shaped = (frames - self.preemphasis_coefficient * previous) * like(frames, tables.window)
        energy = ((frames if self.raw_energy else shaped) ** 2).sum(1)
        spectra = library(frames).fft.rfft(shaped, self.fft_size)[:, :-1]
        spectra = spectra.real**2 + spectra.imag**2 if self.filters_power else abs(spectra)
        return self.from_filters(row_products(spectra, tables.filters), energy)

    def batch(self, signals: Sequence["Tensor"], rate: int) -> list["Tensor"]:
        """All frames are computed together on the signals' device, and are differentiable."""
        import torch

        self.check_rate(rate)
        windows = [self._tensor_windows(signal, rate) for signal in signals]
        if not windows:
            return []
        return list(self._from_windows(torch.cat(windows)).split([len(w) for w in windows]))

    def _tensor_windows(self, samples: "Tensor", rate: int) -> "Tensor":
        import torch

        signal = samples.to(torch.promote_types(samples.dtype, torch.float32))
        signal = resample_tensor(signal, rate, round(self.sample_frequency)) * float(FULL_SCALE)
        if (count := self.frame_count(len(signal))) == 0:
            raise too_short(len(samples), rate)
        if self.dither:
            signal = signal + self.dither * like(signal, noise(0, len(signal)))
        starts = self.window_starts(np.array([0, count - 1]))
        before, after = overhang(starts, self.window_size, len(signal))
        if before or after:
            reflected = np.pad(np.arange(len(signal)), (before, after), "symmetric")
            signal = signal[torch.from_numpy(reflected).to(signal.device)]
        return signal[int(starts[0]) + before :].unfold(0, self.window_size, self.shift)[:count]


@dataclass(frozen=True)
class _Tables:
    window: NDArray[np.float32]
    filters: NDArray[np.float32]
    native: _core.Filterbank | None  # Its FFT is for powers of two.


@lru_cache(KEPT_TABLES)
def _tables(options: MelExtractor) -> _Tables:
    window, filters = options.window(), options.filters()
    if options.fft_size.bit_count() != 1:
        return _Tables(window, filters, None)
    native = _core.Filterbank(
        window,
        np.ascontiguousarray(filters.T),
        bool(options.remove_dc_offset),
        options.preemphasis_coefficient,
        bool(options.raw_energy),
        bool(options.filters_power),
    )
    return _Tables(window, filters, native)


def lifter_gains(count: int, lifter: float) -> NDArray:
    """The factor on each cepstrum, from C0 on."""
    return 1 + lifter / 2 * np.sin(np.pi * np.arange(count) / lifter) if lifter else np.ones(count)


@lru_cache(KEPT_TABLES)
def cosine_transform(bins: int, count: int, lifter: float) -> NDArray[np.float32]:
    """[bins, count]: from the logs of the filters' outputs to liftered cepstra."""
    orders = np.arange(count)
    scales = np.sqrt(np.where(orders, 2, 1) / bins) * lifter_gains(count, lifter)
    cosines = np.cos(np.pi / bins * np.outer(np.arange(bins) + 0.5, orders))
    return (scales * cosines).astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class Mfcc(MelExtractor):
    kind: ClassVar[str] = "mfcc"

    num_ceps: int = option(13, "Number of cepstra, with C0.", minimum=1)
    use_energy: bool = option(True, "Use the energy in place of C0.")
    cepstral_lifter: float = option(22.0, "Scales the cepstra. 0 turns it off.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.num_mel_bins:
            raise KjuicerError(f"--num-ceps must be at most --num-mel-bins, {self.num_mel_bins}")
        lifter = abs(self.cepstral_lifter)
        if lifter and not 1 / _LARGEST_FACTOR <= lifter <= _LARGEST_FACTOR:
            raise KjuicerError("--cepstral-lifter is far too large or small; it is usually 22 or 0")

    @property
    def dim(self) -> int:
        return self.num_ceps

    def from_filters(self, outputs: Array, energy: Array) -> Array:
        cosines = cosine_transform(self.num_mel_bins, self.num_ceps, self.cepstral_lifter)
        cepstra = row_products(floored_log(outputs, LEAST_POWER), cosines)
        if self.use_energy:
            return self.with_first(self.log_energy(energy), cepstra[:, 1:])
        if self.htk_compat:
            return self.with_first(cepstra[:, 0] * math.sqrt(2), cepstra[:, 1:])
        return cepstra


@dataclass(frozen=True, kw_only=True)
class Fbank(MelExtractor):
    kind: ClassVar[str] = "fbank"

    use_energy: bool = option(False, "Add the energy as one more dimension.")
    use_log_fbank: bool = option(True, "Take the log of each filter's output.")
    use_power: bool = option(True, "Filter the power spectrum. If false, the magnitude.")

    @property
    def dim(self) -> int:
        return self.num_mel_bins + (1 if self.use_energy else 0)

    @property
    def filters_power(self) -> bool:
        return self.use_power

    def from_filters(self, outputs: Array, energy: Array) -> Array:
        if self.use_log_fbank:
            outputs = floored_log(outputs, LEAST_POWER)
        return self.with_first(self.log_energy(energy), outputs) if self.use_energy else outputs
