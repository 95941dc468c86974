"""Reading Praat's TextGrids. `words.textgrid` writes them.

The long and the short text format hold the same strings and numbers. All else in them is comment.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.io.text import read_lines
from kjuicer.io.words import Word

_NUMBER = r"(?<![^\s=])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\S)"
_VALUE = re.compile(rf'!.*|("[^"]*(?:""[^"]*)*"|<exists>|<absent>|{_NUMBER})')


def _values(text: str) -> Iterator[str]:
    return filter(None, _VALUE.findall(text))


def short_textgrid(long: str) -> str:
    """The same TextGrid in the short format."""
    header, body = long.split("\n\n", 1)
    return "\n".join([header, "", *_values(body), ""])


def read_textgrid(path: Path) -> list[tuple[str, list[Word]]]:
    """The name of each tier of intervals, and those of its intervals that have text."""
    values = _values("\n".join(line.text for line in read_lines(path, words=False)))

    def string() -> str:
        value = next(values)
        if not value.startswith('"'):
            raise ValueError
        return value[1:-1].replace('""', '"')

    def time() -> float:
        value = float(next(values))
        if not math.isfinite(value):
            raise ValueError
        return value

    tiers = []
    try:
        if not string().startswith("ooTextFile") or string() != "TextGrid":
            raise ValueError
        time(), time()
        for _ in range(int(next(values)) if next(values) == "<exists>" else 0):
            kind, name, _start, _end, count = string(), string(), time(), time(), int(next(values))
            if kind == "IntervalTier":
                found = [(time(), time(), string().strip()) for _ in range(count)]
                tiers.append((name, [Word(text, start, end) for start, end, text in found if text]))
            else:
                for _ in range(count):
                    time(), string()
    except (StopIteration, ValueError):
        raise KjuicerError(
            f"{path}: not a whole TextGrid; in Praat, save it as a text file"
        ) from None
    return tiers
