"""Kaldi's pitch tracker: Ghahremani et al., "A Pitch Extraction Algorithm Tuned for Automatic
Speech Recognition".

The audio is low-pass filtered and resampled. Each frame is compared with itself at each whole lag,
by the normalized cross-correlation (NCCF), which is then interpolated at candidate lags that are
evenly spaced in log pitch. A Viterbi search picks a candidate for every frame, voiced or not: it
seeks a high NCCF and few jumps.

The search's NCCF has a *ballast* in its denominator, which pulls quiet frames towards 0, so that
the pitch glides through them. The ballast follows the energy of the audio so far. That is poorly
known at first, so the first frames are searched once more when `recompute_frame` is reached.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.framing import overhang
from kjuicer.features.resample import Resampler, windowed_sinc
from kjuicer.options import Options, option

_BLOCK_FRAMES = 256
_HORIZON = 3000  # Frames after which a frame's pitch is final, which bounds the search's memory.
_ENERGY_TOLERANCE = 0.02  # The first frames are searched again if the energy moved more than this.
_MOST_CANDIDATES = 1 << 14
_MOST_LAGS = 1 << 11


@dataclass(frozen=True, kw_only=True)
class PitchSearchOptions(Options):
    """Those options of compute-kaldi-pitch-feats whose names MFCC does not use too."""

    min_f0: float = option(50.0, "The lowest pitch in Hz.", minimum=1, maximum=1e5)
    max_f0: float = option(400.0, "The highest pitch in Hz.", minimum=1, maximum=1e5)
    soft_min_f0: float = option(10.0, "Higher values favour high pitch.", minimum=0, maximum=1e5)
    penalty_factor: float = option(0.1, "The cost of a change of pitch.", minimum=0, maximum=1e6)
    lowpass_cutoff: float = option(1000.0, "The low-pass filter's cutoff in Hz.", minimum=1)
    lowpass_filter_width: int = option(1, "That filter's sharpness.", minimum=1, maximum=100)
    resample_frequency: float = option(4000.0, "The rate of the analysis.", minimum=2, maximum=1e6)
    delta_pitch: float = option(0.005, "The relative step in pitch.", minimum=1e-5, maximum=1)
    upsample_filter_width: int = option(
        5, "The sharpness of the filter that interpolates the NCCF.", minimum=1, maximum=100
    )
    nccf_ballast: float = option(7000.0, "Lowers the NCCF of quiet frames.", minimum=0, maximum=1e9)
    nccf_ballast_online: bool = option(False, "Take each frame's ballast from the audio up to it.")
    frames_per_chunk: int = option(
        0, "Take the audio in chunks, as online. 0 is all at once, or 10 in a stream.", minimum=0
    )
    simulate_first_pass_online: bool = option(
        False, "Give each frame as an online decoder first sees it. Needs --frames-per-chunk."
    )
    recompute_frame: int = option(
        500,
        "At this frame, search again with the energy as then known.",
        minimum=0,
        maximum=100_000,
    )
    max_frames_latency: int = option(
        0, "Online, hold back up to this many frames of unsure pitch.", maximum=_HORIZON
    )


@dataclass(frozen=True, kw_only=True)
class TrackerOptions(PitchSearchOptions, Extractor):
    """All the options of compute-kaldi-pitch-feats."""

    frame_length: float = option(25.0, "Milliseconds in a frame.", above=0, maximum=1000)
    preemphasis_coefficient: float = option(0.0, "Pre-emphasis.", minimum=0, maximum=1)
    snip_edges: bool = option(True, "Keep only whole frames. If false, one frame for each shift.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window_size < 2 or self.shift < 1:
            raise KjuicerError("--frame-length and --frame-shift are too short: give milliseconds")
        if 2 * self.lowpass_cutoff > min(self.sample_frequency, self.resample_frequency):
            raise KjuicerError(
                "--lowpass-cutoff must be at most half of --sample-frequency and of "
                "--resample-frequency"
            )
        if self.min_f0 >= self.max_f0:
            raise KjuicerError("--min-f0 must be below --max-f0")
        if self.lags.start < 0:
            raise KjuicerError("--max-f0 is too high for --resample-frequency; raise that")
        if len(self.lags) > _MOST_LAGS:
            raise KjuicerError("there are too many lags; raise --min-f0")
        if math.log(self.max_f0 / self.min_f0) / math.log1p(self.delta_pitch) > _MOST_CANDIDATES:
            raise KjuicerError("there are too many candidates for the pitch; raise --delta-pitch")
        if self.simulate_first_pass_online and not self.frames_per_chunk:
            raise KjuicerError("--simulate-first-pass-online=true needs --frames-per-chunk")

    @property
    def window_size(self) -> int:
        """In samples at `resample_frequency`, as are `shift` and `lags`."""
        return int(self.resample_frequency * self.frame_length / 1000)

    @property
    def shift(self) -> int:
        return int(self.resample_frequency * self.frame_shift / 1000)

    @property
    def lags(self) -> range:
        """The whole lags that are measured: all that the candidates are interpolated from."""
        rate, reach = self.resample_frequency, self.upsample_filter_width / 2
        first, last = math.ceil(rate / self.max_f0 - reach), math.floor(rate / self.min_f0 + reach)
        return range(first, last + 1)


@lru_cache(16)
def _candidates(options: TrackerOptions) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The candidate lags in seconds, and their weights [candidates, lags] on the measured ones."""
    seconds, lag = [], np.float32(1 / options.max_f0)
    while lag <= np.float32(1 / options.min_f0):
        seconds.append(lag)
        lag = np.float32(float(lag) * (1 + options.delta_pitch))
    distance = np.array(seconds, float)[:, None] * options.resample_frequency - options.lags
    return np.array(seconds), windowed_sinc(distance, 0.5, options.upsample_filter_width)


def _ratio(products: NDArray, squared_norms: NDArray) -> NDArray[np.float32]:
    norms = np.sqrt(squared_norms, dtype=np.float32)
    return np.divide(products, norms, out=np.zeros_like(products), where=norms != 0)


class PitchTracker:
    """Call `accept` with each chunk, and `finish` once. `track` gives the best path at any time.

    As in Kaldi, the sizes of the chunks matter, since the ballast comes from all samples so far.
    """

    def __init__(self, options: TrackerOptions) -> None:
        self._options = options
        self._seconds, self._interpolation = _candidates(options)
        rates = round(options.sample_frequency), int(options.resample_frequency)
        self._resampler = Resampler(*rates, options.lowpass_cutoff, options.lowpass_filter_width)
        self._span = options.window_size + options.lags[-1]  # The samples that a frame reads.
        self._held = np.zeros(0, np.float32)  # The latest resampled samples.
        self._samples, self._sums = 0, np.zeros(2)  # Of all so far, and of their squares.
        self.count = 0  # Frames so far.
        self._forward = np.zeros(len(self._seconds), np.float32)
        # The frames before `_first` are forgotten. Then come the settled ones. Each of the rest has
        # the predecessor of each candidate, and the NCCF without ballast at each measured lag.
        self._first, self._settled = 0, np.zeros((0, 2), np.float32)
        self._predecessors: list[NDArray] = []
        self._voicing: list[NDArray] = []
        # Blocks of frames to search again: the NCCF, the mean squared norm, and the energy.
        self._early: list[tuple[NDArray, NDArray, float]] = []
        self._is_early = options.recompute_frame > 0 and not options.nccf_ballast_online

    def accept(self, samples: NDArray[np.float32]) -> None:
        self._advance(self._resampler.accept(samples), is_last=False)

    def finish(self) -> None:
        self._advance(self._resampler.finish(), is_last=True)
        if self._is_early:
            self._search_again()

    def track(self, first: int = 0) -> NDArray[np.float32]:
        """[frames from `first` on, 2]: the NCCF and the pitch in Hz, on the best path so far."""
        rows = max(0, first - self._first - len(self._settled))
        state, states = int(self._forward.argmin()), []
        for predecessors in reversed(self._predecessors[rows:]):
            states.append(state)
            state = predecessors.item(state)
        path = np.array(states[::-1], np.intp)
        weights = self._interpolation[path]
        voicing = np.array(self._voicing[rows:], np.float32).reshape(weights.shape)
        latest = np.column_stack([(voicing * weights).sum(axis=1), 1 / self._seconds[path]])
        return np.concatenate([self._settled[first - self._first :], latest])

    def unsure_frames(self) -> int:
        """How many of the last frames the paths disagree on, up to `max_frames_latency`."""
        lowest, highest, count = 0, len(self._seconds) - 1, 0  # Paths do not cross.
        for predecessors in reversed(self._predecessors):
            lowest, highest = predecessors.item(lowest), predecessors.item(highest)
            if lowest == highest or count >= self._options.max_frames_latency:
                break
            count += 1
        return count

    def forget(self, before: int) -> None:
        """Free the frames before this one, which `track` will not be asked for again."""
        if self._is_early or before <= self._first:
            return
        rows = max(0, before - self._first - len(self._settled))
        del self._predecessors[:rows], self._voicing[:rows]
        self._first, self._settled = before, self._settled[before - self._first :]

    def _frames_available(self, is_last: bool) -> int:
        options = self._options
        needed = options.window_size if is_last else self._span
        if self._samples < needed:
            return 0
        if options.snip_edges:
            return (self._samples - needed) // options.shift + 1
        return int((self._samples - (0 if is_last else needed // 2)) / options.shift + 0.5)

    def _advance(self, samples: NDArray[np.float32], is_last: bool) -> None:
        options, precise, sums_before = self._options, samples.astype(np.float64), self._sums
        self._held = np.concatenate([self._held[-self._span - options.shift :], samples])
        self._samples += len(samples)
        self._sums = sums_before + np.array([precise.sum(), precise @ precise])
        frames = np.arange(self.count, self._frames_available(is_last))
        if len(frames) == 0:
            return
        lead = 0 if options.snip_edges else options.shift // 2 - self._span // 2
        starts = frames * options.shift + lead
        if options.nccf_ballast_online:
            ends = np.minimum(starts + self._span, self._samples)
            running = np.cumsum(np.pad([precise, precise**2], ((0, 0), (1, 0))), axis=1)
            taken = (ends - (self._samples - len(samples))).clip(0, None)
            energies = _variance(sums_before[:, None] + running[:, taken], ends)
        else:
            energies = np.full(len(frames), _variance(self._sums, self._samples))
        while len(starts):
            count = _BLOCK_FRAMES
            if self._is_early:
                count = min(count, options.recompute_frame - self.count)
            self._add_frames(self._windows(starts[:count]), energies[:count])
            starts, energies = starts[count:], energies[count:]

    def _windows(self, starts: NDArray) -> NDArray[np.float32]:
        """[frames, span], with silence beyond the audio's ends."""
        starts = starts - (self._samples - len(self._held))
        signal = self._held[max(0, starts[0]) : starts[-1] + self._span]
        starts = starts - max(0, starts[0])
        before, after = overhang(starts, self._span, len(signal))
        padded = np.pad(signal, (before, after)) if before or after else signal
        windows = sliding_window_view(padded, self._span)[starts + before]
        if coefficient := self._options.preemphasis_coefficient:
            windows -= coefficient * np.column_stack([windows[:, 0], windows[:, :-1]])
            windows[starts[:, None] + np.arange(self._span) >= len(signal)] = 0
        return windows

    def _add_frames(self, windows: NDArray[np.float32], energies: NDArray) -> None:
        size = self._options.window_size
        windows -= windows[:, :size].mean(axis=1, keepdims=True)
        own = windows[:, :size]
        lagged = sliding_window_view(windows, size, axis=1)[:, self._options.lags.start :]
        products = np.einsum("fls,fs->fl", lagged, own)
        squared_norms = np.einsum("fls,fls->fl", lagged, lagged) * (own * own).sum(axis=1)[:, None]
        self._voicing.extend(_ratio(products, squared_norms))
        ballast = self._ballast(energies).astype(np.float32)[:, None]
        nccf = _ratio(products, squared_norms + ballast) @ self._interpolation.T
        self._search(nccf)
        self.count += len(windows)
        if self._is_early:
            self._early.append((nccf, squared_norms.mean(axis=1), energies[0]))
            if self.count == self._options.recompute_frame:
                self._search_again()
        elif len(self._voicing) > 2 * _HORIZON:
            self._settled = self.track(self._first)[:-_HORIZON]
            del self._predecessors[:-_HORIZON], self._voicing[:-_HORIZON]

    def _ballast(self, energy: NDArray | float) -> NDArray:
        return np.square(energy * self._options.window_size) * self._options.nccf_ballast

    def _search(self, nccf: NDArray[np.float32]) -> None:
        options = self._options
        # Rounded in the order that Kaldi rounds it. In quiet frames, that decides near ties.
        costs = 1 - nccf + options.soft_min_f0 * self._seconds * nccf
        jump_cost = options.penalty_factor * math.log1p(options.delta_pitch) ** 2
        predecessors, self._forward = _core.advance_pitch_paths(costs, jump_cost, self._forward)
        self._predecessors.extend(predecessors.reshape(costs.shape))

    def _search_again(self) -> None:
        """As Kaldi does, scale each frame's NCCF by one factor, for the ballast as now known."""
        early, self._early, self._is_early = self._early, [], False
        now = _variance(self._sums, max(self._samples, 1))
        if all(abs(then - now) <= _ENERGY_TOLERANCE * (then + now) / 2 for *_, then in early):
            return
        self._forward, self._predecessors = np.zeros_like(self._forward), []
        for nccf, squared_norm, then in early:
            scale = _ratio(
                np.sqrt(squared_norm + self._ballast(then), dtype=np.float32),
                squared_norm + self._ballast(now),
            )
            self._search(nccf * scale[:, None])


def _variance(sums: NDArray, count: NDArray | int) -> NDArray:
    return sums[1] / count - (sums[0] / count) ** 2
