"""Reading HTK's master label files."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from kjuicer.errors import KjuicerError, located
from kjuicer.interop.htk.text import escapes_encoding, fields, unescaped
from kjuicer.interop.htk.waveform import TICKS
from kjuicer.io.spelling import normalized
from kjuicer.io.streams import Source, describe
from kjuicer.io.text import Line, read_lines

_TIME = re.compile(r"[0-9]{1,18}(\.[0-9]*)?")
_SCORE = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_OCTAL = re.compile(r"\\[23][0-7][0-7]\\[0-3][0-7][0-7]")  # Two bytes of a character.
_PATTERN = re.compile(r'"(.+)"')


class Label(NamedTuple):
    """Times are in seconds. `higher` has the labels that start here on the levels above."""

    name: str
    start: float | None = None
    end: float | None = None
    score: float | None = None
    higher: tuple[str, ...] = ()


class Transcription(NamedTuple):
    """Of several alternatives, the first."""

    pattern: str
    labels: list[Label]
    place: str

    @property
    def words(self) -> list[str]:
        """The names on the highest level."""
        rows = [(label.name, *label.higher) for label in self.labels]
        depth = max(map(len, rows), default=0)
        return [row[-1] for row in rows if len(row) == depth]


def read_mlf(name: Source) -> list[Transcription]:
    every = list(read_lines(name))
    lines, encoding = iter(every), escapes_encoding(every)
    if (first := next(lines, None)) is None or first.text != "#!MLF!#":
        raise KjuicerError(f"{describe(name)}: a master label file must start with #!MLF!#")
    transcriptions = []
    for head in lines:
        if head.text == "#!MLF!#":  # Files were joined.
            continue
        if re.search(r'"\s*[-=]>', head.text):
            raise head.error("labels in other files (-> and =>) are not supported; put them here")
        if not (pattern := _PATTERN.fullmatch(head.text)):
            raise head.error(f'expected a name such as "*/utt.lab", found {head.text[:40]!r}')
        file = pattern[1]
        if _OCTAL.search(file):  # Other backslashes part the folders of Windows.
            with located(head.place):
                file = unescaped(file.encode(), encoding)
        transcriptions.append(Transcription(file, _read_labels(lines, head, encoding), head.place))
    return transcriptions


def _read_labels(lines: Iterable[Line], head: Line, encoding: str | None) -> list[Label]:
    labels, is_first = list[Label](), True
    for line in lines:
        if line.text == ".":
            return labels
        if re.fullmatch(r'".*\.(lab|rec)"', line.text):
            break
        is_first &= line.text != "///"
        if is_first:
            labels.append(_parse_label(line, encoding))
    raise head.error(f"the labels of {head.text} do not end; add a line with just a full stop")


def _parse_label(line: Line, encoding: str | None) -> Label:
    """``[start [end]] name [score] {name [score]}``. A number that comes last may be the name."""
    items, times = fields(line, encoding), list[float | None]()
    while len(times) < 2 and len(items) > 1 and _TIME.fullmatch(items[0]):
        times.append(float(items.pop(0)) / TICKS)
    start, end = [*times, None, None][:2]
    if start is not None and end is not None and end < start:
        raise line.error("the label ends before it starts")
    names, score, may_score = items[:1], None, True
    for item in items[1:]:
        may_score = not (may_score and _SCORE.fullmatch(item))
        if may_score:
            names.append(item)
        elif len(names) == 1:
            score = float(item)
    return Label(names[0], start, end, score, tuple(names[1:]))


def _stem(name: str) -> str:
    name = normalized(name).replace("\\", "/")
    return name.removesuffix(PurePosixPath(name).suffix)


class LabelIndex:
    """Finds the transcription of a data file: the first whose pattern fits, extensions aside."""

    def __init__(self, transcriptions: Sequence[Transcription]) -> None:
        self._all = transcriptions
        self._by_name: dict[str | None, list[int]] = {}
        for number, transcription in enumerate(transcriptions):
            last = _stem(transcription.pattern).rpartition("/")[2]
            self._by_name.setdefault(None if re.search(r"[*?%]", last) else last, []).append(number)

    def find(self, file: str) -> Transcription | None:
        stem = _stem(file)
        last = stem.rpartition("/")[2]
        for number in sorted(self._by_name.get(last, []) + self._by_name.get(None, [])):
            pattern = _stem(self._all[number].pattern).replace("[", "[[]").replace("%", "?")
            if any(fnmatch.fnmatchcase(form, pattern) for form in (stem, f"/{stem}", last)):
                return self._all[number]
        return None
