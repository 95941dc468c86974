"""Kinds of features whose frames each depend on one window of samples, and nothing else."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.features.extractor import Extractor
from kjuicer.features.noise import dithered
from kjuicer.features.streams import Stream, whole
from kjuicer.options import option

_BLOCK_SAMPLES = 1 << 17  # Taken at a time, so that they stay in cache and Ctrl-C is heard.
_BLOCK_WINDOW_SAMPLES = 1 << 20  # The same for all the windows of one call of `frames_at`.


@dataclass(frozen=True, kw_only=True)
class FramedExtractor(Extractor):
    """A kind says where its windows lie and defines `frames_at`. Files and streams then share one
    loop. Where a window reaches beyond an end of the audio, the audio is reflected."""

    dither: float = option(
        1.0, "The level of added noise. The same audio gets the same noise.", minimum=0, maximum=1e4
    )

    @property
    def window_size(self) -> int:
        """The samples that a frame may depend on."""
        raise NotImplementedError

    def frame_count(self, samples: int) -> int:
        raise NotImplementedError

    def window_starts(self, frames: NDArray[np.int64]) -> NDArray[np.int64]:
        """The first sample of each frame's window, which may be before the audio's."""
        raise NotImplementedError

    @property
    def first_center(self) -> float:
        start = int(self.window_starts(np.zeros(1, np.int64))[0])
        return (start + self.window_size / 2) / self.sample_frequency

    def frames_at(self, signal: NDArray[np.float32], starts: NDArray[np.int64]) -> NDArray:
        """[frames, dim] for windows of a dithered signal. A row must not depend on the others."""
        raise NotImplementedError

    def compute(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        return whole(_FrameStream(self), samples)

    def compute_stream(self) -> Stream:
        return _FrameStream(self)

    @property
    def dim(self) -> int:
        silence = np.zeros(self.window_size, np.float32)
        return self.frames_at(silence, np.zeros(1, np.int64)).shape[1]


class _FrameStream:
    def __init__(self, extractor: FramedExtractor) -> None:
        self._extractor, self._size = extractor, extractor.window_size
        self._empty = np.zeros((0, extractor.dim), np.float32)
        self._samples = self._frames = 0  # So far.
        self._held = np.zeros(0, np.float32)  # The latest samples, dithered.

    def accept(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        parts = [self._empty]
        for first in range(0, len(samples), _BLOCK_SAMPLES):
            block = samples[first : first + _BLOCK_SAMPLES]
            block = dithered(block, self._extractor.dither, self._samples)
            # A window that is not complete yet begins within its size of the end.
            self._held = np.concatenate([self._held[-self._size :], block], dtype=np.float32)
            self._samples += len(block)
            starts = self._waiting_starts()
            parts += self._compute(starts[starts + self._size <= self._samples])
        return np.concatenate(parts, dtype=np.float32)

    def finish(self) -> NDArray[np.float32]:
        parts = self._compute(self._waiting_starts())
        return np.concatenate([self._empty, *parts], dtype=np.float32)

    def _waiting_starts(self) -> NDArray[np.int64]:
        count = self._extractor.frame_count(self._samples) if self._samples else 0
        return self._extractor.window_starts(np.arange(self._frames, count))

    def _compute(self, starts: NDArray[np.int64]) -> list[NDArray]:
        if len(starts) == 0:
            return []
        self._frames += len(starts)
        signal, starts = self._held, starts - (self._samples - len(self._held))
        before, after = overhang(starts, self._size, len(signal))
        if before or after:
            signal, starts = np.pad(signal, (before, after), "symmetric"), starts + before
        step = max(1, _BLOCK_WINDOW_SAMPLES // self._size)
        blocks = (starts[first : first + step] for first in range(0, len(starts), step))
        return [self._extractor.frames_at(signal, block) for block in blocks]


def overhang(starts: NDArray[np.int64], size: int, length: int) -> tuple[int, int]:
    """How far windows of `size` reach before and after a signal of `length`."""
    return max(0, -int(starts[0])), max(0, int(starts[-1]) + size - length)
