"""Logical models, whose names say their context, and the tied list that gives each its HMM."""

import re
from typing import NamedTuple

from kjuicer.errors import KjuicerError
from kjuicer.interop.htk.mmf import Hmm
from kjuicer.interop.htk.text import fields
from kjuicer.io.streams import Source, describe
from kjuicer.io.text import read_lines

_LEFT, _RIGHT = re.compile(r"[-^]"), re.compile(r"[+=]")


class Logical(NamedTuple):
    """A phone in context. Each side has its nearest phone first."""

    phone: str
    left: tuple[str, ...] = ()
    right: tuple[str, ...] = ()

    @classmethod
    def parse(cls, name: str) -> "Logical":
        """From a name like b-c+d, or a-b-c+d+e or a^b-c+d=e. One like +NOISE+ has no context."""
        before, minus, rest = name.rpartition("-")
        phone, plus, after = rest.partition("+")
        left = tuple(_LEFT.split(before)[::-1]) if minus else ()
        right = tuple(_RIGHT.split(after)) if plus else ()
        return cls(phone, left, right) if phone and all(left) and all(right) else cls(name)

    def __str__(self) -> str:
        return "+".join(["-".join([*self.left[::-1], self.phone]), *self.right])


def read_tied_list(name: Source, physical: dict[str, Hmm]) -> dict[str, Hmm]:
    """The HMM of each logical model. A line has its name, and its HMM's if that is another."""
    logical: dict[str, Hmm] = {}
    for line in read_lines(name):
        names = fields(line)
        if len(names) > 2 or not all(names):
            raise line.error("expected a logical model, and perhaps the physical one it is tied to")
        if (hmm := physical.get(names[-1])) is None:
            raise line.error(f"no MMF defines the model '{names[-1]}'; give the file that does")
        if logical.setdefault(names[0], hmm) is not hmm:
            raise line.error(f"'{names[0]}' is already tied to another model; remove one line")
    if not logical:
        raise KjuicerError(f"{describe(name)}: the list has no models")
    return logical
