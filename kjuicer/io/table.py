"""Reading Kaldi's tables, in order or by key, one entry at a time."""

import re
from collections.abc import Generator
from typing import Generic, TypeVar, cast

import numpy as np

from kjuicer.errors import KjuicerError, located
from kjuicer.io.codecs import Codec
from kjuicer.io.encodings import RefusedTextError, decode_name, undecodable
from kjuicer.io.specifiers import ReadSpecifier, parse_rspecifier
from kjuicer.io.spelling import normalized
from kjuicer.io.streams import Source, describe, open_input
from kjuicer.io.text import Line, keyed_lines, read_keyed, without_marks
from kjuicer.io.tokens import MAX_TOKEN_LENGTH, read_word, skip_spaces, unexpected
from kjuicer.log import logger

T = TypeVar("T")

_RANGED = re.compile(r"(.*)\[([0-9:,]*)\]")
_BOUNDS = re.compile(r"([0-9]{1,10}):([0-9]{1,10})")
# Segment times are rounded, so Kaldi lets a range of rows run this far past the last one.
_ROW_SLACK = 3


def read_table(rspecifier: Source, codec: Codec[T]) -> Generator[tuple[str, T], None, None]:
    """Stream the keys and values of a table."""
    specifier = parse_rspecifier(rspecifier)
    if specifier.is_script:
        for key, entry in keyed_lines(specifier.source, words=False):
            try:
                yield key, read_entry(key, entry, codec)
            except KjuicerError as error:
                _tolerate(specifier, error)
    else:
        try:
            yield from _read_archive(specifier.source, codec)
        except RefusedTextError:
            raise
        except KjuicerError as error:
            _tolerate(specifier, error)


def _tolerate(specifier: ReadSpecifier, error: KjuicerError) -> None:
    if not specifier.permissive:
        raise error
    logger.warning("%s", error)


def _read_archive(source: Source, codec: Codec[T]) -> Generator[tuple[str, T], None, None]:
    if codec.parse is not None:
        for key, line in keyed_lines(source):
            with located(line.place):
                value = codec.parse(line.text)
            yield key, value
        return
    with open_input(source) as opened, located(describe(source)):
        stream = without_marks(opened)
        while skip_spaces(stream):
            word = read_word(stream)
            if min(word) < 32 or len(word) >= MAX_TOKEN_LENGTH:
                raise unexpected("the key of an archive entry", word.decode("latin1"))
            key = _decoded_key(word)
            if stream.peek(1)[:1] != b"\n":
                stream.read(1)
            with located(key):
                value = codec.read(stream)
            yield key, value


def _decoded_key(word: bytes) -> str:
    if (key := decode_name(word)) is None:
        raise RefusedTextError(f"the key {word[:30].decode('latin1')!a} {undecodable()}")
    return key


def read_entry(key: str, entry: Line, codec: Codec[T]) -> T:
    """Read the value that a line of a script file points to, such as ``x.ark:6[3:5]``."""
    with located(f"{entry.place}: {key}"):
        if not entry.text:
            raise KjuicerError("nothing follows the key; expected a file, file:offset or command |")
        ranged = _RANGED.fullmatch(entry.text)
        name = ranged[1] if ranged else entry.text
        with open_input(name) as stream, located(name):
            value = codec.read(without_marks(stream))
        return cast(T, _select(value, ranged[2])) if ranged else value


def _select(array: object, ranges: str) -> np.ndarray:
    parts = ranges.split(",")
    if not isinstance(array, np.ndarray) or len(parts) > array.ndim:
        raise KjuicerError(f"the range [{ranges}] does not apply to this type of value")
    slices = []
    for part, size, slack in zip(parts, array.shape, (_ROW_SLACK, 0), strict=False):
        bounds = _BOUNDS.fullmatch(part)
        first, last = map(int, bounds.groups()) if bounds else (0, size - 1)
        if part != ":" and not (bounds and first <= last < size + slack and first < size):
            raise KjuicerError(
                f"the range [{ranges}] does not fit the shape {array.shape}; "
                "ranges include their end"
            )
        slices.append(slice(first, last + 1))
    return np.ascontiguousarray(array[tuple(slices)])


class RandomTable(Generic[T]):
    """Looks values up by key.

    An archive is read only as far as needed, and what was passed stays in memory unless the
    modifiers ``o`` or ``s,cs`` promise that it will not be asked for.
    """

    def __init__(self, rspecifier: Source, codec: Codec[T]) -> None:
        self._specifier = parse_rspecifier(rspecifier)
        self.name = describe(self._specifier.source)
        self._codec = codec
        self._held: dict[str, T] = {}  # By the normal form of the key.
        self._spellings: dict[str, str] = {}  # The archive's own, where that is another.
        self._last_read = self._last_asked = ""
        self._entries = read_table(rspecifier, codec)
        self._script: dict[str, Line] | None = None
        if self._specifier.is_script:
            self._script = read_keyed(self._specifier.source, words=False)
        elif codec.parse and not (self._specifier.sorted or self._specifier.called_sorted):
            # Whole, so that a repeated key is always seen.
            self._held = {normalized(key): value for key, value in self._entries}

    def get(self, key: str) -> T | None:
        """The value of `key`, or None if the table lacks it."""
        if self._script is None:
            return self._search_archive(key, normalized(key))
        if key in self._script and key not in self._held:
            try:
                self._held = {key: read_entry(key, self._script[key], self._codec)}
            except KjuicerError as error:
                _tolerate(self._specifier, error)
        return self._held.get(key)

    def _search_archive(self, key: str, normal: str) -> T | None:
        """Order is that of the keys' own bytes, as sort leaves them."""
        promises = self._specifier
        if promises.called_sorted:
            if key < self._last_asked:
                raise KjuicerError(
                    f"{self.name}: '{key}' is needed after '{self._last_asked}', "
                    "against the modifier cs; remove it, or sort the inputs with LC_ALL=C"
                )
            self._last_asked = key
            self._held = {
                held: value
                for held, value in self._held.items()
                if held == normal or self._spellings.get(held, held) >= key
            }
        while normal not in self._held and not (promises.sorted and self._last_read >= key):
            if (entry := next(self._entries, None)) is None:
                break
            if (held := normalized(entry[0])) in self._held:
                raise KjuicerError(f"{self.name}: the key '{entry[0]}' appears twice; remove one")
            if promises.sorted and entry[0] <= self._last_read:
                raise KjuicerError(
                    f"{self.name}: '{entry[0]}' follows '{self._last_read}', "
                    "against the modifier s; remove it, or sort the table with LC_ALL=C"
                )
            self._last_read = entry[0]
            if held != entry[0]:
                self._spellings[held] = entry[0]
            if held == normal or entry[0] >= self._last_asked:
                self._held[held] = entry[1]
        return self._held.pop(normal, None) if promises.once else self._held.get(normal)

    def __enter__(self) -> "RandomTable[T]":
        return self

    def __exit__(self, *_: object) -> None:
        self._entries.close()
