"""A file's alignments in MFA's output formats, and the table of how well each file fits."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

from kjuicer.asr.result import Alignment
from kjuicer.graph.phones import unmarked
from kjuicer.io.textgrids import short_textgrid
from kjuicer.io.words import Word, moved, textgrid

SUFFIXES = {
    "long_textgrid": ".TextGrid",
    "short_textgrid": ".TextGrid",
    "json": ".json",
    "csv": ".csv",
}
_END_SLACK = 0.02  # Seconds. An interval that ends this near the file's end is taken to reach it.
_COLUMNS = (
    "file",
    "fit",
    "worst_word",
    "worst_word_time",
    "unspoken_words",
    "untranscribed_seconds",
    "problem",
)

Tiers = dict[str, list[Word]]


@dataclass
class AlignedFile:
    """Gathers the utterances of one recording.

    Attributes:
        place: where it lies in the corpus.
        speakers: the tiers of each.
        lost_words: how many are in utterances that could not be aligned.
    """

    place: Path
    speakers: dict[str, Tiers] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    lost_words: int = 0
    unspoken_words: int = 0
    untranscribed_seconds: float = 0.0

    def add(self, speaker: str, start: float, text: str, alignment: Alignment) -> None:
        words = alignment.words
        self.speakers[speaker]["words"] += moved(words, start)
        self.speakers[speaker]["phones"] += moved(_spoken_phones(alignment), start)
        if words and "utterances" in self.speakers[speaker]:
            whole = Word(text, words[0].start, words[-1].end)
            self.speakers[speaker]["utterances"] += moved([whole], start)
        self.unspoken_words += sum(len(text[a:b].split()) for a, b in alignment.unspoken)
        self.untranscribed_seconds += sum(end - first for first, end in alignment.untranscribed)

    @property
    def words(self) -> list[Word]:
        return [word for tiers in self.speakers.values() for word in tiers["words"]]

    @property
    def fit(self) -> float:
        """The mean confidence of the transcript's words. One that is not aligned has none."""
        missing = [0.0] * (self.lost_words + self.unspoken_words)
        return fmean([word.confidence or 0.0 for word in self.words] + missing or [0.0])

    def written(self, form: str, duration: float) -> str:
        rows = [
            (speaker, kind, _in_order(items, duration))
            for speaker, tiers in self.speakers.items()
            for kind, items in tiers.items()
        ]
        if form == "csv":
            lines = [(x.start, x.end, x.text, kind, who) for who, kind, own in rows for x in own]
            return _table([("Begin", "End", "Label", "Type", "Speaker"), *lines], ",")
        is_shared = len(self.speakers) > 1
        tiers = {f"{who} - {kind}" if is_shared else kind: own for who, kind, own in rows}
        if form == "json":
            return _json(tiers, duration)
        long = textgrid(tiers, duration)
        return short_textgrid(long) if form == "short_textgrid" else long


def _spoken_phones(alignment: Alignment) -> list[Word]:
    """As a dictionary spells them, and without the pauses."""
    words, found = iter(alignment.words), []
    word = next(words, None)
    for phone in alignment.phones:
        middle = (phone.start + phone.end) / 2
        while word is not None and word.end < middle:
            word = next(words, None)
        if word is not None and word.start <= middle and phone.text.lower() != "sil":
            found.append(Word(unmarked(phone.text), phone.start, phone.end))
    return found


def _in_order(items: Sequence[Word], duration: float) -> list[Word]:
    """A tier's intervals may neither overlap nor pass the end."""
    found, done = [], 0.0
    ordered = sorted(items, key=lambda item: item.start)
    for item in ordered:
        slack = _END_SLACK if item is ordered[-1] else 0.0
        start = max(item.start, done)
        end = round(duration, 6) if item.end > duration - slack else item.end
        if end > start:
            found.append(Word(item.text, start, end))
            done = end
    return found


def _json(tiers: Mapping[str, Sequence[Word]], duration: float) -> str:
    listed = {
        name: {"type": "interval", "entries": [[x.start, x.end, x.text] for x in items]}
        for name, items in tiers.items()
    }
    return json.dumps({"start": 0, "end": duration, "tiers": listed}, ensure_ascii=False) + "\n"


def _table(rows: Iterable[Sequence[object]], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def fit_row(file: AlignedFile) -> tuple[object, ...]:
    worst = min(file.words, key=lambda word: word.confidence or 0.0, default=None)
    return (
        str(file.place),
        round(file.fit, 4),
        worst.text if worst else "",
        worst.start if worst else "",
        file.unspoken_words,
        round(file.untranscribed_seconds, 2),
        " ".join("; ".join(file.problems).split()),
    )


def fit_table(rows: Iterable[tuple[object, ...]]) -> str:
    """Of `fit_row`s, the worst first. A file's name may hold bytes that are not UTF-8."""
    ordered = sorted(rows, key=lambda row: (row[1], row[0]))
    return _table([_COLUMNS, *ordered], "\t").encode(errors="replace").decode()
