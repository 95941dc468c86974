"""Choosing among the channels of a recording."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.wav_stream import Block
from kjuicer.errors import KjuicerError

MIX: Literal["mix"] = "mix"
Channel = int | Literal["mix"] | None  # None is the first, with a warning if there are more.

_SILENT = 1e-3  # No sample of a silent channel is further from 0.


def checked_channel(channel: Any) -> Channel:
    if channel is None or channel == MIX:
        return channel
    if not str(channel).isdecimal():
        raise KjuicerError(f"--channel must be a number from 0, or mix, not {channel!r}")
    return int(channel)


def chosen(samples: NDArray, channel: Channel) -> NDArray:
    """Of [samples, channels]."""
    if channel == MIX:
        return samples.mean(axis=1).astype(samples.dtype)
    if int(channel or 0) >= samples.shape[1]:
        raise KjuicerError(
            f"no channel {channel}: the audio has {samples.shape[1]}, counted from 0"
        )
    return np.ascontiguousarray(samples[:, int(channel or 0)])


class Levels:
    """How loud each channel has been, in the blocks that passed through."""

    def __init__(self) -> None:
        self._peaks: Any = 0.0
        self._energies: Any = 0.0
        self._differences: Any = 0.0  # The greatest, from the first channel.

    def passing(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            samples = np.nan_to_num(block.samples.T.astype(float, order="C"))
            self._peaks = np.maximum(self._peaks, np.abs(samples).max(axis=1, initial=0))
            self._energies = self._energies + np.square(samples).sum(axis=1)
            difference = np.abs(samples - samples[0]).max(axis=1, initial=0)
            self._differences = np.maximum(self._differences, difference)
            yield block

    @property
    def is_first_silent(self) -> bool:
        return bool(np.atleast_1d(self._peaks)[0] <= _SILENT)

    def others(self) -> list[int]:
        """The channels with a sound of their own, loudest first."""
        has_own = np.atleast_1d(np.minimum(self._peaks, self._differences) > _SILENT)
        return [x for x in np.argsort(-np.atleast_1d(self._energies)).tolist() if has_own[x]]
