"""The one reader of text inputs.

It accepts UTF-8 and UTF-16 with or without a byte-order mark, any line ending, blank lines and a
missing final newline. It keeps the user's spelling; see spelling.py for how to compare text.
"""

import codecs
import io
import os
import re
import shlex
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

from kjuicer.errors import KjuicerError, located
from kjuicer.io.encodings import (
    RefusedTextError,
    decoded_text,
    legacy_encoding,
    sniff_encoding,
    undecodable,
)
from kjuicer.io.spelling import EitherForm, normalized
from kjuicer.io.streams import Source, Stream, describe, open_input
from kjuicer.log import logger
from kjuicer.options import OptionsT, flag, split_flag, with_settings

MAX_LINE_LENGTH = 1 << 26
MAX_SETTINGS_LENGTH = 1 << 16  # Of a line of a config file.
TOO_LONG = f"the line has over {MAX_LINE_LENGTH} characters; is it the right file?"
_UNDECODED = re.compile("[\udc80-\udcff]")
_INNER_SPACE = re.compile(r"(?<=\S)[^\S\0-\x7f]+(?=\S)")  # Not ASCII, and between two words.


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


def existing_form(file: str) -> str:
    """A file's name in the normal form and encoding that it has on disk. Copying changes them."""
    if file.isascii():
        return file
    forms = [file, unicodedata.normalize("NFC", file), unicodedata.normalize("NFD", file)]
    if legacy := legacy_encoding():
        forms.append(os.fsdecode(file.encode(legacy, "replace")))
    return next(filter(os.path.exists, forms), file)


def space_name(space: str) -> str:
    """As in "U+00A0 (no-break space)"."""
    return f"U+{ord(space):04X} ({unicodedata.name(space, 'a control character').lower()})"


class _Recoded(io.RawIOBase):
    """UTF-16 or UTF-32 text as UTF-8."""

    def __init__(self, stream: Stream, encoding: str) -> None:
        self._stream, self._encoding = stream, encoding
        self._decoder = codecs.getincrementaldecoder(encoding)()
        self._pending = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._pending and (block := self._stream.read1(len(buffer))):
            try:
                self._pending = self._decoder.decode(block).encode()
            except UnicodeError:
                raise KjuicerError(
                    f"the text is not valid {self._encoding}; save it as UTF-8"
                ) from None
        size = min(len(buffer), len(self._pending))
        buffer[:size], self._pending = self._pending[:size], self._pending[size:]
        return size


def without_marks(stream: Stream) -> Stream:
    """For a file that may be binary or text: text that has a byte-order mark, as plain UTF-8."""
    head = stream.peek(4)[:4]
    if head.startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        return io.BufferedReader(_Recoded(stream, sniff_encoding(stream)))
    return stream


def stream_lines(stream: Stream, file: str, *, words: bool = True) -> Iterator[Line]:
    """`read_lines` for a stream that is already open."""
    number, warns = 0, words
    with decoded_text(stream) as decoded:
        try:
            while text := decoded.readline(MAX_LINE_LENGTH):
                number += 1
                if "\0" in text:
                    raise KjuicerError(f"{file}:{number}: expected text, found binary data")
                if len(text) == MAX_LINE_LENGTH:
                    raise KjuicerError(f"{file}:{number}: {TOO_LONG}")
                if not text.isascii():
                    if _UNDECODED.search(text):
                        raise RefusedTextError(f"{file}:{number}: the text {undecodable()}")
                    text = text.lstrip("\ufeff")  # Files joined with cat have marks inside.
                    if warns and (found := _INNER_SPACE.search(text)):
                        warns = False
                        _warn_of_space(f"{file}:{number}", found)
                if text := text.strip().rstrip("\x1a").rstrip():
                    yield Line(file, number, text)
        except UnicodeError:
            raise KjuicerError(
                f"{file}: the text is not valid {decoded.encoding}; save it as UTF-8"
            ) from None


def _warn_of_space(place: str, found: re.Match[str]) -> None:
    before, after = (
        found.string[: found.start()].split()[-1],
        found.string[found.end() :].split()[0],
    )
    logger.warning(
        "%s: %s parts '%s' from '%s', here and wherever else the file has it. Kaldi would take "
        "them as one word; replace it with a space, or with _",
        *(place, space_name(found[0][0]), before[-40:], after[:40]),
    )


def read_lines(name: Source, *, words: bool = True) -> Iterator[Line]:
    """Stream the lines of a text input, as the user spelled them.

    Any Unicode space parts `words`, with a warning unless it is ASCII. Turn that off where the
    caller does not split lines so, as where they hold file names.
    """
    with open_input(name) as stream:
        yield from stream_lines(stream, describe(name), words=words)


def split_key(line: Line) -> tuple[str, Line]:
    """The first field of a line, and the line with only the rest as its text."""
    key, *rest = line.text.split(maxsplit=1)
    return key, line._replace(text="".join(rest))


def keyed_lines(name: Source, *, words: bool = True) -> Iterator[tuple[str, Line]]:
    """Stream lines of ``key rest`` in the file's order. A repeated key is an error, in any form."""
    seen: dict[str, int] = {}
    for key, line in map(split_key, read_lines(name, words=words)):
        if (first := seen.setdefault(normalized(key), line.number)) != line.number:
            raise RefusedTextError(f"{line.place}: '{key}' is already on line {first}; remove one")
        yield key, line


def read_keyed(name: Source, *, words: bool = True) -> EitherForm[Line]:
    """Read lines of ``key rest``, such as text or utt2spk, sorted by key as in the C locale."""
    return EitherForm(sorted(keyed_lines(name, words=words)))


def read_int(name: Source) -> int:
    """Read a file that holds one number, such as num_jobs."""
    for line in read_lines(name):
        return line.to_int(line.text)
    raise KjuicerError(f"{name}: expected a number, but the file is empty")


def _setting_words(line: Line) -> list[str]:
    if len(line.text) > MAX_SETTINGS_LENGTH:
        raise line.error(f"the line has over {MAX_SETTINGS_LENGTH} characters; is it a config?")
    bare = line.text.partition("#")[0]
    if bare.startswith("--") and not re.search(r"""=\s*['"]""", bare):
        return re.split(r"\s(?=--)", bare)  # As in Kaldi's programs, a value may have spaces.
    try:
        return shlex.split(re.sub(r"^([\w-]+)\s*=\s*(?=[^\s#])", r"\1=", line.text), comments=True)
    except ValueError as error:
        raise line.error(str(error).lower()) from None


def read_settings(name: Source) -> dict[str, str | None]:
    """Read ``--name=value`` or ``name=value`` settings, with shell quoting and # comments."""
    settings: dict[str, str | None] = {}
    for line in read_lines(name, words=False):
        for word in _setting_words(line):
            key, value = split_flag(word)
            if len(key.split()) != 1 or (value is None and not word.startswith("--")):
                raise line.error(f"expected --name=value or name=value, found {word[:40]!r}")
            if settings.get(key, value) != value:
                logger.warning(
                    "%s: %s is set again; as in Kaldi, the last value counts", line.place, flag(key)
                )
            settings[key] = value
    return settings


def read_options(name: Source, defaults: OptionsT) -> OptionsT:
    """Apply a config file, such as conf/mfcc.conf or cmvn_opts, to `defaults`."""
    settings = read_settings(name)
    with located(name):
        return with_settings(defaults, settings)
