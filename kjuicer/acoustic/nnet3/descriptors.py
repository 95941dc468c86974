"""Descriptors: the expressions that say which frames of which nodes a node reads."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError

Times = NDArray[np.int64]

LARGEST_DIM = 1 << 16
FURTHEST = 1000  # Frames between an output and what it reads.
_DEEPEST = 100
# The arguments of each function: d is a descriptor or a name, and n a number.
_SIGNATURES = {
    "Append": "d+",
    "Sum": "dd+",
    "Switch": "d+",
    "Scale": "nd",
    "Const": "nn",
    "Offset": "dnn?",
    "Round": "dn",
    "ReplaceIndex": "ddn",
}


@dataclass(frozen=True)
class Descriptor:
    """A function of `parts`; or, if `function` is empty, the node `name`.

    `size` is the offset of Offset, the modulus of Round or the dimension of Const. `value` is the
    factor of Scale or the value of Const.
    """

    function: str = ""
    parts: tuple["Descriptor", ...] = ()
    name: str = ""
    size: int = 0
    value: float = 0.0

    def part_times(self, times: Times) -> Times:
        """The times at which the parts are read, for the result at `times`."""
        if self.function == "Offset":
            return times + self.size
        return times - times % self.size if self.function == "Round" else times

    def reads(self, times: Times) -> Iterator[tuple[str, Times]]:
        if not self.function:
            yield self.name, times
        for part in self.parts:
            yield from part.reads(self.part_times(times))

    @property
    def nodes(self) -> list[str]:
        return [name for name, _ in self.reads(np.zeros(1, np.int64))]

    @property
    def modulus(self) -> int:
        """Shifting the input by a multiple of this only shifts the result."""
        own = {"Round": self.size, "Switch": len(self.parts)}.get(self.function, 1)
        return math.lcm(own, *(part.modulus for part in self.parts))

    def spliced(self, offsets: list[int]) -> "Descriptor":
        parts = (Descriptor("Offset", (self,), size=_whole(n, -FURTHEST)) for n in offsets)
        return Descriptor("Append", tuple(parts))


def parse_descriptor(text: str) -> Descriptor:
    pending = re.findall(r"[(),]|[^\s(),]+", text)[::-1]
    try:
        descriptor = _parse(pending, 0)
    except IndexError:
        raise KjuicerError(f"the descriptor '{text[:80]}' ends early") from None
    if pending or not isinstance(descriptor, Descriptor):
        raise KjuicerError(f"'{text[:80]}' is not a descriptor")
    return descriptor


def _parse(pending: list[str], depth: int) -> Descriptor | float:
    word = pending.pop()
    if depth > _DEEPEST:
        raise KjuicerError(f"the descriptor is nested over {_DEEPEST} deep")
    if word in "(),":
        raise KjuicerError(f"unexpected '{word}' in a descriptor")
    if pending[-1:] != ["("]:
        is_number = re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", word)
        return float(word) if is_number else Descriptor(name=word)
    if word not in _SIGNATURES:
        raise KjuicerError(f"the descriptor {word} is not supported, nor are recurrent networks")
    arguments: list[Descriptor | float] = []
    while (separator := pending.pop()) != ")":
        if separator != ("," if arguments else "("):
            raise KjuicerError(f"unexpected '{separator}' in {word}(...)")
        arguments.append(_parse(pending, depth + 1))
    return _build(word, arguments)


def _build(function: str, arguments: list[Descriptor | float]) -> Descriptor:
    kinds = "".join("d" if isinstance(argument, Descriptor) else "n" for argument in arguments)
    if not re.fullmatch(_SIGNATURES[function], kinds):
        raise KjuicerError(f"{function}(...) has the wrong arguments")
    parts = tuple(argument for argument in arguments if isinstance(argument, Descriptor))
    numbers = [argument for argument in arguments if not isinstance(argument, Descriptor)]
    if function == "ReplaceIndex":
        if parts[0].nodes != ["ivector"] or parts[1].name != "t":
            raise KjuicerError("ReplaceIndex is supported only as ReplaceIndex(ivector, t, 0)")
        return parts[0]  # An i-vector is the same at all times of a chunk.
    if function == "Offset" and any(numbers[1:]):
        raise KjuicerError("an Offset in the x index is not supported")
    if function in ("Offset", "Round"):
        lowest = 1 if function == "Round" else -FURTHEST
        return Descriptor(function, parts, size=_whole(numbers[0], lowest))
    size = _whole(numbers[1], 1, LARGEST_DIM) if function == "Const" else 0
    return Descriptor(function, parts, size=size, value=numbers[0] if numbers else 0.0)


def _whole(number: float, lowest: int, highest: int = FURTHEST) -> int:
    if not lowest <= number <= highest or number != int(number):
        raise KjuicerError(f"expected a whole number from {lowest} to {highest}, not {number:g}")
    return int(number)
