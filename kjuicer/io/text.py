"""The one reader of text inputs.

It accepts UTF-8 and UTF-16 with or without a byte-order mark, any line ending, blank lines and a
missing final newline, and brings text to Unicode normal form C.
"""

import codecs
import io
import re
import shlex
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from kjuicer.errors import KjuicerError, located
from kjuicer.io.streams import Source, Stream, describe, open_input
from kjuicer.options import OptionsT, split_flag, with_settings

MAX_LINE_LENGTH = 1 << 26
_UNDECODED = re.compile("[\udc80-\udcff]")


class Line(NamedTuple):
    """A line that is not blank, without the white space at its ends."""

    file: str
    number: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.file}:{self.number}"

    def error(self, message: str) -> KjuicerError:
        return KjuicerError(f"{self.place}: {message}")

    def to_int(self, field: str) -> int:
        """A field of this line as a 32-bit integer."""
        if not re.fullmatch(r"[-+]?[0-9]{1,10}", field) or abs(int(field)) >= 2**31:
            raise self.error(f"expected a whole number, found {field[:40]!r}")
        return int(field)

    def to_float(self, field: str) -> float:
        try:
            return float(field)
        except ValueError:
            raise self.error(f"expected a number, found {field[:40]!r}") from None


def normalized(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def sniff_encoding(stream: Stream) -> str:
    """The encoding that the first bytes of a stream show."""
    head = stream.peek(4)[:4]
    if head in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    zeros = [byte == 0 for byte in head]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8-sig"


def stream_lines(stream: Stream, file: str, *, normalize: bool = True) -> Iterator[Line]:
    """`read_lines` for a stream that is already open."""
    encoding = sniff_encoding(stream)
    decoded = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
    number = 0
    try:
        while text := decoded.readline(MAX_LINE_LENGTH):
            number += 1
            if "\0" in text or len(text) == MAX_LINE_LENGTH:
                raise KjuicerError(f"{file}:{number}: expected text, found binary data")
            if not text.isascii():
                if _UNDECODED.search(text):
                    raise KjuicerError(
                        f"{file}:{number}: the text is not UTF-8; convert the file, "
                        "for example with: iconv -f latin1 -t utf-8"
                    )
                text = text.lstrip("\ufeff")  # Files joined with cat have marks inside.
                text = normalized(text) if normalize else text
            if text := text.strip().rstrip("\x1a"):
                yield Line(file, number, text)
    except UnicodeError:
        raise KjuicerError(f"{file}: the text is not valid {encoding}; save it as UTF-8") from None
    finally:
        if not stream.closed:
            decoded.detach()


def read_lines(name: Source, *, normalize: bool = True) -> Iterator[Line]:
    """Stream the lines of a text input. Turn `normalize` off where lines hold file names."""
    with open_input(name) as stream:
        yield from stream_lines(stream, describe(name), normalize=normalize)


def split_key(line: Line) -> tuple[str, Line]:
    """The first field of a line, and the line with only the rest as its text."""
    key, *rest = line.text.split(maxsplit=1)
    return normalized(key), line._replace(text="".join(rest))


def read_keyed(name: Source, *, normalize: bool = True) -> dict[str, Line]:
    """Read lines of ``key rest``, such as text or utt2spk, sorted by key as in the C locale."""
    entries: dict[str, Line] = {}
    for line in read_lines(name, normalize=normalize):
        key, rest = split_key(line)
        if key in entries:
            raise line.error(f"'{key}' is already on line {entries[key].number}; remove one")
        entries[key] = rest
    return dict(sorted(entries.items()))


def read_int(name: Source) -> int:
    """Read a file that holds one number, such as num_jobs."""
    for line in read_lines(name):
        return line.to_int(line.text)
    raise KjuicerError(f"{name}: expected a number, but the file is empty")


def read_settings(name: Source) -> dict[str, str | None]:
    """Read ``--name=value`` or ``name=value`` settings, with shell quoting and # comments."""
    settings: dict[str, str | None] = {}
    for line in read_lines(name, normalize=False):
        try:
            words = shlex.split(line.text, comments=True)
        except ValueError as error:
            raise line.error(str(error).lower()) from None
        for word in words:
            if not word.startswith("--") and "=" not in word[1:]:
                raise line.error(f"expected --name=value or name=value, found {word[:40]!r}")
            key, value = split_flag(word)
            settings[key] = value
    return settings


def read_options(name: Source, defaults: OptionsT) -> OptionsT:
    """Apply a config file, such as conf/mfcc.conf or cmvn_opts, to `defaults`."""
    settings = read_settings(name)
    with located(name):
        return with_settings(defaults, settings)
