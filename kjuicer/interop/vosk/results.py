"""Results in Vosk's JSON, and in its NLSML and subtitles."""

import json
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from kjuicer.io.subtitles import srt_cue
from kjuicer.io.words import Word, joined


class Alternative(NamedTuple):
    likelihood: float  # The negated cost of its path, which Vosk calls a confidence.
    words: list[Word]


def _text(words: Sequence[Word]) -> str:
    return joined(word.text for word in words)


def _timed(words: Sequence[Word], with_confidence: bool) -> list[dict[str, Any]]:
    """A word of a partial result has no confidence, and gets 1."""
    entries: list[dict[str, Any]] = []
    for word in words:
        entries.append(
            {"end": round(word.end, 6), "start": round(word.start, 6), "word": word.text}
        )
        if with_confidence:
            entries[-1]["conf"] = 1.0 if word.confidence is None else word.confidence
    return entries


def _dumps(value: dict[str, Any]) -> str:
    """Laid out much as by Vosk, since some programs cut the text out by position."""
    return json.dumps(value, ensure_ascii=False, indent=2, separators=(",", " : "), sort_keys=True)


def final_json(words: Sequence[Word], with_words: bool) -> str:
    timed = {"result": _timed(words, True)} if with_words and words else {}
    return _dumps({"text": _text(words), **timed})


def partial_json(text: str, words: Sequence[Word] = ()) -> str:
    return _dumps({"partial": text, **({"partial_result": _timed(words, True)} if words else {})})


def alternatives_json(alternatives: Sequence[Alternative], with_words: bool) -> str:
    entries = []
    for likelihood, words in alternatives:
        timed = {"result": _timed(words, False)} if with_words and words else {}
        entries.append({"confidence": round(likelihood, 6), "text": _text(words), **timed})
    return _dumps({"alternatives": entries or [{"confidence": 1.0, "text": ""}]})


def alternatives_nlsml(alternatives: Sequence[Alternative]) -> str:
    lines = ['<?xml version="1.0"?>', '<result grammar="default">']
    for likelihood, words in alternatives:
        text = escape(_text(words), quote=False)
        lines.append(f'<interpretation grammar="default" confidence="{likelihood:g}">')
        lines += [f'<input mode="speech">{text}</input>', f"<instance>{text}</instance>"]
        lines.append("</interpretation>")
    if not alternatives:
        lines += ['<interpretation confidence="1.0">', "<instance/>", "<input><noinput/></input>"]
        lines.append("</interpretation>")
    return "\n".join([*lines, "</result>", ""])


def subtitles(utterances: Sequence[Sequence[Word]], words_per_line: int) -> str:
    """SubRip text. No line runs from one utterance into the next."""
    lines = [
        words[first : first + words_per_line]
        for words in utterances
        for first in range(0, len(words), words_per_line)
    ]
    cues = [Word(_text(words), words[0].start, words[-1].end) for words in lines]
    return "".join(srt_cue(number, cue) for number, cue in enumerate(cues, 1))
