"""HTK's MFCC and filterbanks, as chapter 5 of Young et al.'s The HTK Book defines them."""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.features.extractor import Extractor
from kjuicer.interop.htk.parameter_files import ParameterKind
from kjuicer.interop.htk.text import read_config
from kjuicer.io.text import Line
from kjuicer.options import option, with_settings

COMPUTED_BASES = ("MFCC", "FBANK", "MELSPEC")
_BLOCK_SAMPLES = 1 << 20
_LOG_ZERO = -1e10
_MAX_FFT = 1 << 15

# The field for each of HTK's settings that has the same unit, and for those in 100 ns.
_FIELDS = {
    "PREEMCOEF": "preemphasis_coefficient",
    "ZMEANSOURCE": "remove_dc_offset",
    "ADDDITHER": "dither",
    "USEHAMMING": "use_hamming",
    "USEPOWER": "use_power",
    "DOUBLEFFT": "double_fft",
    "NUMCHANS": "num_mel_bins",
    "LOFREQ": "low_freq",
    "HIFREQ": "high_freq",
    "NUMCEPS": "num_ceps",
    "CEPLIFTER": "cepstral_lifter",
    "CEPSCALE": "cepstral_scale",
    "RAWENERGY": "raw_energy",
    "ENORMALISE": "normalize_energy",
    "ESCALE": "energy_scale",
    "SILFLOOR": "silence_floor",
}
_DERIVATIVES = {
    "DELTAWINDOW": "delta_window",
    "ACCWINDOW": "acc_window",
    "THIRDWINDOW": "third_window",
    "SIMPLEDIFFS": "simple_diffs",
}
_TIMES = {"TARGETRATE": "frame_shift", "WINDOWSIZE": "frame_length"}
# These would change the features, unless they are off.
_UNSUPPORTED = (
    *("WARPFREQ", "V1COMPAT", "USESILDET", "HIGHDIFF", "MATTRANFN", "SIDEXFORMMASK"),
    *("CMEANDIR", "CMEANMASK", "VARSCALEDIR", "VARSCALEMASK", "VARSCALEFN"),
)


def _mel(frequency: Any) -> Any:
    return 1127 * np.log1p(frequency / 700)


@dataclass(frozen=True, kw_only=True)
class HtkFeatures(Extractor):
    """The defaults are HTK's. The features come with their derivatives."""

    kind: ClassVar[str] = "htk"

    target_kind: str = option("MFCC_D_A_0", "MFCC, FBANK or MELSPEC, with HTK's qualifiers.")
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
        if "0" in kind and kind.base != "MFCC":
            raise KjuicerError(f"{kind} is not a valid kind: only cepstra have a C0")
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
    def dim(self) -> int:
        kind = self.target
        statics = self.num_ceps if kind.base == "MFCC" else self.num_mel_bins
        return (statics + ("0" in kind) + ("E" in kind)) * (kind.order + 1) - ("N" in kind)

    def _samples(self, milliseconds: float) -> int:
        return int(milliseconds * self.sample_frequency / 1000 + 1e-6)

    @cached_property
    def _filters(self) -> NDArray[np.float64]:
        """[FFT points below Nyquist, filters]. HTK rounds the sample period down to 100 ns."""
        size = 2 ** (math.ceil(math.log2(self._samples(self.frame_length))) + self.double_fft)
        rate = 1e7 / int(1e7 / self.sample_frequency)
        low, high = max(self.low_freq, 0), rate / 2 if self.high_freq < 0 else self.high_freq
        points = np.arange(size // 2)
        edges = np.linspace(_mel(low), _mel(high), self.num_mel_bins + 2)
        distances = np.abs(_mel(points * rate / size)[:, None] - edges[1:-1])
        in_band = (points >= int(low * size / rate + 1.5)) & (
            points < int(high * size / rate + 0.5)
        )
        return np.maximum(1 - distances / (edges[1] - edges[0]), 0) * in_band[:, None]

    @cached_property
    def _cosines(self) -> NDArray[np.float64]:
        """[filters, cepstra], with the lifter. C0 comes last."""
        orders = np.array([*range(1, self.num_ceps + 1), *[0] * ("0" in self.target)])
        count, lifter = self.num_mel_bins, self.cepstral_lifter
        gains = 1 + lifter / 2 * np.sin(np.pi * orders / max(lifter, 1))
        angles = np.outer(np.arange(count) + 0.5, orders) * np.pi / count
        return np.cos(angles) * gains * math.sqrt(2 / count) * self.cepstral_scale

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
        if kind.base != "MELSPEC":
            values = np.log(np.maximum(values, 1))
        if kind.base == "MFCC":
            values = values @ self._cosines
        if "E" not in kind:
            return values
        energy = np.square(frames if self.raw_energy else shaped).sum(axis=1)
        logs = np.log(energy, out=np.full_like(energy, _LOG_ZERO), where=energy > 0)
        return np.column_stack([values, logs])

    def compute(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        size, signal = self._samples(self.frame_length), samples.astype(np.float64)
        if len(samples) < size:
            return np.zeros((0, self.dim), np.float32)
        if self.dither:
            generator = np.random.default_rng(zlib.crc32(samples.tobytes()))
            signal += self.dither * generator.uniform(-1, 1, len(signal))
        frames = np.lib.stride_tricks.sliding_window_view(signal, size)
        frames, step = frames[:: self._samples(self.frame_shift)], _BLOCK_SAMPLES // size
        blocks = (frames[first : first + step] for first in range(0, len(frames), step))
        values = np.concatenate([self._statics(block) for block in blocks])
        if "E" in self.target and self.normalize_energy:
            below_peak = values[:, -1].max() - values[:, -1]
            deepest = self.silence_floor * math.log(10) / 10
            values[:, -1] = 1 - self.energy_scale * np.minimum(below_peak, deepest)
        return self.convert(values, self.target.without("DATZN"), self.target)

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
        if "Z" in target and len(values):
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


def _check_qualifiers(kind: ParameterKind) -> None:
    for qualifier, needed in (("A", "D"), ("T", "A"), ("N", "D"), ("N", "E0")):
        if qualifier in kind and not kind.qualifiers & set(needed):
            raise KjuicerError(f"{kind} is not a valid kind: _{qualifier} needs _{needed[0]}")


def _is_off(name: str, line: Line) -> bool:
    if name == "WARPFREQ":
        return line.to_float(line.text) == 1
    return line.text.upper() in ("", "F", "FALSE")


def _settings(config: dict[str, Line], names: dict[str, str]) -> dict[str, str | None]:
    """Each value is checked alone first, so that a fault is named with its line."""
    settings: dict[str, str | None] = {}
    for name, line in config.items():
        if field := names.get(name):
            settings[field] = line.text.removesuffix(".0")
            with located(f"{line.place}: {name}"):
                with_settings(HtkFeatures(sample_frequency=192000), {field: settings[field]})
    return settings


def _checked_config(path: Path) -> dict[str, Line]:
    config = read_config(path)
    for name in _UNSUPPORTED:
        if name in config and not _is_off(name, config[name]):
            raise config[name].error(
                f"{name} is not supported; let HCopy apply it, and give import-htk-data the files"
            )
    return config


def _stated_kind(config: dict[str, Line]) -> ParameterKind | None:
    if (line := config.get("TARGETKIND")) is None:
        return None
    with located(line.place):
        return ParameterKind.parse(line.text).without("CK")


def read_conversion(path: Path) -> tuple[HtkFeatures, ParameterKind | None]:
    """What a config says about loading feature files: their derivatives, and the target kind."""
    config = _checked_config(path)
    return with_settings(HtkFeatures(), _settings(config, _DERIVATIVES)), _stated_kind(config)


def read_htk_config(path: Path, kind: ParameterKind | None = None) -> HtkFeatures:
    """The features of an HCopy config. A model's `kind` takes the place of its TARGETKIND."""
    config = _checked_config(path)
    stated = _stated_kind(config)
    if kind and stated and kind.base != stated.base:
        raise config["TARGETKIND"].error(f"this is {stated}, but the models are for {kind}")
    if not (kind or stated):
        raise KjuicerError(f"{path}: TARGETKIND is not set; add a line like TARGETKIND = MFCC_0")
    settings = _settings(config, _FIELDS | _DERIVATIVES) | {"target_kind": str(kind or stated)}
    for name, line in config.items():
        if name in _TIMES:
            settings[_TIMES[name]] = str(line.to_float(line.text) / 1e4)
        elif name == "SOURCERATE" and (period := line.to_float(line.text)):
            settings["sample_frequency"] = f"{1e7 / period:.0f}"
    with located(path):
        return with_settings(HtkFeatures(), settings)
