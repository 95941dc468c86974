"""Writing master macro files, in HTK's own layout."""

from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kjuicer.interop.htk.mmf import KEYWORDS, Gaussian, Hmm, HmmSet, State
from kjuicer.interop.htk.text import quoted
from kjuicer.io.streams import Source, open_output

_CODES = {keyword: code for code, keyword in KEYWORDS.items()}


def write_mmf(name: Source, models: HmmSet, binary: bool = False) -> None:
    with open_output(name) as stream:
        _Writer(stream, binary).write(models)


class _Writer:
    def __init__(self, stream: BinaryIO, binary: bool) -> None:
        self._stream, self._binary = stream, binary
        self._names: dict[tuple[str, int], str] = {}
        self._writers: dict[str, Callable[[Any], None]] = {
            "h": self._hmm,
            "s": self._state,
            "m": self._gaussian,
            "u": lambda mean: self._array("MEAN", mean),
            "v": lambda variance: self._array("VARIANCE", variance),
            "t": lambda matrix: self._array("TRANSP", matrix),
        }

    def write(self, models: HmmSet) -> None:
        self._stream.write(b"~o\n")
        self._keyword("STREAMINFO", 1, models.dim)
        self._keyword("VECSIZE", models.dim, end="")
        self._keyword("NULLD", end="")
        self._text(f"<{models.kind or 'USER'}><DIAGC>")
        for (letter, name), part in models.macros.items():
            if letter in self._writers:
                self._text(f"~{letter} {quoted(name, always=True)}")
                self._writers[letter](part)
                self._names[letter, id(part)] = name

    def _text(self, text: str) -> None:
        self._stream.write(text.encode() + b"\n" * (not self._binary))

    def _keyword(self, keyword: str, *numbers: int, end: str = "\n") -> None:
        if self._binary:
            self._stream.write(b":%c" % _CODES[keyword] + np.array(numbers, ">i2").tobytes())
        else:
            self._stream.write((" ".join([f"<{keyword}>", *map(str, numbers)]) + end).encode())

    def _floats(self, values: ArrayLike) -> None:
        if self._binary:
            self._stream.write(np.asarray(values, ">f4").tobytes())
        else:
            for row in np.atleast_2d(values).tolist():
                self._text("".join(f" {value:e}" for value in row))

    def _array(self, keyword: str, values: NDArray) -> None:
        self._keyword(keyword, len(values))
        self._floats(values)

    def _part(self, letter: str, part: object) -> None:
        if (name := self._names.get((letter, id(part)))) is None:
            self._writers[letter](part)
        else:
            self._text(f"~{letter} {quoted(name, always=True)}")

    def _gaussian(self, gaussian: Gaussian) -> None:
        self._part("u", gaussian.mean)
        self._part("v", gaussian.variance)
        self._keyword("GCONST", end="")
        self._floats(np.log(2 * np.pi * gaussian.variance.astype(float)).sum())

    def _state(self, state: State) -> None:
        is_mixture = state.weights != (1,)
        if is_mixture:
            self._keyword("NUMMIXES", len(state.weights))
        for number, gaussian in enumerate(state.gaussians):
            if is_mixture:
                self._keyword("MIXTURE", number + 1, end="")
                self._floats(state.weights[number])
            self._part("m", gaussian)

    def _hmm(self, hmm: Hmm) -> None:
        self._keyword("BEGINHMM")
        self._keyword("NUMSTATES", len(hmm.transitions))
        for number, state in enumerate(hmm.states, 2):
            self._keyword("STATE", number)
            self._part("s", state)
        self._part("t", hmm.transitions)
        self._keyword("ENDHMM")
