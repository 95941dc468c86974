"""Applying a function of neighbouring frames to frames that come in pieces."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray


class ContextStream:
    """Gives each output of `function` as soon as its `right` later frames have come.

    The function gives an output for every `step` frames, which depends on `left` earlier frames
    too. It deals with the two ends of the sequence itself.
    """

    def __init__(
        self, function: Callable[[NDArray], NDArray], left: int, right: int, step: int = 1
    ) -> None:
        self._function, self._step, self._right = function, step, right
        self._left = -(-left // step) * step
        self._held: list[NDArray] = []
        self._done = 0  # Of the frames held, those whose outputs have been given.

    def accept(self, frames: NDArray, is_last: bool = False) -> NDArray | None:
        """The new outputs, or None if there are none."""
        self._held += [frames] if len(frames) else []
        if not self._held:
            return None
        held, step = np.concatenate(self._held), self._step
        end = len(held) if is_last else (len(held) - self._right) // step * step
        if end <= self._done:
            return None
        outputs = self._function(held)[self._done // step : None if is_last else end // step]
        self._done = min(end, self._left)
        self._held = [] if is_last else [held[end - self._done :]]
        return outputs if len(outputs) else None
