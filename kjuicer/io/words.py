"""A timed word, and the one writer of each format that lists them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import quote

JSON_VERSION = 1


class Attached(str):
    """A word that is written with no space before it, as in Chinese, or after a hyphen."""

    __slots__ = ()


def joined(words: Iterable[str]) -> str:
    """Words as running text."""
    spaced = (word if isinstance(word, Attached) else f" {word}" for word in words)
    return "".join(spaced).removeprefix(" ")


@dataclass(frozen=True)
class Word:
    """A word, or a phone, in time.

    Attributes:
        text: its spelling.
        start, end: seconds from the start of the audio.
        confidence: its probability of being right, between 0 and 1, or None if that is unknown.
            It does not count when two words are compared.

    Example::

        for word in result.words:
            print(word.text, word.start, word.end, word.confidence)
    """

    text: str
    start: float
    end: float
    confidence: float | None = field(default=None, compare=False)


def word_in_frames(
    text: str, first: float, end: float, frame_shift: float, confidence: float | None = None
) -> Word:
    return Word(text, round(first * frame_shift, 6), round(end * frame_shift, 6), confidence)


def moved(words: Iterable[Word], seconds: float) -> list[Word]:
    return [
        Word(w.text, round(w.start + seconds, 6), round(w.end + seconds, 6), w.confidence)
        for w in words
    ]


def text_line(utterance: str, words: Iterable[str]) -> str:
    """A line of Kaldi's text."""
    text = joined(words)
    return f"{utterance} {text}\n" if text else f"{utterance}\n"


def ctm_lines(
    utterance: str, words: Iterable[Word], digits: int | None = 3, score_digits: int = 4
) -> str:
    """NIST's CTM. Times have `digits` decimals, or with None as many as they need."""

    def seconds(time: float) -> str:
        return _exact(time) if digits is None else f"{time:.{digits}f}"

    lines = []
    for word in words:
        times = f"{seconds(word.start)} {seconds(max(word.end - word.start, 0))}"
        score = "" if word.confidence is None else f" {word.confidence:.{score_digits}f}"
        lines.append(f"{utterance} 1 {times} {word.text}{score}\n")
    return "".join(lines)


def json_line(utterance: str, words: Sequence[Word], **more: object) -> str:
    timed = [
        {"word": word.text, "start": word.start, "end": word.end}
        | ({} if word.confidence is None else {"confidence": word.confidence})
        for word in words
    ]
    text = joined(word.text for word in words)
    item = {"version": JSON_VERSION, "id": utterance, "text": text, "words": timed, **more}
    return json.dumps(item, ensure_ascii=False) + "\n"


def textgrid(tiers: Mapping[str, Sequence[Word]], duration: float) -> str:
    """Praat's long text format. Gaps become intervals with no label, as Praat requires."""

    def times(start: float, end: float, indent: int) -> list[str]:
        return [f"{' ' * indent}xmin = {_exact(start)}", f"{' ' * indent}xmax = {_exact(end)}"]

    duration = round(duration, 6)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *times(0, duration, 0)]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, words) in enumerate(tiers.items(), 1):
        filled = _without_gaps(words, duration)
        lines += [f"    item [{number}]:", '        class = "IntervalTier"']
        lines += [f"        name = {_quoted(name)}", *times(0, duration, 8)]
        lines.append(f"        intervals: size = {len(filled)}")
        for place, word in enumerate(filled, 1):
            lines += [f"        intervals [{place}]:", *times(word.start, word.end, 12)]
            lines.append(f"            text = {_quoted(word.text)}")
    return "\n".join(lines) + "\n"


def textgrid_name(utterance: str) -> str:
    return "".join(quote(c, "") if c in "/%" else c for c in utterance) + ".TextGrid"


def _exact(seconds: float) -> str:
    """With two to six decimals."""
    text = f"{seconds:.6f}"
    return text[:-4] + text[-4:].rstrip("0")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _without_gaps(words: Sequence[Word], duration: float) -> list[Word]:
    filled, done = [], 0.0
    for word in [*words, Word("", duration, duration)]:
        filled += [Word("", done, word.start), word]
        done = word.end
    return [word for word in filled if word.end > word.start]
