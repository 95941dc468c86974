"""The tokens of a master macro file. Binary files have some in text, so one scanner reads both."""

import io
import re

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, located
from kjuicer.interop.htk.mmf import KEYWORDS
from kjuicer.interop.htk.text import unescaped
from kjuicer.io.encodings import sniff_encoding
from kjuicer.io.streams import Source, describe, open_input
from kjuicer.io.text import stream_lines

END = "the end of the file"
_BINARY_KEYWORD = re.compile(rb":[\x00-\x08\x0e-\x19\x1b-\x1f]")
_TOKEN = re.compile(rb"\s*(<[^<>\s]{1,40}>|~[a-zA-Z]|:.|\Z|\S{1,20})", re.DOTALL)
_NAME = re.compile(rb"""\s*(?:"((?:[^"\\\n]|\\.)*)"|'((?:[^'\\\n]|\\.)*)'|([^\s"'<]\S*))""")
_INTEGER = re.compile(rb"\s*([0-9]{1,9})(?![0-9.])")
_NUMBERS = re.compile(rb"[^<~]*")


class Scanner:
    """`token` is the latest keyword, such as <MEAN>, or macro type, such as ~s, or `END`.

    What follows a token is read before `advance` goes to the next.
    """

    def __init__(self, name: Source) -> None:
        self.file = describe(name)
        with open_input(name) as stream:
            is_bytes = sniff_encoding(stream) == "utf-8-sig"
            self._data = stream.read()
        self._line_numbers: list[int] = []
        if not (is_bytes and _BINARY_KEYWORD.search(self._data)):
            lines = list(stream_lines(io.BufferedReader(io.BytesIO(self._data)), self.file))
            self._line_numbers = [line.number for line in lines] or [1]
            self._data = "\n".join(line.text for line in lines).encode()
        self.restart(">")

    def restart(self, byte_order: str) -> None:
        """Go to the first token. Binary numbers are big-endian for ">", and else "<"."""
        self._order = byte_order
        self._start = self._position = self._counted = self._newlines = 0
        self._is_binary, self.token = False, END
        self.advance()

    @property
    def is_text(self) -> bool:
        return bool(self._line_numbers)

    @property
    def bytes_read(self) -> int:
        """Up to the latest token."""
        return self._start

    @property
    def place(self) -> str:
        """Where the latest token is."""
        if not self.is_text:
            return f"{self.file}: byte {self._start}"
        self._newlines += self._data.count(b"\n", self._counted, self._start)
        self._counted = self._start
        return f"{self.file}:{self._line_numbers[self._newlines]}"

    def error(self, message: str) -> KjuicerError:
        return KjuicerError(f"{self.place}: {message}")

    def advance(self) -> None:
        match = _TOKEN.match(self._data, self._position)
        assert match is not None
        (self._start, self._position), text = match.span(1), match[1]
        self._is_binary = len(text) == 2 and text[:1] == b":"
        if self._is_binary:
            self.token = f"<{KEYWORDS.get(text[1], text[1])}>"
        elif text[:1] in (b"<", b"~") and text.isascii() and text.decode().isprintable():
            self.token = text.decode().upper() if text[:1] == b"<" else text.decode().lower()
        else:
            self.token = repr(text.decode(errors="replace")) if text else END

    def _binary(self, dtype: str, count: int) -> NDArray:
        start, self._position = self._position, self._position + count * np.dtype(dtype).itemsize
        if self._position > len(self._data):
            raise self.error(f"the file ends inside {self.token}: it is truncated or corrupt")
        return np.frombuffer(self._data, dtype, count, start)

    def integer(self, low: int = 0, high: int = 32767) -> int:
        if self._is_binary:
            value = int(self._binary(f"{self._order}i2", 1)[0])
        elif match := _INTEGER.match(self._data, self._position):
            value, self._position = int(match[1]), match.end()
        else:
            raise self.error(f"expected a whole number after {self.token}")
        if not low <= value <= high:
            wanted = f"from {low} to {high}" if low < high else low
            raise self.error(f"the number after {self.token} must be {wanted}, not {value}")
        return value

    def floats(self, count: int) -> NDArray[np.float32]:
        """The numbers that are left before the next token."""
        if self._is_binary:
            values = self._binary(f"{self._order}f4", count).astype(np.float32)
        else:
            match = _NUMBERS.match(self._data, self._position)
            assert match is not None
            words, self._position = match[0].split(), match.end()
            if len(words) != count:
                raise self.error(f"expected {count} numbers in {self.token}, found {len(words)}")
            try:
                with np.errstate(over="ignore"):
                    values = np.array(list(map(float, words)), np.float32)
            except ValueError:
                raise self.error(f"{self.token} has something that is not a number") from None
        if not np.isfinite(values).all():
            raise self.error(f"{self.token} has NaN or infinity")
        return values

    def name(self) -> str:
        match = _NAME.match(self._data, self._position)
        if match is None or not (raw := match[1] or match[2] or match[3]):
            raise self.error(f"expected a name after {self.token}")
        self._position = match.end()
        if raw.isascii() and b"\\" not in raw:
            return raw.decode()
        with located(self.place):
            return unescaped(raw)
