"""Descriptors: the expressions that say which frames of which nodes a node reads."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from kjuicer.errors import KjuicerError

Times = Sequence[int]
# For each of some times, whether the input at hand is enough to compute a descriptor.
Defined = Callable[["Descriptor", Times], list[bool]]

LARGEST_DIM = 1 << 16
FURTHEST = 1000  # Frames between an output and what it reads.
OPTIONAL = ("IfDefined", "Failover", "Total")  # These do without a part that is not defined.
_DEEPEST = 100
# The arguments of each function: d is a descriptor or a name, and n a number.
_SIGNATURES = {
    "Append": "d+",
    "Sum": "dd+",
    "Switch": "d+",
    "IfDefined": "d",
    "Failover": "dd",
    "Scale": "nd",
    "Const": "nn",
    "Offset": "dnn?",
    "Round": "dn",
    "ReplaceIndex": "ddn",
}


@dataclass(frozen=True, eq=False)
class Descriptor:
    """A function of `parts`; or, if `function` is empty, the node `name`.

    `size` is the offset of Offset, the modulus of Round or the dimension of Const. `value` is the
    factor of Scale or the value of Const.

    Three functions are not Kaldi's. They spell out what its nodes and components read: Columns is
    `size` columns from `start`, Splice is an Append of one part at several times, and Total is
    the sum of those parts that are defined.
    """

    function: str = ""
    parts: tuple["Descriptor", ...] = ()
    name: str = ""
    size: int = 0
    value: float = 0.0
    start: int = 0

    def uses(
        self, times: Times, defined: Defined
    ) -> Iterator[tuple["Descriptor", Times | None, Times]]:
        """Each part, the rows of the result that use it (None for all), and its times there."""
        if self.function == "Offset":
            times = [t + self.size for t in times]
        elif self.function == "Round":
            times = [t - t % self.size for t in times]
        for index, part in enumerate(self.parts):
            if self.function == "Switch":
                used = [t % len(self.parts) == index for t in times]
            elif self.function == "Failover" and index == 1:
                used = [not first for first in defined(self.parts[0], times)]
            else:
                used = defined(part, times) if self.function in OPTIONAL else [True]
            if all(used):
                yield part, None, times
            elif rows := [row for row, is_used in enumerate(used) if is_used]:
                yield part, rows, [times[row] for row in rows]

    def reads(self, times: Times, defined: Defined) -> Iterator[tuple[str, Times]]:
        """The nodes that the result at `times` is made of, and their times."""
        if not self.function:
            yield self.name, times
        for part, _, part_times in self.uses(times, defined):
            yield from part.reads(part_times, defined)

    def shifts(self, least: int = 0, most: int = 0) -> Iterator[tuple[str, int, int]]:
        """Each node that may be read, and the least and the most frames that it may lie ahead."""
        if not self.function:
            yield self.name, least, most
        elif self.function == "Offset":
            least, most = least + self.size, most + self.size
        elif self.function == "Round":
            least -= self.size - 1
        for part in self.parts:
            yield from part.shifts(least, most)

    def walk(self) -> Iterator["Descriptor"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def modulus(self) -> int:
        """Shifting the input by a multiple of this only shifts the result."""
        own = {"Round": self.size, "Switch": len(self.parts)}.get(self.function, 1)
        return math.lcm(own, *(part.modulus for part in self.parts))

    def dim(self, node_dims: Mapping[str, int]) -> int:
        if not self.function:
            return node_dims[self.name]
        dims = [part.dim(node_dims) for part in self.parts]
        if self.function == "Append" and sum(dims) > LARGEST_DIM:
            raise KjuicerError(f"an Append has over {LARGEST_DIM} dimensions")
        if self.function in ("Append", "Splice"):
            return sum(dims)
        if self.function == "Columns" and not 0 < self.size <= dims[0] - self.start:
            raise KjuicerError(f"its range is outside {dims[0]} dimensions: the file is corrupt")
        if len(set(dims)) > 1:
            raise KjuicerError(
                f"the parts of a {self.function} differ in dimension: the file is corrupt"
            )
        return self.size if self.function in ("Const", "Columns") else dims[0]

    def at(self, offset: int) -> "Descriptor":
        return Descriptor("Offset", (self,), size=whole(offset, -FURTHEST)) if offset else self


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
        raise KjuicerError(f"the descriptor {word} is not supported")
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
        if parts[1].name == "x" and numbers[0] == 0:  # The index x is always 0.
            return parts[0]
        if parts[1].name != "t":
            raise KjuicerError("a ReplaceIndex in the x index is not supported")
        return Descriptor(function, parts[:1])  # Its part must be the same at all times.
    if not all(abs(number) < 1e30 for number in numbers):
        raise KjuicerError(f"a number in {function}(...) is too large")
    if function == "Offset" and any(numbers[1:]):
        raise KjuicerError("an Offset in the x index is not supported")
    if function in ("Offset", "Round"):
        lowest = 1 if function == "Round" else -FURTHEST
        return Descriptor(function, parts, size=whole(numbers[0], lowest))
    size = whole(numbers[1], 1, LARGEST_DIM) if function == "Const" else 0
    return Descriptor(function, parts, size=size, value=numbers[0] if numbers else 0.0)


def whole(number: float, lowest: int, highest: int = FURTHEST) -> int:
    if not lowest <= number <= highest or number != int(number):
        raise KjuicerError(f"expected a whole number from {lowest} to {highest}, not {number:g}")
    return int(number)
