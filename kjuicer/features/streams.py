"""Work on a sequence that comes in pieces, whose sizes change nothing."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


class Stream(Protocol):
    """Call `accept` with each piece, and `finish` once. Each returns the outputs that are new."""

    def accept(self, piece: NDArray, /) -> NDArray: ...

    def finish(self) -> NDArray: ...


def whole(stream: Stream, inputs: NDArray) -> NDArray:
    """The outputs of a new stream that is given all its inputs at once."""
    outputs, rest = stream.accept(inputs), stream.finish()
    return np.concatenate([outputs, rest]) if len(rest) else outputs


class Blockwise:
    """Applies a function of a sequence to a stream, if its outputs depend on nearby inputs only.

    `unit` is some number of inputs and the outputs that they give. The function is called for each
    `block` of units, with a `margin` of units on each side whose outputs are dropped. `empty` is an
    array of no outputs.
    """

    def __init__(
        self,
        function: Callable[[NDArray], NDArray],
        unit: tuple[int, int],
        margin: int,
        block: int,
        empty: NDArray,
    ) -> None:
        self._function, self._margin, self._block, self._empty = function, margin, block, empty
        self._inputs, self._outputs = unit
        self._held: list[NDArray] = []
        self._left = 0  # Units held as context.

    def accept(self, piece: NDArray) -> NDArray:
        held, results = np.concatenate([*self._held, piece]), [self._empty]
        while len(held) // self._inputs >= (done := self._left + self._block) + self._margin:
            outputs = self._function(held[: (done + self._margin) * self._inputs])
            results.append(outputs[self._left * self._outputs : done * self._outputs])
            self._left = min(done, self._margin)
            held = held[(done - self._left) * self._inputs :]
        self._held = [held.copy()]
        return np.concatenate(results)

    def finish(self) -> NDArray:
        if not self._held or not len(self._held[0]):
            return self._empty
        rest = self._function(self._held[0])[self._left * self._outputs :]
        return rest if len(rest) else self._empty
