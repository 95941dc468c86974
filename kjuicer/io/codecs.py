"""How each type of value is stored in a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import BinaryIO, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.encodings import RefusedTextError, decode_name, undecodable
from kjuicer.io.matrix import read_matrix, read_vector, write_array, write_compressed
from kjuicer.io.streams import Stream
from kjuicer.io.tokens import Reader, Writer, parse_numbers, read_line, unexpected

T = TypeVar("T")


@dataclass(frozen=True)
class Codec(Generic[T]):
    """Reads a value that follows its key, and writes one in binary (True) or text."""

    read: Callable[[Stream], T]
    write: Callable[[BinaryIO, T, bool], None]
    # For values that are always one line of text: archives then go through the text reader.
    parse: Callable[[str], T] | None = None


def object_codec(read: Callable[[Reader], T], write: Callable[[Writer, T], None]) -> Codec[T]:
    """The codec of a Kaldi object, which starts with the binary marker."""
    return Codec(
        lambda stream: read(Reader(stream)),
        lambda stream, value, binary: write(Writer(stream, binary), value),
    )


def line_codec(parse: Callable[[str], T], spell: Callable[[T], str]) -> Codec[T]:
    def read(stream: Stream) -> T:
        if (text := decode_name(read_line(stream))) is None:
            raise RefusedTextError(f"the text {undecodable()}")
        return parse(text)

    def write(stream: BinaryIO, value: T, _binary: bool) -> None:
        stream.write(spell(value).encode() + b"\n")

    return Codec(read, write, parse)


def compressed_matrix(method: int = 1) -> Codec[NDArray]:
    return object_codec(read_matrix, lambda writer, value: write_compressed(writer, value, method))


# In a binary table, each integer of a vector has its own size byte.
_SIZED_INTEGER = np.dtype([("size", "i1"), ("value", "<i4")])


def _read_integers(reader: Reader) -> NDArray[np.int32]:
    if not reader.binary:
        line = read_line(reader.stream).strip()
        if line.startswith(b"[") and line.endswith(b"]"):  # As kaldiio writes it.
            line = line[1:-1]
        return parse_numbers(line.split(), np.int32)
    items = reader.array(_SIZED_INTEGER, reader.count())
    if np.any(items["size"] != 4):
        raise unexpected("a list of integers", items[:6].tobytes().decode("latin1"))
    return np.ascontiguousarray(items["value"])


def _write_integers(writer: Writer, values: NDArray[np.int32]) -> None:
    if writer.binary:
        items = np.empty(len(values), _SIZED_INTEGER)
        items["size"], items["value"] = 4, values
        writer.integer(len(items))
        writer.stream.write(items.tobytes())
    else:
        writer.token(*map(str, np.asarray(values).tolist()))
        writer.newline()


def _write_real(writer: Writer, value: float) -> None:
    writer.real(value)
    writer.newline()


def _parse_token(text: str) -> str:
    if len(text.split()) != 1:
        raise KjuicerError(f"expected one word after the key, found {text[:60]!r}")
    return text.strip()


MATRIX: Codec[NDArray] = object_codec(read_matrix, write_array)
VECTOR: Codec[NDArray] = object_codec(read_vector, write_array)
INTEGERS: Codec[NDArray[np.int32]] = object_codec(_read_integers, _write_integers)
REAL: Codec[float] = object_codec(Reader.real, _write_real)
TOKEN: Codec[str] = line_codec(_parse_token, str)
TOKENS: Codec[Sequence[str]] = line_codec(str.split, lambda words: "".join(w + " " for w in words))
