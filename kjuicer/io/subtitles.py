"""Timed words as SubRip (srt) or WebVTT (vtt) subtitles."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from html import escape

from kjuicer.io.words import Attached, Word, joined
from kjuicer.options import Options, option

VTT_HEADER = "WEBVTT\n\n"
_SENTENCE_END = re.compile(r"[.?!\u3002\uff1f\uff01]\W*$")
_SENTENCE_BREAK_SECONDS = 0.3  # A full cue is cut at a sentence's end as at a pause this long.
_SHORTEST_PAUSE = 0.1


@dataclass(frozen=True, kw_only=True)
class SubtitleOptions(Options):
    line_width: int = option(
        42, "Subtitles: the most columns in a line. A wide character takes two.", minimum=1
    )
    cue_lines: int = option(2, "Subtitles: the most lines that are shown together.", minimum=1)
    cue_seconds: float = option(7.0, "Subtitles: the longest time that they are shown.", above=0)
    cue_pause: float = option(0.7, "Subtitles: a pause of more seconds ends a cue.", minimum=0)
    sentence_case: bool = option(
        False, "Subtitles: small letters, with a capital after a pause or a sentence's end."
    )


def width(text: str) -> int:
    """In the columns of a terminal."""
    shown = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1 for letter in shown)


def cues(words: Iterable[Word], options: SubtitleOptions | None = None) -> Iterator[Word]:
    """Each has the lines that are shown together.

    A long pause ends one. One that is full ends at the longest pause in its second half.
    """
    options = options or SubtitleOptions()
    held: list[Word] = []
    for word in _in_sentence_case(words, options.cue_pause) if options.sentence_case else words:
        if held and word.start - held[-1].end > options.cue_pause:
            yield _cue(held, options)
            held = []
        held.append(word)
        while len(held) > 1 and not _fits(held, options):
            cut = max(range(len(held) - 1, len(held) // 2 - 1, -1), key=lambda i: _pause(held, i))
            yield _cue(held[:cut], options)
            held = held[cut:]
    if held:
        yield _cue(held, options)


def _pause(words: Sequence[Word], place: int) -> float:
    before = words[place - 1]
    seconds = words[place].start - before.end
    seconds += _SENTENCE_BREAK_SECONDS * bool(_SENTENCE_END.search(before.text))
    return seconds if seconds >= _SHORTEST_PAUSE else 0.0


def _lines(words: Sequence[Word], most: int) -> list[str]:
    lines = [str(words[0].text)]
    for word in words[1:]:
        if width(longer := joined([lines[-1], word.text])) <= most:
            lines[-1] = longer
        else:
            lines.append(str(word.text))
    return lines


def _fits(words: Sequence[Word], options: SubtitleOptions) -> bool:
    is_brief = words[-1].end - words[0].start <= options.cue_seconds
    return is_brief and len(_lines(words, options.line_width)) <= options.cue_lines


def _cue(words: Sequence[Word], options: SubtitleOptions) -> Word:
    return Word("\n".join(_lines(words, options.line_width)), words[0].start, words[-1].end)


def _in_sentence_case(words: Iterable[Word], pause: float) -> Iterator[Word]:
    """A text that has both cases keeps its capitals. The English "I" has one."""
    words = list(words)
    is_upper = "".join(word.text for word in words).replace("\xdf", "").isupper()
    for before, word in zip([None, *words], words, strict=False):
        text = word.text.replace("\u0130", "i").lower() if is_upper else word.text
        is_first = (
            not before or word.start - before.end > pause or _SENTENCE_END.search(before.text)
        )
        if is_first or re.fullmatch(r"i('(m|d|ll|ve))?\W*", text):
            text = re.sub(r"\w", lambda letter: letter[0].title(), text, count=1)
        yield replace(word, text=Attached(text) if isinstance(word.text, Attached) else text)


def srt_cue(number: int, cue: Word) -> str:
    return f"{number}\n{_time(cue.start, ',')} --> {_time(cue.end, ',')}\n{cue.text}\n\n"


def vtt_cue(cue: Word) -> str:
    text = escape(cue.text, quote=False)
    return f"{_time(cue.start, '.')} --> {_time(cue.end, '.')}\n{text}\n\n"


def _time(seconds: float, point: str) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{milliseconds:03}"
