"""HTK's MFCC, PLP and filterbanks, as chapter 5 of Young et al.'s The HTK Book defines them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.noise import noise
from kjuicer.features.streams import Blockwise, Stream
from kjuicer.interop.htk.parameter_files import ParameterKind
from kjuicer.interop.htk.plp import plp_cepstra
from kjuicer.interop.htk.waveform import TICKS
from kjuicer.options import option

COMPUTED_BASES = ("MFCC", "PLP", "FBANK", "MELSPEC")
_CEPSTRAL_BASES = ("MFCC", "PLP")
_BLOCK_SAMPLES = 1 << 20
_STREAM_FRAMES = 10
_LOG_ZERO = -1e10
_MAX_FFT = 1 << 15


def _mel(frequency: Any) -> Any:
    return 1127 * np.log1p(frequency / 700)


def _hertz(mel: Any) -> Any:
    return 700 * np.expm1(mel / 1127)


def whole_samples(milliseconds: float, rate: float) -> int:
    return int(milliseconds * rate / 1000 + 1e-6)


@dataclass(frozen=True, kw_only=True)
class HtkFeatures(Extractor):
    """The defaults are HTK's. The features come with their derivatives."""

    kind: ClassVar[str] = "htk"

    target_kind: str = option("MFCC_D_A_0", "MFCC, PLP, FBANK or MELSPEC, with HTK's qualifiers.")
    sample_period: int = option(
        0, "The period in 100 ns that places the filters. If 0, the rate's.", minimum=0
    )
    frame_length: float = option(25.6, "Milliseconds in a frame.", above=0, maximum=1000)
    dither: float = option(0.0, "The peak of added uniform noise.", minimum=-1e4, maximum=1e4)
    remove_dc_offset: bool = option(False, "Subtract each frame's mean.")
    preemphasis_coefficient: float = option(0.97, "Pre-emphasis.", minimum=0, maximum=1)
    use_hamming: bool = option(True, "Apply a Hamming window.")
    double_fft: bool = option(False, "Pad each frame to twice the next power of two.")
    use_power: bool = option(False, "Filter the power spectrum. If false, the magnitude.")
    num_mel_bins: int = option(20, "Number of mel filters.", minimum=2, maximum=1000)
    low_freq: float = option(-1.0, "The lowest frequency of the filters.", maximum=1e6)
    high_freq: float = option(-1.0, "The highest frequency. If negative, Nyquist.", maximum=1e6)
    lpc_order: int = option(12, "The order of PLP's all-pole filter.", minimum=2, maximum=1000)
    compress_factor: float = option(0.33, "PLP's power of loudness.", above=0, maximum=1)
    num_ceps: int = option(12, "Number of cepstra, without C0.", minimum=1, maximum=1000)
    cepstral_lifter: int = option(22, "Scales the cepstra. 0 turns it off.", minimum=0)
    cepstral_scale: float = option(1.0, "A factor on all cepstra.", above=0, maximum=1e6)
    raw_energy: bool = option(True, "Take the energy before pre-emphasis and the window.")
    normalize_energy: bool = option(True, "Make each utterance's highest log energy 1.")
    energy_scale: float = option(0.1, "A factor on normalized energy.", minimum=0, maximum=1e6)
    silence_floor: float = option(50.0, "Normalized energy's range in dB.", minimum=0, maximum=1e6)
    delta_window: int = option(2, "Frames on each side for _D.", minimum=1, maximum=100)
    acc_window: int = option(2, "Frames on each side for _A.", minimum=1, maximum=100)
    third_window: int = option(2, "Frames on each side for _T.", minimum=1, maximum=100)
    simple_diffs: bool = option(False, "Take derivatives from the ends of the window alone.")

    def __post_init__(self) -> None:
        super().__post_init__()
        kind = self.target
        if kind.base not in COMPUTED_BASES or "V" in kind:
            raise KjuicerError(
                f"only {', '.join(COMPUTED_BASES)} can be computed, not {kind}; "
                "make the features with HCopy, and use import-htk-data"
            )
        _check_qualifiers(kind)
        if "0" in kind and kind.base not in _CEPSTRAL_BASES:
            raise KjuicerError(f"{kind} is not a valid kind: only cepstra have a C0")
        if kind.base == "PLP" and not self.num_ceps <= self.lpc_order <= 2 * self.num_mel_bins:
            raise KjuicerError("for PLP, LPCORDER must be from NUMCEPS to twice NUMCHANS")
        if not 2 <= self._samples(self.frame_length) <= _MAX_FFT // 2:
            raise KjuicerError(f"a frame of {self.frame_length:g} ms is too short or too long")
        if self._samples(self.frame_shift) < 1:
            raise KjuicerError(f"a shift of {self.frame_shift:g} ms is less than a sample")
        if max(self.low_freq, 0) >= (
            self.sample_frequency / 2 if self.high_freq < 0 else self.high_freq
        ):
            raise KjuicerError("the filters' lowest frequency must be below their highest")

    @property
    def target(self) -> ParameterKind:
        return ParameterKind.parse(self.target_kind).without("CK")

    @property
    def parameter_kind(self) -> str:
        return str(self.target)

    @property
    def dim(self) -> int:
        kind = self.target
        statics = self.num_ceps if kind.base in _CEPSTRAL_BASES else self.num_mel_bins
        return (statics + ("0" in kind) + ("E" in kind)) * (kind.order + 1) - ("N" in kind)

    def _samples(self, milliseconds: float) -> int:
        return whole_samples(milliseconds, self.sample_frequency)

    def rate_remedy(self, rate: int) -> str | None:
        if super().rate_remedy(rate) is None:
            return None
        direction = "down" if rate > self.sample_frequency else "up"
        return (
            f"but the features are for {self.sample_frequency:g} Hz. If the models were trained at "
            f"{rate} Hz, put SOURCERATE = {TICKS / rate:g} in HTK's config. If not, use the "
            f"conf/htk.conf that import-htk writes, and add --allow-{direction}sample=true to it"
        )

    @property
    def _filter_rate(self) -> float:
        """HTK places its filters by the sample period, rounded down to 100 ns."""
        return TICKS / (self.sample_period or int(TICKS / self.sample_frequency))

    @property
    def _band(self) -> tuple[float, float]:
        high = self._filter_rate / 2 if self.high_freq < 0 else self.high_freq
        return max(self.low_freq, 0), high

    @cached_property
    def _edges(self) -> NDArray[np.float64]:
        """In mels: the band's ends, and between them the filters' centres."""
        low, high = self._band
        return np.linspace(_mel(low), _mel(high), self.num_mel_bins + 2)

    @cached_property
    def _filters(self) -> NDArray[np.float64]:
        """[FFT points below Nyquist, filters]."""
        size = 2 ** (math.ceil(math.log2(self._samples(self.frame_length))) + self.double_fft)
        rate, (low, high), edges = self._filter_rate, self._band, self._edges
        points = np.arange(size // 2)
        distances = np.abs(_mel(points * rate / size)[:, None] - edges[1:-1])
        in_band = (points >= int(low * size / rate + 1.5)) & (
            points < int(high * size / rate + 0.5)
        )
        return np.maximum(1 - distances / (edges[1] - edges[0]), 0) * in_band[:, None]

    def _cepstra(self, energies: NDArray[np.float64]) -> NDArray[np.float64]:
        """From the filters' outputs, with the lifter. C0 comes last."""
        orders = np.array([*range(1, self.num_ceps + 1), *[0] * ("0" in self.target)])
        count, lifter = self.num_mel_bins, self.cepstral_lifter
        gains = (1 + lifter / 2 * np.sin(np.pi * orders / max(lifter, 1))) * self.cepstral_scale
        if self.target.base == "PLP":
            centres = _hertz(self._edges[1:-1])
            cepstra = plp_cepstra(energies, centres, self.lpc_order, self.compress_factor)
            return cepstra[:, orders] * gains
        cosines = np.cos(np.outer(np.arange(count) + 0.5, orders) * np.pi / count)
        return np.log(np.maximum(energies, 1)) @ (cosines * gains * math.sqrt(2 / count))

    def _statics(self, frames: NDArray[np.float64]) -> NDArray[np.float64]:
        kind = self.target
        if self.remove_dc_offset:
            frames = frames - frames.mean(axis=1, keepdims=True)
        before = np.concatenate([frames[:, :1], frames[:, :-1]], axis=1)
        shaped = frames - self.preemphasis_coefficient * before
        if self.use_hamming:
            shaped *= np.hamming(frames.shape[1])
        spectrum = np.abs(np.fft.rfft(shaped, 2 * len(self._filters))[:, :-1])
        values = spectrum ** (1 + self.use_power) @ self._filters
        if kind.base in _CEPSTRAL_BASES:
            values = self._cepstra(values)
        elif kind.base == "FBANK":
            values = np.log(np.maximum(values, 1))
        if "E" not in kind:
            return values
        energy = np.square(frames if self.raw_energy else shaped).sum(axis=1)
        logs = np.log(energy, out=np.full_like(energy, _LOG_ZERO), where=energy > 0)
        return np.column_stack([values, logs])

    @property
    def framing(self) -> tuple[int, int]:
        """The samples in a frame, and between frames."""
        return self._samples(self.frame_length), self._samples(self.frame_shift)

    def statics(self, samples: NDArray[np.float32], position: int = 0) -> NDArray[np.float64]:
        """The values before normalization and derivatives, for at least a frame of samples.
        `position` is the place of the first in the audio."""
        (size, shift), signal = self.framing, samples.astype(np.float64)
        if self.dither:
            signal += self.dither * noise(position, len(signal), is_uniform=True)
        frames = np.lib.stride_tricks.sliding_window_view(signal, size)[::shift]
        step = _BLOCK_SAMPLES // size
        blocks = (frames[first : first + step] for first in range(0, len(frames), step))
        return np.concatenate([self._statics(block) for block in blocks])

    def normalize(self, statics: NDArray[np.float64], peak: float = -math.inf) -> float:
        """Normalize the energy in place, if it is asked for. `peak` is the highest of any earlier
        frames. Returns the new peak."""
        if "E" in self.target and self.normalize_energy:
            peak = max(peak, statics[:, -1].max())
            deepest = self.silence_floor * math.log(10) / 10
            statics[:, -1] = 1 - self.energy_scale * np.minimum(peak - statics[:, -1], deepest)
        return peak

    def compute(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        if len(samples) < self.framing[0]:
            return np.zeros((0, self.dim), np.float32)
        values = self.statics(samples)
        self.normalize(values)
        return self.convert(values, self.target.without("DATZN"), self.target)

    def compute_stream(self) -> Stream:
        return _HtkStream(self)

    def convert(
        self, values: NDArray, source: ParameterKind, target: ParameterKind
    ) -> NDArray[np.float32]:
        """Add or drop qualifiers, as HTK does when it loads a file. Any base will do."""
        if source == target:
            return values.astype(np.float32)
        _check_qualifiers(target)
        energies = [q for q in "0E" if q in source]
        width, rest = divmod(values.shape[1], source.order + 1)
        if (
            source.base != target.base
            or "N" in source
            or not target.qualifiers & set("0E") <= source.qualifiers
            or ("Z" in source and "Z" not in target)
        ):
            raise KjuicerError(f"features of the kind {source} cannot be made into {target}")
        if rest or width <= len(energies):
            raise KjuicerError(f"{values.shape[1]} values a frame cannot be {source}")
        kept = [True] * (width - len(energies)) + [q in target for q in energies]
        parts = [part[:, kept] for part in np.hsplit(values.astype(float), source.order + 1)]
        for window in (self.delta_window, self.acc_window, self.third_window)[source.order :]:
            if len(parts) <= target.order:
                parts.append(self._derivative(parts[-1], window))
        if "Z" in target and "Z" not in source and len(values):
            cepstra = parts[0][:, : sum(kept) - ("E" in target)]
            cepstra -= cepstra.mean(axis=0)
        if "N" in target:
            parts[0] = parts[0][:, :-1]
        return np.concatenate(parts[: target.order + 1], axis=1).astype(np.float32)

    def _derivative(self, values: NDArray, window: int) -> NDArray:
        """The edges repeat at each order, whereas Kaldi repeats only the static values."""
        times, last = np.arange(len(values)), len(values) - 1
        lags = [window] if self.simple_diffs else range(1, window + 1)
        total = np.zeros_like(values)
        for lag in lags:
            total += lag * (
                values[np.minimum(times + lag, last)] - values[np.maximum(times - lag, 0)]
            )
        return total / (2 * sum(lag * lag for lag in lags))


class _HtkStream:
    """Where a file's features use its mean (_Z) or its peak energy, these use those so far."""

    def __init__(self, options: HtkFeatures) -> None:
        self._options, target = options, options.target
        self._held, self._position = np.zeros(0, np.float32), 0
        self._peak, self._sum, self._count = -math.inf, 0.0, 0
        self._empty = np.zeros((0, options.dim), np.float32)
        windows = (options.delta_window, options.acc_window, options.third_window)
        self._derivatives = Blockwise(
            lambda values: options.convert(values, target.without("DATZN"), target.without("Z")),
            unit=(1, 1),
            margin=sum(windows[: target.order]),
            block=_STREAM_FRAMES,
            empty=self._empty,
        )

    def accept(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        size, shift = self._options.framing
        step, span = _STREAM_FRAMES * shift, (_STREAM_FRAMES - 1) * shift + size
        held, parts = np.concatenate([self._held, samples]), [self._empty]
        while len(held) >= max(step, span):
            parts.append(self._add_frames(held[:span]))
            held, self._position = held[step:], self._position + step
        self._held = held.copy()
        return np.concatenate(parts)

    def finish(self) -> NDArray[np.float32]:
        has_frame = len(self._held) >= self._options.framing[0]
        last = self._add_frames(self._held) if has_frame else self._empty
        return np.concatenate([last, self._without_mean(self._derivatives.finish())])

    def _add_frames(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        statics = self._options.statics(samples, self._position)
        self._peak = self._options.normalize(statics, self._peak)
        cepstra = statics[:, :-1] if "E" in self._options.target else statics
        self._sum, self._count = self._sum + cepstra.sum(axis=0), self._count + len(cepstra)
        return self._without_mean(self._derivatives.accept(statics))

    def _without_mean(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        if "Z" in self._options.target and len(frames):
            frames[:, : np.size(self._sum)] -= self._sum / self._count
        return frames


def _check_qualifiers(kind: ParameterKind) -> None:
    for qualifier, needed in (("A", "D"), ("T", "A"), ("N", "D"), ("N", "E0")):
        if qualifier in kind and not kind.qualifiers & set(needed):
            raise KjuicerError(f"{kind} is not a valid kind: _{qualifier} needs _{needed[0]}")
