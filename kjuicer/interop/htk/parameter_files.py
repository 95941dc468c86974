"""HTK's parameter files, and the kinds of parameters."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.codecs import MATRIX, Codec
from kjuicer.io.streams import Stream, read_exactly

_BASES = (
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC"),
    *("MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP"),
)
_BASE_BITS = 6
_QUALIFIERS = "ENDACZK0VT"  # In the order of their bits.
_SPELLING = "EDNATCKZ0V"
_CHECKSUM_MODULUS = 36897
_SCALE_ROWS = 4  # A compressed file counts its two vectors of floats as this many frames.


@dataclass(frozen=True)
class ParameterKind:
    """Such as MFCC_E_D_A: a base, and a letter for each qualifier."""

    base: str
    qualifiers: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, text: str) -> "ParameterKind":
        base, *qualifiers = text.upper().split("_")
        if base not in _BASES or not set(qualifiers) <= set(_QUALIFIERS):
            raise KjuicerError(f"expected a parameter kind such as MFCC_E_D_A, not {text[:40]!r}")
        return cls(base, frozenset(qualifiers))

    def __str__(self) -> str:
        return "_".join([self.base, *(q for q in _SPELLING if q in self.qualifiers)])

    def __contains__(self, qualifier: str) -> bool:
        return qualifier in self.qualifiers

    def without(self, qualifiers: str) -> "ParameterKind":
        return ParameterKind(self.base, self.qualifiers - set(qualifiers))

    @property
    def order(self) -> int:
        """How many derivatives follow the static values."""
        return len(self.qualifiers & set("DAT"))


class Parameters(NamedTuple):
    values: NDArray[np.float32]  # [frames, dim]
    kind: ParameterKind
    frame_shift: float  # In seconds.


def _header(data: bytes, order: str) -> tuple[int, int, int, ParameterKind] | None:
    count, period, size, code = struct.unpack(f"{order}iihH", data)
    base = code % (1 << _BASE_BITS)
    if count < 0 or not 0 < period <= 10**7 or size <= 0 or size % 2 or base >= len(_BASES):
        return None
    letters = (q for bit, q in enumerate(_QUALIFIERS, _BASE_BITS) if code >> bit & 1)
    return count, period, size, ParameterKind(_BASES[base], frozenset(letters))


def _checksum(data: bytearray, order: str, floats: int) -> int:
    """The data as one big-endian number, modulo a constant. Its first `floats` items are floats."""
    if order == "<":
        head, tail = np.frombuffer(data, "<u4", floats), np.frombuffer(data[4 * floats :], "<u2")
        data = bytearray(head.astype(">u4").tobytes() + tail.astype(">u2").tobytes())
    return int.from_bytes(data, "big") % _CHECKSUM_MODULUS


def read_parameters(stream: Stream) -> Parameters:
    """Read a file of either byte order, and check its checksum if it has one."""
    head = bytes(read_exactly(stream, 12))
    order = ">" if _header(head, ">") else "<"
    if (header := _header(head, order)) is None:
        raise KjuicerError("this is no HTK feature file: its header is not valid")
    count, period, size, kind = header
    if kind.base in ("WAVEFORM", "DISCRETE") or "V" in kind:
        raise KjuicerError(f"the file holds {kind}; expected continuous features, such as MFCC")
    is_packed = "C" in kind or kind.base == "IREFC"
    dim, scale_rows = size // (2 if is_packed else 4), _SCALE_ROWS * ("C" in kind)
    scale_rows *= kind.base != "IREFC"
    if count < scale_rows or (size % 4 and not is_packed):
        raise KjuicerError(f"{count} frames of {size} bytes cannot be {kind}: the file is corrupt")
    data = read_exactly(stream, count * size)
    floats = dim * scale_rows // 2 if is_packed else count * dim
    if "K" in kind:
        (stored,) = struct.unpack(f"{order}H", read_exactly(stream, 2))
        if stored != _checksum(data, order, floats):
            raise KjuicerError("the checksum is wrong: the file is corrupt")
    values = np.frombuffer(data, f"{order}f4", floats).reshape(-1, dim)
    if is_packed:
        scale, offset = values if scale_rows else (32767.0, 0.0)
        shorts = np.frombuffer(data[4 * floats :], f"{order}i2").reshape(-1, dim)
        with np.errstate(all="ignore"):
            values = (shorts + offset) / scale
    return Parameters(values.astype(np.float32), kind.without("CK"), period / 1e7)


# Reads HTK's files as the matrices of a table, and writes Kaldi's.
HTK_MATRIX: Codec[NDArray] = Codec(lambda stream: read_parameters(stream).values, MATRIX.write)
