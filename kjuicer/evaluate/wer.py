"""Word error rates, counted and printed as compute-wer does."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from kaldialign import edit_distance

from kjuicer.io.spelling import normalized


@dataclass
class ErrorCounts:
    words: int = 0
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0
    sentences: int = 0
    wrong_sentences: int = 0
    absent: int = 0  # Utterances with a reference but no hypothesis.

    @classmethod
    def of(cls, reference: Sequence[str], hypothesis: Sequence[str]) -> "ErrorCounts":
        counts = cls()
        counts.add(reference, hypothesis)
        return counts

    def add(self, reference: Sequence[Hashable], hypothesis: Sequence[Hashable]) -> None:
        self.words += len(reference)
        self.sentences += 1
        reference, hypothesis = _comparable(reference), _comparable(hypothesis)
        if reference == hypothesis:
            return
        self.wrong_sentences += 1
        if not reference:
            self.insertions += len(hypothesis)
            return
        edits = edit_distance(reference, hypothesis)
        self.insertions += edits["ins"]
        self.deletions += edits["del"]
        self.substitutions += edits["sub"]

    @property
    def errors(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def wer(self) -> float:
        """In percent."""
        return percent(self.errors, self.words)

    def summary(self) -> str:
        return (
            f"%WER {self.wer:.2f} [ {self.errors} / {self.words}, {self.insertions} ins, "
            f"{self.deletions} del, {self.substitutions} sub ]" + " [PARTIAL]" * bool(self.absent)
        )

    def report(self) -> str:
        rate = percent(self.wrong_sentences, self.sentences)
        return (
            f"{self.summary()}\n%SER {rate:.2f} [ {self.wrong_sentences} / {self.sentences} ]\n"
            f"Scored {self.sentences} sentences, {self.absent} not present in hyp.\n"
        )


def _comparable(words: Sequence[Hashable]) -> list[Hashable]:
    return [normalized(word) if isinstance(word, str) else word for word in words]


def percent(count: int, total: int) -> float:
    return 100 * count / total if total else float("inf") if count else 0.0
