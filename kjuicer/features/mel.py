"""Kaldi's MFCC and mel filterbanks, computed by kaldi-native-fbank."""

import math
import zlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.options import option

_WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
_CHUNK = 1 << 18  # Samples a call: Ctrl-C is heard between calls.


def _mel(frequency: Any) -> Any:
    return 1127 * np.log1p(frequency / 700)


@dataclass(frozen=True, kw_only=True)
class _MelExtractor(Extractor):
    frame_length: float = option(25.0, "Milliseconds in a frame.", above=0, maximum=1000)
    dither: float = option(
        1.0, "The level of added noise. The same audio gets the same noise.", minimum=0, maximum=1e4
    )
    preemphasis_coefficient: float = option(0.97, "Pre-emphasis.", minimum=0, maximum=1)
    remove_dc_offset: bool = option(True, "Subtract each frame's mean.")
    window_type: str = option("povey", "The window.", choices=_WINDOWS)
    blackman_coeff: float = option(0.42, "The constant of the Blackman window.")
    round_to_power_of_two: bool = option(True, "Pad each frame to a power of two for the FFT.")
    snip_edges: bool = option(True, "Keep only whole frames. If false, reflect the audio's ends.")
    max_feature_vectors: int = option(-1, "No effect: it limits Kaldi's online extraction.")
    num_mel_bins: int = option(23, "Number of mel filters.", minimum=3, maximum=4096)
    low_freq: float = option(20.0, "The lowest frequency of the filters.", minimum=0)
    high_freq: float = option(0.0, "The highest frequency. If not above 0, relative to Nyquist.")
    vtln_low: float = option(100.0, "No effect: there is no VTLN warping.")
    vtln_high: float = option(-500.0, "No effect: there is no VTLN warping.")
    debug_mel: bool = option(False, "No effect.")
    energy_floor: float = option(0.0, "The least energy.", minimum=0)
    raw_energy: bool = option(True, "Take the energy before pre-emphasis and the window.")
    htk_compat: bool = option(False, "Put the energy or C0 last, and scale C0 as HTK does.")

    def __post_init__(self) -> None:
        """The library ends the process on options that it cannot use, so they are checked here."""
        super().__post_init__()
        rate = self.sample_frequency
        size, shift = (int(rate * 0.001 * ms) for ms in (self.frame_length, self.frame_shift))
        if size < 2 or shift < 1:
            raise KjuicerError("--frame-length and --frame-shift are too short: give milliseconds")
        if self.round_to_power_of_two:
            size = 2 ** math.ceil(math.log2(size))
        elif size % 2:
            raise KjuicerError(f"a frame has {size} samples; it needs --round-to-power-of-two=true")
        high = self.high_freq if self.high_freq > 0 else rate / 2 + self.high_freq
        if not self.low_freq < high <= rate / 2:
            raise KjuicerError(f"--low-freq and --high-freq must rise within 0 to {rate / 2:g} Hz")
        edges = np.linspace(_mel(self.low_freq), _mel(high), self.num_mel_bins + 2)
        points = _mel(np.arange(size // 2) * rate / size)
        below = np.searchsorted(points, edges[2:] - 1e-3)
        if np.any(below <= np.searchsorted(points, edges[:-2] + 1e-3)):
            raise KjuicerError(f"--num-mel-bins={self.num_mel_bins} leaves empty filters; lower it")

    def _configure(self, options: Any, *own: str) -> Any:
        frame, mel = options.frame_opts, options.mel_opts
        frame.samp_freq, frame.preemph_coeff = self.sample_frequency, self.preemphasis_coefficient
        frame.frame_shift_ms, frame.frame_length_ms = self.frame_shift, self.frame_length
        frame.dither = 0  # The library's noise has no seed.
        frame.window_type, frame.blackman_coeff = self.window_type, self.blackman_coeff
        frame.remove_dc_offset, frame.snip_edges = self.remove_dc_offset, self.snip_edges
        frame.round_to_power_of_two = self.round_to_power_of_two
        mel.num_bins, mel.low_freq, mel.high_freq = self.num_mel_bins, self.low_freq, self.high_freq
        for name in ("use_energy", "energy_floor", "raw_energy", "htk_compat", *own):
            setattr(options, name, getattr(self, name))
        return options

    def _computer(self) -> Any:
        raise NotImplementedError

    def compute(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        if self.dither:
            generator = np.random.default_rng(zlib.crc32(samples.tobytes()))
            samples = samples + self.dither * generator.standard_normal(len(samples), np.float32)
        computer = self._computer()
        for first in range(0, len(samples), _CHUNK):
            computer.accept_waveform(self.sample_frequency, samples[first:][:_CHUNK].tolist())
        computer.input_finished()
        frames = [computer.get_frame(index) for index in range(computer.num_frames_ready)]
        return np.array(frames, np.float32)


@dataclass(frozen=True, kw_only=True)
class Mfcc(_MelExtractor):
    kind: ClassVar[str] = "mfcc"

    num_ceps: int = option(13, "Number of cepstra, with C0.", minimum=1)
    use_energy: bool = option(True, "Use the energy in place of C0.")
    cepstral_lifter: float = option(22.0, "Scales the cepstra. 0 turns it off.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.num_mel_bins:
            raise KjuicerError(f"--num-ceps must be at most --num-mel-bins, {self.num_mel_bins}")

    def _computer(self) -> Any:
        import kaldi_native_fbank as knf

        return knf.OnlineMfcc(self._configure(knf.MfccOptions(), "num_ceps", "cepstral_lifter"))


@dataclass(frozen=True, kw_only=True)
class Fbank(_MelExtractor):
    kind: ClassVar[str] = "fbank"

    use_energy: bool = option(False, "Add the energy as one more dimension.")
    use_log_fbank: bool = option(True, "Take the log of each filter's output.")
    use_power: bool = option(True, "Filter the power spectrum. If false, the magnitude.")

    def _computer(self) -> Any:
        import kaldi_native_fbank as knf

        return knf.OnlineFbank(self._configure(knf.FbankOptions(), "use_log_fbank", "use_power"))
