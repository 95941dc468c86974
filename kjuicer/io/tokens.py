"""Kaldi's serialization of tokens and numbers, in binary and in text."""

import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.io.streams import Source, Stream, describe, open_input, open_output, read_exactly
from kjuicer.io.text import MAX_LINE_LENGTH, TOO_LONG, without_marks

MAX_TOKEN_LENGTH = 4096
_SPACES = re.compile(rb"\s*")
_WORD = re.compile(rb"\S*")


def truncated() -> KjuicerError:
    return KjuicerError("the data ends early: the file is empty or truncated")


def unexpected(wanted: str, found: str) -> KjuicerError:
    return KjuicerError(
        f"expected {wanted}, found {found[:30]!a}: the file is of another type, or corrupt"
    )


def skip_spaces(stream: Stream) -> bytes:
    """Skip white space and return the next byte, which is empty at the end, without taking it."""
    while ahead := stream.peek(1):
        match = _SPACES.match(ahead)
        assert match is not None
        stream.read(match.end())
        if match.end() < len(ahead):
            return ahead[match.end() : match.end() + 1]
    return b""


def read_word(stream: Stream) -> bytes:
    """Read up to the next white space, which stays in the stream."""
    word = b""
    while (ahead := stream.peek(1)) and len(word) < MAX_TOKEN_LENGTH:
        match = _WORD.match(ahead, 0, MAX_TOKEN_LENGTH)
        assert match is not None
        word += stream.read(match.end())
        if match.end() < len(ahead):
            break
    return word


def read_line(stream: Stream) -> bytes:
    """The rest of a line of a text archive, with its end."""
    line = stream.readline(MAX_LINE_LENGTH)
    if len(line) == MAX_LINE_LENGTH:
        raise KjuicerError(TOO_LONG)
    return line


def parse_numbers(words: list[bytes], dtype: type) -> NDArray:
    try:
        with np.errstate(over="ignore"):
            return np.array(list(map(int if dtype is np.int32 else float, words)), dtype=dtype)
    except (ValueError, OverflowError):
        raise unexpected("numbers", b" ".join(words[:8]).decode("latin1")) from None


class Reader:
    """Reads one Kaldi object. It takes the binary marker, if there is one."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.binary = stream.peek(1)[:1] == b"\0"
        if self.binary and (marker := stream.read(2)) != b"\0B":
            raise unexpected("Kaldi's binary marker", marker.decode("latin1"))

    def peek(self) -> bytes:
        """The first byte of the next item."""
        return self.stream.peek(1)[:1] if self.binary else skip_spaces(self.stream)

    def raw(self, size: int) -> bytearray:
        return read_exactly(self.stream, size)

    def array(self, dtype: type | np.dtype, count: int) -> NDArray:
        return np.frombuffer(self.raw(count * np.dtype(dtype).itemsize), dtype=dtype)

    def token(self) -> str:
        skip_spaces(self.stream)
        word = read_word(self.stream)
        if not word:
            raise truncated()
        self.stream.read(1)
        return word.decode("latin1")

    def expect(self, *choices: str) -> str:
        """Read a token that must be one of `choices`."""
        token = self.token()
        if token not in choices:
            raise unexpected(" or ".join(choices), token) if self.peek() else truncated()
        return token

    def integer(self) -> int:
        if not self.binary:
            return int(parse_numbers([self.token().encode("latin1")], np.int32)[0])
        data = self.raw(5)
        if data[0] not in (4, 256 - 4):  # The size in bytes, negated for unsigned types.
            raise unexpected("an integer", data.decode("latin1"))
        return int.from_bytes(data[1:], "little", signed=True)

    def count(self) -> int:
        """An integer that gives a size."""
        value = self.integer()
        if value < 0:
            raise unexpected("a count", str(value))
        return value

    def real(self) -> float:
        if not self.binary:
            return float(parse_numbers([self.token().encode("latin1")], np.float64)[0])
        size = self.raw(1)[0]
        if size not in (4, 8):
            raise unexpected("a number", chr(size))
        return float(struct.unpack("<f" if size == 4 else "<d", self.raw(size))[0])

    def boolean(self) -> bool:
        letter = self.raw(1).decode("latin1") if self.binary else self.token()
        if letter not in ("T", "F"):
            raise unexpected("T or F", letter)
        return letter == "T"

    def integers(self) -> NDArray[np.int32]:
        """An integer vector inside a model. Tables of alignments use another layout."""
        if self.binary:
            return self.array(np.int32, self.count())
        return parse_numbers(self.bracketed().split(), np.int32)

    def bracketed(self) -> bytes:
        """In text mode, everything between the next ``[`` and ``]``."""
        if self.peek() != b"[":
            raise unexpected("[", self.token())
        self.stream.read(1)
        body, line_start = bytearray(), 0
        while ahead := self.stream.peek(1):
            if (end := ahead.find(b"]")) >= 0:
                return bytes(body + self.stream.read(end + 1)[:-1])
            line_start = len(body) if b"\n" in ahead else line_start
            body += self.stream.read(len(ahead))
            if len(body) - line_start > MAX_LINE_LENGTH:
                raise KjuicerError(TOO_LONG)
        raise truncated()


class Writer:
    """Writes one Kaldi object, starting with the binary marker."""

    def __init__(self, stream: BinaryIO, binary: bool) -> None:
        self.stream = stream
        self.binary = binary
        if binary:
            stream.write(b"\0B")

    def token(self, *tokens: str) -> None:
        self.stream.write("".join(token + " " for token in tokens).encode())

    def newline(self) -> None:
        """End a line in text mode."""
        if not self.binary:
            self.stream.write(b"\n")

    def line(self, token: str) -> None:
        self.token(token)
        self.newline()

    def integer(self, *values: int, signed: bool = True) -> None:
        for value in values:
            if self.binary:
                self.stream.write(struct.pack("<bi", 4 if signed else -4, value))
            else:
                self.token(str(value))

    def real(self, value: float) -> None:
        if self.binary:
            self.stream.write(struct.pack("<bf", 4, value))
        else:
            self.token(f"{value:.7g}")

    def integers(self, values: Iterable[int]) -> None:
        array = np.fromiter(values, dtype="<i4")
        if self.binary:
            self.integer(len(array))
            self.stream.write(array.tobytes())
        else:
            self.token("[", *map(str, array.tolist()))
            self.stream.write(b"]\n")


@contextmanager
def reading(name: Source) -> Iterator[Reader]:
    """Open a file that holds a Kaldi object. Errors inside get the file's name."""
    with open_input(name) as stream, located(describe(name)):
        yield Reader(without_marks(stream))


@contextmanager
def writing(name: Source, binary: bool = True) -> Iterator[Writer]:
    with open_output(name) as stream:
        yield Writer(stream, binary)
