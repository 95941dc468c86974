"""Errors by utterance, by speaker and by word, laid out as in Kaldi's wer_details."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

from kjuicer.evaluate.alignment import Edit
from kjuicer.evaluate.wer import ErrorCounts, percent

GAP = "'***'"
KINDS = {"C": "correct", "S": "substitution", "I": "insertion", "D": "deletion"}
_COLUMNS = ("#SENT", "#WORD", "Corr", "Sub", "Ins", "Del", "Err", "S.Err")


def count_errors(utterances: Iterable[list[Edit]]) -> ErrorCounts:
    counts = ErrorCounts()
    for edits in utterances:
        kinds = Counter(edit.kind for edit in edits)
        counts.words += len(edits) - kinds["I"]
        counts.insertions += kinds["I"]
        counts.deletions += kinds["D"]
        counts.substitutions += kinds["S"]
        counts.sentences += 1
        counts.wrong_sentences += kinds["C"] < len(edits)
    return counts


@dataclass(frozen=True)
class Details:
    """The edits of each utterance. One that has no speaker is its own."""

    edits: Mapping[str, list[Edit]]
    speaker_of: Mapping[str, str]

    @cached_property
    def speakers(self) -> dict[str, list[str]]:
        speakers: dict[str, list[str]] = {}
        for key in self.edits:
            speakers.setdefault(self.speaker_of.get(key, key), []).append(key)
        return dict(sorted(speakers.items()))

    @cached_property
    def speaker_counts(self) -> dict[str, ErrorCounts]:
        return {
            speaker: count_errors(self.edits[key] for key in keys)
            for speaker, keys in self.speakers.items()
        }

    @cached_property
    def edit_counts(self) -> Counter[Edit]:
        return Counter(edit for edits in self.edits.values() for edit in edits)

    def per_utt(self) -> str:
        lines = []
        for key, edits in self.edits.items():
            columns = [_centered(e.reference or GAP, e.hypothesis or GAP, e.kind) for e in edits]
            for row, name in enumerate(["ref", "hyp", "op"]):
                lines.append(f"{key} {name:<4} " + "  ".join(column[row] for column in columns))
            kinds = Counter(edit.kind for edit in edits)
            lines.append(f"{key} #csid " + " ".join(str(kinds[kind]) for kind in KINDS))
        return _joined(lines)

    def per_spk(self) -> str:
        width = max(15, *map(len, self.speakers), *map(len, self.speaker_of.values()))
        rows = [("SPEAKER", "id", list(_COLUMNS))]
        for name, c in [*self.speaker_counts.items(), ("SUM", count_errors(self.edits.values()))]:
            correct = c.words - c.substitutions - c.deletions
            words = [correct, c.substitutions, c.insertions, c.deletions, c.errors]
            sizes = [str(c.sentences), str(c.words)]
            rows.append((name, "raw", sizes + [str(n) for n in (*words, c.wrong_sentences)]))
            if c.words:
                rates = [percent(n, c.words) for n in words]
                rates.append(percent(c.wrong_sentences, c.sentences))
                rows.append((name, "sys", sizes + [f"{rate:.2f}" for rate in rates]))
        return _joined(
            f"{name:<{width}} {kind:<3} " + " ".join(f"{cell:>10}" for cell in cells)
            for name, kind, cells in rows
        )

    def ops(self) -> str:
        rows = sorted(
            (KINDS[edit.kind], -count, edit.reference or GAP, edit.hypothesis or GAP)
            for edit, count in self.edit_counts.items()
        )
        width = min(16, max((len(word) for row in rows for word in row[2:]), default=0))
        digits = len(str(max(self.edit_counts.values(), default=0)))
        return _joined(
            f"{kind:<14}{reference:>{width}}    {hypothesis:>{width}}    {-count:>{digits}}"
            for kind, count, reference, hypothesis in rows
        )


def _centered(*cells: str) -> list[str]:
    width = max(map(len, cells))
    return [(cell + " " * ((width - len(cell)) // 2)).rjust(width) for cell in cells]


def _joined(lines: Iterable[str]) -> str:
    return "".join(line + "\n" for line in lines)
