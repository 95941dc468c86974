"""Reading master macro files, text or binary, by the grammar in chapter 7 of The HTK Book."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.interop.htk.mmf import Gaussian, Hmm, HmmSet, State
from kjuicer.interop.htk.mmf_scanner import END, Scanner
from kjuicer.interop.htk.parameter_files import ParameterKind
from kjuicer.io.spelling import spelled_as
from kjuicer.io.streams import Source

MAX_STATES = 128
MAX_DIM = 4096

_COVARIANCE = "the covariance kind {} is not supported; use models with diagonal ones (<DIAGC>)"
_STREAM = "the stream kind {} is not supported; use models with ordinary Gaussian mixtures"
_TRANSFORM = "transforms and their classes ({}) are not supported; use models that have none"
_UNSUPPORTED = {
    **dict.fromkeys(("<FULLC>", "<XFORMC>", "<LLTC>", "<INVDIAGC>"), _COVARIANCE),
    **dict.fromkeys(("<INVCOVAR>", "<LLTCOVAR>", "<XFORM>", "~i", "~c", "~x"), _COVARIANCE),
    **dict.fromkeys(("<TMIX>", "<DPROB>", "<MSDINFO>"), _STREAM),
    **dict.fromkeys(("<INPUTXFORM>", "<PARENTXFORM>", "<PROJSIZE>"), _TRANSFORM),
    **dict.fromkeys(("~a", "~b", "~f", "~g", "~j", "~y"), _TRANSFORM),
}
# HTK's own decoders make no use of durations either.
_IGNORED_OPTIONS = ("<DIAGC>", "<NULLD>", "<POISSOND>", "<GAMMAD>", "<RELD>", "<GEND>")
_REGRESSION_FIELDS = {"<REGTREE>": 1, "<NODE>": 3, "<TNODE>": 2}


def read_mmf(names: Iterable[Source]) -> HmmSet:
    """Read the files in order, as HTK's -H does: a macro must come before its use."""
    models, files = HmmSet(), []
    for name in names:
        models = _extended(models, scanner := Scanner(name))
        files.append(scanner.file)
    if not models.hmms:
        raise KjuicerError(f"{', '.join(files)}: no HMM (~h) is defined; add the file hmmdefs")
    return models


def _extended(models: HmmSet, scanner: Scanner) -> HmmSet:
    """With the macros of one more file.

    A binary file does not say its byte order, so each is tried. If both fail, the fault is that of
    the one that got further.
    """
    faults = []
    for order in ">" if scanner.is_text else "><":
        scanner.restart(order)
        extended, known = replace(models), len(models.macros)
        try:
            _Parser(scanner, extended).read()
        except KjuicerError as error:
            faults.append((scanner.bytes_read, error))
            while len(models.macros) > known:  # Copying them for each of many files would be slow.
                models.macros.popitem()
        else:
            return extended
    raise max(faults, key=lambda fault: fault[0])[1]


class _Parser:
    def __init__(self, scanner: Scanner, models: HmmSet) -> None:
        self._in, self._models = scanner, models
        self._readers: dict[str, Callable[[], Any]] = {
            "~h": self._hmm,
            "~s": self._state,
            "~m": self._gaussian,
            "~u": self._mean,
            "~v": self._variance,
            "~t": self._transitions,
            "~w": self._stream_weight,
            "~d": self._duration,
            "~r": self._regression_tree,
        }

    def read(self) -> None:
        scanner, macros = self._in, self._models.macros
        while (token := scanner.token) != END:
            if token == "~o":
                scanner.advance()
                self._options()
                continue
            if token == "<BEGINHMM>":  # A file of one HMM is named after it.
                token, name = "~h", Path(scanner.file).name
            elif token in self._readers:
                name = scanner.name()
            else:
                raise self._unexpected("a macro such as ~h")
            if (token[1], name) in macros:
                raise scanner.error(f'the macro {token} "{name}" is defined twice; remove one')
            if scanner.token == token:
                scanner.advance()
            macros[token[1], name] = self._readers[token]()

    def _unexpected(self, wanted: str) -> KjuicerError:
        token = self._in.token
        if token in _UNSUPPORTED:
            return self._in.error(_UNSUPPORTED[token].format(token))
        return self._in.error(f"expected {wanted}, found {token}")

    def _expect(self, token: str) -> None:
        if self._in.token != token:
            raise self._unexpected(token)

    def _part(self, macro: str) -> Any:
        """A part that is spelled out here, or else the one that a macro names."""
        if self._in.token != macro:
            return self._readers[macro]()
        name = self._in.name()
        if (macro[1], name) not in self._models.macros:
            name = spelled_as(own for letter, own in self._models.macros if letter == macro[1])(
                name
            )
        if (macro[1], name) not in self._models.macros:
            raise self._in.error(
                f'the macro {macro} "{name}" is not defined; give the file that defines it first'
            )
        self._in.advance()
        return self._models.macros[macro[1], name]

    def _number(self, token: str, default: int, low: int = 1, high: int = 32767) -> int:
        """The number after an optional keyword."""
        if self._in.token != token:
            return default
        value = self._in.integer(low, high)
        self._in.advance()
        return value

    def _options(self) -> None:
        scanner = self._in
        while True:
            if scanner.token == "<STREAMINFO>":
                if (count := scanner.integer()) != 1:
                    raise scanner.error(
                        f"models with {count} streams are not supported; "
                        "join the streams with HHEd's command MS 1"
                    )
                self._dim()
            elif scanner.token == "<VECSIZE>":
                self._dim()
            elif scanner.token == "<HMMSETID>":
                scanner.name()
            elif scanner.token not in _IGNORED_OPTIONS and not self._kind():
                return
            scanner.advance()

    def _kind(self) -> bool:
        try:
            kind = ParameterKind.parse(self._in.token[1:-1]).without("CK")
        except KjuicerError:
            return False
        if kind.base == "DISCRETE" or "V" in kind:
            raise self._in.error(_STREAM.format(self._in.token))
        if self._models.kind not in (None, kind):
            raise self._in.error(f"these models are for {kind}, and others for {self._models.kind}")
        self._models.kind = kind
        return True

    def _dim(self) -> int:
        known = self._models.dim
        self._models.dim = self._in.integer(known or 1, known or MAX_DIM)
        return self._models.dim

    def _mean(self) -> NDArray[np.float32]:
        self._expect("<MEAN>")
        mean = self._in.floats(self._dim())
        self._in.advance()
        return mean

    def _variance(self) -> NDArray[np.float32]:
        self._expect("<VARIANCE>")
        variance = self._in.floats(self._dim())
        if variance.min() <= 0:
            raise self._in.error("a variance is not above 0; floor it with HHEd's command FV")
        self._in.advance()
        return variance

    def _gaussian(self) -> Gaussian:
        self._number("<RCLASS>", 0, 0)
        gaussian = Gaussian(self._part("~u"), self._part("~v"))
        if self._in.token == "<GCONST>":
            self._in.floats(1)
            self._in.advance()
        return gaussian

    def _stream_weight(self) -> None:
        self._expect("<SWEIGHTS>")
        if self._in.floats(self._in.integer(1, 1))[0] != 1:
            raise self._in.error("a stream weight other than 1 is not supported; remove it")
        self._in.advance()

    def _duration(self) -> None:
        self._expect("<DURATION>")
        self._in.floats(self._in.integer())
        self._in.advance()

    def _regression_tree(self) -> None:
        while self._in.token in _REGRESSION_FIELDS:
            for _ in range(_REGRESSION_FIELDS[self._in.token]):
                self._in.integer(0, 10**9)
            self._in.advance()

    def _state(self) -> State:
        scanner, count = self._in, self._number("<NUMMIXES>", 1)
        if scanner.token in ("<SWEIGHTS>", "~w"):
            self._part("~w")
        self._number("<STREAM>", 1, 1, 1)
        mixture: dict[int, tuple[float, Gaussian]] = {}  # HTK leaves out those of no weight.
        while not mixture or scanner.token == "<MIXTURE>":
            number, weight = 1, 1.0
            if scanner.token == "<MIXTURE>":
                number, weight = scanner.integer(1, count), float(scanner.floats(1)[0])
                if number in mixture or not 0 <= weight <= 1.01:
                    raise scanner.error(f"mixture {number} is repeated, or has a wrong weight")
                scanner.advance()
            mixture[number] = weight, self._part("~m")
        if not any(weight for weight, _ in mixture.values()):
            raise scanner.error("all the mixture weights of the state before this are 0")
        if scanner.token in ("<DURATION>", "~d"):
            self._part("~d")
        return State(*zip(*mixture.values(), strict=True))

    def _transitions(self) -> NDArray[np.float32]:
        self._expect("<TRANSP>")
        size = self._in.integer(3, MAX_STATES)
        matrix = self._in.floats(size * size).reshape(size, size)
        matrix[-1] = 0
        for number, row in enumerate(matrix[:-1].tolist(), 1):
            if min(row) < 0 or abs(sum(row) - 1) > 0.01:
                raise self._in.error(f"row {number} of <TRANSP> is not probabilities that sum to 1")
        if matrix[:, 0].any() or not matrix[0, 1:-1].any():
            raise self._in.error(
                "state 1 of <TRANSP> must lead to an emitting state, and none to it"
            )
        leads_out = np.arange(size) == size - 1
        for _ in range(size):
            leads_out |= matrix[:, leads_out].any(axis=1)
        if not leads_out.all():
            raise self._in.error(f"state {np.argmin(leads_out) + 1} of <TRANSP> has no way out")
        self._in.advance()
        return matrix

    def _hmm(self) -> Hmm:
        scanner, place = self._in, self._in.place
        self._expect("<BEGINHMM>")
        scanner.advance()
        self._options()
        self._expect("<NUMSTATES>")
        size, states = self._number("<NUMSTATES>", 0, 3, MAX_STATES), dict[int, State]()
        self._options()
        while len(states) < size - 2:
            self._expect("<STATE>")
            if (number := self._number("<STATE>", 0, 2, size - 1)) in states:
                raise scanner.error(f"state {number} is defined twice")
            states[number] = self._part("~s")
        transitions = self._part("~t")
        if len(transitions) != size:
            raise KjuicerError(f"{place}: {size} states, but transitions for {len(transitions)}")
        if scanner.token in ("<DURATION>", "~d"):
            self._part("~d")
        self._expect("<ENDHMM>")
        scanner.advance()
        return Hmm(tuple(states[number] for number in sorted(states)), transitions, place)
