"""HTK's dictionaries: lines of ``WORD [OUTPUT] PROBABILITY PHONES``."""

import re
import sys
from typing import NamedTuple

from kjuicer.errors import KjuicerError
from kjuicer.interop.htk.text import escapes_encoding, fields
from kjuicer.io.spelling import EitherForm
from kjuicer.io.streams import Source, describe
from kjuicer.io.text import Line, read_lines

_VARIANT = re.compile(r"(.+)\([0-9]+\)")
_PROBABILITY = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Pronunciation(NamedTuple):
    word: str
    output: str  # Empty if the word is not to be output.
    probability: float
    phones: tuple[str, ...]  # There may be none.
    line: Line


def read_htk_dictionary(name: Source) -> list[Pronunciation]:
    """CMUdict is read too: its comments are skipped, and its ``WORD(2)`` is ``WORD``."""
    lines = list(read_lines(name))
    encoding = escapes_encoding(lines)
    entries = [
        _parse(line, encoding)
        for line in lines
        if not (line.text.startswith((";;;", "##")) or line.text == "#")
    ]
    if not entries:
        raise KjuicerError(f"{describe(name)}: the dictionary has no words")
    words = EitherForm({entry.word: None for entry in entries})
    for number, entry in enumerate(entries):
        variant = entry.word[-1] == ")" and _VARIANT.fullmatch(entry.word)
        if variant and variant[1] in words:
            word = words.spelling(variant[1])
            output = word if entry.output == entry.word else entry.output
            entries[number] = entry._replace(word=word, output=output)
    return entries


def _parse(line: Line, encoding: str | None) -> Pronunciation:
    word, *rest = fields(line, encoding)
    output, probability = word, 1.0
    if "#" in rest:
        del rest[rest.index("#") :]
    if rest and rest[0].startswith("["):
        if not rest[0].endswith("]"):
            raise line.error(f"the output symbol {rest[0][:40]} has no ] before the next space")
        output = rest.pop(0)[1:-1]
    if rest and _PROBABILITY.fullmatch(rest[0]):
        if not 0 < (probability := line.to_float(rest[0])) <= 1:
            raise line.error(f"a probability must be above 0 and at most 1, not {rest[0]}")
        del rest[0]
    if word.split() != [word] or (output and output.split() != [output]):
        raise line.error("a word or output symbol is empty or has white space; rename it")
    return Pronunciation(word, output, probability, tuple(map(sys.intern, rest)), line)
