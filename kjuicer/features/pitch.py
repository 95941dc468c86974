"""Kaldi's pitch as kinds of features, for whole files and online."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.features.pitch_processing import ProcessingOptions, pitch_features
from kjuicer.features.pitch_tracker import PitchTracker, TrackerOptions
from kjuicer.features.streams import Stream, whole

_ONLINE_CHUNK_FRAMES = 10  # For a stream, where --frames-per-chunk is not set.


@dataclass(frozen=True, kw_only=True)
class RawPitch(TrackerOptions):
    """Each frame's NCCF and pitch in Hz, as from compute-kaldi-pitch-feats."""

    kind: ClassVar[str] = "raw-pitch"

    @property
    def dim(self) -> int:
        return 2

    def compute(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        if self.simulate_first_pass_online:
            return whole(self.compute_stream(), samples)
        tracker = PitchTracker(self)
        size = self._chunk_size(self.frames_per_chunk) if self.frames_per_chunk else len(samples)
        for first in range(0, len(samples), max(size, 1)):
            tracker.accept(samples[first : first + size])
        tracker.finish()
        return self.outputs(tracker, 0, tracker.count, is_last=True)

    def compute_stream(self) -> Stream:
        """Kaldi's online form, which `compute` gives with --simulate-first-pass-online=true."""
        return _FirstPass(self, self._chunk_size(self.frames_per_chunk or _ONLINE_CHUNK_FRAMES))

    def _chunk_size(self, frames: int) -> int:
        return max(1, int(frames * self.sample_frequency * self.frame_shift / 1000))

    def outputs(self, tracker: PitchTracker, done: int, sure: int, is_last: bool) -> NDArray:
        """The rows from `done` on that the tracker's first `sure` frames allow."""
        rows = tracker.track(done)[: max(0, sure - done)]
        tracker.forget(done)
        return rows


@dataclass(frozen=True, kw_only=True)
class Pitch(ProcessingOptions, RawPitch):
    """Voicing, normalized log pitch and its derivative: compute-and-process-kaldi-pitch-feats."""

    kind: ClassVar[str] = "pitch"

    @property
    def dim(self) -> int:
        return self.processed_dim

    def outputs(self, tracker: PitchTracker, done: int, sure: int, is_last: bool) -> NDArray:
        end = sure + self.delay - (0 if is_last else self.normalization_right_context)
        if sure == 0 or end <= done:
            return np.zeros((0, self.dim), np.float32)
        frames = (np.arange(done, end) - self.delay).clip(0, None)
        first = max(0, int(frames[0]) - max(self.normalization_left_context, self.delta_window))
        tracker.forget(first)
        return pitch_features(tracker.track(first)[: sure - first], first, frames, self)


class _FirstPass:
    """Gives the tracker chunks of one size, and takes each frame as soon as it is offered."""

    def __init__(self, kind: RawPitch, chunk_size: int) -> None:
        self._kind, self._size, self._tracker = kind, chunk_size, PitchTracker(kind)
        self._held, self._done = np.zeros(0, np.float32), 0

    def accept(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        held = np.concatenate([self._held, samples], dtype=np.float32)
        parts = [np.zeros((0, self._kind.dim), np.float32)]
        # A full chunk waits for one more sample, since Kaldi treats the last chunk differently.
        while len(held) > self._size:
            self._tracker.accept(held[: self._size])
            parts.append(self._take(self._tracker.unsure_frames(), is_last=False))
            held = held[self._size :]
        self._held = held.copy()
        return np.concatenate(parts)

    def finish(self) -> NDArray[np.float32]:
        self._tracker.accept(self._held)
        self._tracker.finish()
        return self._take(0, is_last=True)

    def _take(self, unsure: int, is_last: bool) -> NDArray[np.float32]:
        rows = self._kind.outputs(self._tracker, self._done, self._tracker.count - unsure, is_last)
        self._done += len(rows)
        return rows
