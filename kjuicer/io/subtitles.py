"""Timed words as SubRip (srt) or WebVTT (vtt) subtitles."""

from collections.abc import Iterable, Iterator

from kjuicer.io.words import Word

VTT_HEADER = "WEBVTT\n\n"
_LINE_LETTERS, _CUE_LINES = 42, 2
_CUE_SECONDS, _PAUSE_SECONDS = 7.0, 0.7


def cues(words: Iterable[Word]) -> Iterator[Word]:
    """Each is the text of up to two lines that are shown together. A pause ends one."""
    lines: list[str] = []
    start = end = 0.0
    for word in words:
        fits_line = bool(lines) and len(lines[-1]) + 1 + len(word.text) <= _LINE_LETTERS
        is_full = not fits_line and len(lines) == _CUE_LINES
        is_late = word.start - end > _PAUSE_SECONDS or word.end - start > _CUE_SECONDS
        if lines and (is_full or is_late):
            yield Word("\n".join(lines), start, end)
            lines, fits_line = [], False
        start, end = start if lines else word.start, word.end
        lines.append(f"{lines.pop()} {word.text}" if fits_line else word.text)
    if lines:
        yield Word("\n".join(lines), start, end)


def srt_cue(number: int, cue: Word) -> str:
    return f"{number}\n{_time(cue.start, ',')} --> {_time(cue.end, ',')}\n{cue.text}\n\n"


def vtt_cue(cue: Word) -> str:
    from html import escape  # Its tables would slow every program's start.

    text = escape(cue.text, quote=False)
    return f"{_time(cue.start, '.')} --> {_time(cue.end, '.')}\n{text}\n\n"


def _time(seconds: float, point: str) -> str:
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{milliseconds:03}"
