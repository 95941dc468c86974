"""Table values that are made of pairs: posteriors, phones with their lengths, and times."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from kjuicer.io.codecs import Codec, object_codec
from kjuicer.io.tokens import Reader, Writer, parse_numbers, read_line, unexpected

Pairs = Sequence[tuple[Any, Any]]

_TEXT_FORMATS = {"i": "d", "f": ".7g"}


def _write_pairs(writer: Writer, pairs: Pairs, kinds: str, separator: str) -> None:
    """`kinds` has i or f for each half of a pair."""
    if writer.binary:
        writer.integer(len(pairs))
        pack = struct.Struct(f"<b{kinds[0]}b{kinds[1]}").pack
        writer.stream.write(b"".join(pack(4, first, 4, second) for first, second in pairs))
    else:
        left, right = (_TEXT_FORMATS[kind] for kind in kinds)
        writer.stream.write(separator.join(f"{a:{left}} {b:{right}} " for a, b in pairs).encode())


def _read_binary_pairs(reader: Reader, kinds: str) -> Pairs:
    first, second = (reader.integer if kind == "i" else reader.real for kind in kinds)
    return [(first(), second()) for _ in range(reader.count())]


def _parse_pairs(text: bytes, kinds: str) -> Pairs:
    fields = text.split()
    if len(fields) % 2:
        raise unexpected("pairs of numbers", text.decode("latin1"))
    first, second = (
        parse_numbers(fields[half::2], np.int32 if kind == "i" else np.float64).tolist()
        for half, kind in enumerate(kinds)
    )
    return list(zip(first, second, strict=True))


def _pair_codec(kinds: str) -> Codec[Pairs]:
    def read(reader: Reader) -> Pairs:
        if reader.binary:
            return _read_binary_pairs(reader, kinds)
        return _parse_pairs(read_line(reader.stream).replace(b";", b" "), kinds)

    def write(writer: Writer, pairs: Pairs) -> None:
        _write_pairs(writer, pairs, kinds, "; ")
        writer.newline()

    return object_codec(read, write)


def _read_posteriors(reader: Reader) -> Sequence[Pairs]:
    if reader.binary:
        return [_read_binary_pairs(reader, "if") for _ in range(reader.count())]
    line = read_line(reader.stream)
    *frames, rest = (part.strip() for part in line.split(b"]"))
    if rest or not all(frame.startswith(b"[") for frame in frames):
        raise unexpected("posteriors", line.decode("latin1"))
    return [_parse_pairs(frame[1:], "if") for frame in frames]


def _write_posteriors(writer: Writer, frames: Sequence[Pairs]) -> None:
    if writer.binary:
        writer.integer(len(frames))
    opening, closing = (b"", b"") if writer.binary else (b"[ ", b"] ")
    for pairs in frames:
        writer.stream.write(opening)
        _write_pairs(writer, pairs, "if", "")
        writer.stream.write(closing)
    writer.newline()


INTEGER_PAIRS = _pair_codec("ii")
REAL_PAIRS = _pair_codec("ff")
POSTERIORS: Codec[Sequence[Pairs]] = object_codec(_read_posteriors, _write_posteriors)
