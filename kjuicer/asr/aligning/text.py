"""Cutting a written text into words, each with its place and the ways to say it."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from kjuicer.asr.aligning.base import Aligning
from kjuicer.errors import KjuicerError
from kjuicer.language.readings import Reading
from kjuicer.language.wording import Wording
from kjuicer.language.written import without_punctuation
from kjuicer.search.ctc.tokens import UNSPACED

_SPACED = re.compile(r"\S+?(?:(?:[\u2014\u2013]|--+)(?=\w)|(?=\s)|\Z)")  # A dash ends a word too.
_UNSPACED_LETTER = re.compile(f"(?=\\w){UNSPACED}")


class Token(NamedTuple):
    """A written word, at ``text[first:end]``. It has no `readings` if the system cannot say it."""

    written: str
    first: int
    end: int
    readings: list[Reading]

    @property
    def usual(self) -> Reading:
        """The first reading, or no words."""
        return self.readings[0] if self.readings else ()


def tokens_of(text: str, aligning: Aligning, wording: Wording) -> list[Token]:
    """Punctuation that stands alone is left out."""
    tokens = []
    for spaced in _SPACED.finditer(text):
        first = spaced.start()
        for written in _pieces(spaced[0], aligning, wording):
            ways = _readings(written, aligning, wording)
            if any(ways) or without_punctuation(written):
                tokens.append(Token(written, first, first + len(written), list(filter(None, ways))))
            first += len(written)
    return tokens


def _readings(written: str, aligning: Aligning, wording: Wording) -> list[Reading]:
    try:
        return [(wording.form(written),)] if aligning.has(written) else wording.readings(written)
    except KjuicerError:
        return []


def _pieces(run: str, aligning: Aligning, wording: Wording) -> Iterator[str]:
    """A script with no spaces is cut into the longest words that the system has, or characters.

    Punctuation and combining marks stay with what is before them.
    """
    if not _UNSPACED_LETTER.search(run) or aligning.has(run):
        yield run
        return
    is_letter = [bool(_UNSPACED_LETTER.match(x)) for x in run]
    starts = [
        place
        for place, letter in enumerate(run)
        if letter.isalnum() and unicodedata.category(letter)[0] != "M"
        if is_letter[place] or not (place and run[place - 1].isalnum() and not is_letter[place - 1])
    ]
    edges, done = [0, *starts[1:], len(run)], 0
    while done < len(edges) - 1:
        most = min(done + aligning.longest_unspaced, len(edges) - 1)
        ends = (
            end
            for end in range(most, done + 1, -1)
            if wording.is_word(run[edges[done] : edges[end]])
        )
        end = next(ends, done + 1)
        yield run[edges[done] : edges[end]]
        done = end
