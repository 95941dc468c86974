"""How a vocabulary's tokens show where words start and end."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from kjuicer.log import logger

SENTENCEPIECE = "\N{LOWER ONE EIGHTH BLOCK}"
_BYTE_PIECE = re.compile(r"<0x([0-9A-Fa-f]{2})>")
# Byte-level BPE writes a byte that is printable in Latin-1 as that, and the others from U+0100 up.
_PRINTABLE = [*range(33, 127), *range(161, 173), *range(174, 256)]
_OTHERS = [byte for byte in range(256) if byte not in _PRINTABLE]
_BYTE_OF = {chr(x): x for x in _PRINTABLE} | {chr(256 + i): x for i, x in enumerate(_OTHERS)}
_BYTE_LEVEL_SPACE = chr(256 + _OTHERS.index(32))
_CLOSING = (".", ",", "?", "!")  # WordPiece's decoder puts no space before these.
_EDGE_MARKS = re.compile(r"([^\w\s']*)\w.*?(</?\w+>|[^\w\s']*)")
_MARKED_SHARE = 0.2  # Of the tokens, at least this many have a mark that is no mere punctuation.


@dataclass(frozen=True)
class Marks:
    """With none of these, tokens are letters or phones.

    Attributes:
        start, end: it stands for a space before a piece, or after it.
        inner, unfinished: a piece has a space before it, or after it, unless it has this.
        is_byte_level: whether each character of a token stands for a byte.
    """

    start: str = ""
    end: str = ""
    inner: str = ""
    unfinished: str = ""
    is_byte_level: bool = False

    def written(self, name: str) -> str:
        """What a token adds to the text. Bytes that are no whole character are surrogates."""
        if byte := _BYTE_PIECE.fullmatch(name):
            return text_of(bytes.fromhex(byte[1]))
        if self.is_byte_level and _BYTE_OF.keys() >= set(name):
            return text_of(bytes(map(_BYTE_OF.__getitem__, name)))
        if self.start and name.startswith(self.start):
            return name.replace(self.start, " ")
        if self.end and name.endswith(self.end):
            return name.removesuffix(self.end) + " "
        if self.inner:
            is_inner = _has(name, prefix=self.inner)
            return (
                name.removeprefix(self.inner) if is_inner else " " * (name not in _CLOSING) + name
            )
        if self.unfinished:
            is_unfinished = _has(name, suffix=self.unfinished)
            return name.removesuffix(self.unfinished) if is_unfinished else name + " "
        return name


def is_byte_piece(name: str) -> bool:
    return bool(_BYTE_PIECE.fullmatch(name))


def text_of(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def _has(name: str, prefix: str = "", suffix: str = "") -> bool:
    return name.startswith(prefix) and name.endswith(suffix) and name != prefix + suffix


def marks_of_decoder(decoder: Any) -> Marks | None:
    """From the decoder in a tokenizer.json. None if it says nothing of marks."""
    marks = Marks()
    for step in decoder.get("decoders", [decoder]) if decoder else ():
        kind = step["type"]
        if kind == "ByteLevel":
            marks = replace(marks, is_byte_level=True)
        elif kind == "Metaspace":
            marks = replace(marks, start=str(step["replacement"]))
        elif kind == "Replace" and step["content"] == " " and "String" in step["pattern"]:
            marks = replace(marks, start=str(step["pattern"]["String"]))
        elif kind == "WordPiece":
            marks = replace(marks, inner=str(step["prefix"]))
        elif kind == "BPEDecoder":
            marks = replace(marks, end=str(step["suffix"]))
    return None if marks == Marks() else marks


def guessed_marks(names: Sequence[str]) -> Marks:
    """From tokens that are not special. Marks that are not known get a warning."""

    def count(prefix: str = "", suffix: str = "") -> int:
        return sum(_has(name, prefix, suffix) for name in names)

    if any(SENTENCEPIECE in name for name in names):
        is_trailing = count(suffix=SENTENCEPIECE) > count(SENTENCEPIECE)
        return Marks(end=SENTENCEPIECE) if is_trailing else Marks(start=SENTENCEPIECE)
    if count(_BYTE_LEVEL_SPACE):
        return Marks(start=_BYTE_LEVEL_SPACE, is_byte_level=True)
    if count(" ") or (len(names) >= len(_BYTE_OF) and _BYTE_OF.keys() == set("".join(names))):
        return Marks(start=" ", is_byte_level=not count(" "))
    if count("##"):
        return Marks(inner="##")
    if count(suffix="@@"):
        return Marks(unfinished="@@")
    for end in ("</w>", "|", " "):
        if count(suffix=end) > (end != "</w>"):
            return Marks(end=end)
    least = max(_MARKED_SHARE * len(names), 2)  # Phones and words may have an underscore too.
    if max(count("_"), count(suffix="_")) >= least:
        return Marks(start="_") if count("_") >= least else Marks(end="_")
    edges = (match.groups() for match in map(_EDGE_MARKS.fullmatch, names) if match)
    found = Counter(mark for pair in edges for mark in pair if mark and not _is_accent(mark))
    if unknown := [mark for mark, times in found.most_common(3) if times >= least]:
        logger.warning(
            "many tokens have the mark %s, which is not known, and stays in the text; if it shows "
            "where words start, write it as %s",
            *(" or ".join(map(repr, unknown)), SENTENCEPIECE),
        )
    return Marks()


def _is_accent(mark: str) -> bool:
    return unicodedata.category(mark[0]).startswith("M")
