"""Word error rates, counted and printed as compute-wer does."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from kaldialign import edit_distance

from kjuicer.errors import KjuicerError
from kjuicer.io.spelling import EitherForm, normalized

Text = str | Sequence[str]
Texts = str | Sequence[Text] | Mapping[str, Text]


@dataclass
class ErrorCounts:
    """The errors of some hypotheses, as `wer` counts them. It prints as Kaldi's %WER line.

    Attributes:
        words: the words of the references.
        insertions, deletions, substitutions: the errors of each kind.
        sentences, wrong_sentences: all the utterances, and those with an error.
        absent: the utterances with a reference but no hypothesis.

    Example::

        counts = kjuicer.wer("GO LEFT", "GO")
        print(counts.wer, counts.deletions)  # 50.0 1
    """

    words: int = 0
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0
    sentences: int = 0
    wrong_sentences: int = 0
    absent: int = 0

    @classmethod
    def of(cls, reference: Sequence[str], hypothesis: Sequence[str]) -> "ErrorCounts":
        """The counts of one utterance, from the words of its `reference` and `hypothesis`."""
        counts = cls()
        counts.add(reference, hypothesis)
        return counts

    def add(self, reference: Sequence[Hashable], hypothesis: Sequence[Hashable]) -> None:
        """Count one more utterance, from the words of its `reference` and `hypothesis`."""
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
        """Of all three kinds."""
        return self.insertions + self.deletions + self.substitutions

    @property
    def wer(self) -> float:
        """The word error rate, in percent."""
        return percent(self.errors, self.words)

    def __str__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """Kaldi's %WER line."""
        return (
            f"%WER {self.wer:.2f} [ {self.errors} / {self.words}, {self.insertions} ins, "
            f"{self.deletions} del, {self.substitutions} sub ]" + " [PARTIAL]" * bool(self.absent)
        )

    def report(self) -> str:
        """The three lines that compute-wer prints."""
        rate = percent(self.wrong_sentences, self.sentences)
        return (
            f"{self.summary()}\n%SER {rate:.2f} [ {self.wrong_sentences} / {self.sentences} ]\n"
            f"Scored {self.sentences} sentences, {self.absent} not present in hyp.\n"
        )


def wer(references: Texts, hypotheses: Texts) -> ErrorCounts:
    """Count word errors, as Kaldi's compute-wer does. The result's `wer` is the rate in percent.

    Args:
        references: one text, a list of texts, or a dict of them by utterance. A text is a string,
            or inside a list or a dict, a list of words. Letter case counts.
        hypotheses: the same form. An utterance that a dict lacks counts as all deleted.

    Example::

        heard = {name: result.text for name, result in recognizer.recognize_corpus(cuts)}
        print(kjuicer.wer({cut.id: cut.supervisions[0].text for cut in cuts}, heard))
    """
    counts = ErrorCounts()
    if isinstance(references, Mapping) and isinstance(hypotheses, Mapping):
        heard = EitherForm({str(name): text for name, text in hypotheses.items()})
        counts.absent = sum(str(name) not in heard for name in references)
        if references and hypotheses and counts.absent == len(references):
            raise KjuicerError("the references and the hypotheses have no utterance in common")
        pairs = [(text, heard.get(str(name), "")) for name, text in references.items()]
    elif isinstance(references, Mapping) or isinstance(hypotheses, Mapping):
        raise KjuicerError("give both references and hypotheses as dicts, or neither")
    else:
        said, found = ([x] if isinstance(x, str) else list(x) for x in (references, hypotheses))
        if len(said) != len(found):
            raise KjuicerError(f"there are {len(said)} references, but {len(found)} hypotheses")
        pairs = list(zip(said, found, strict=True))
    for reference, hypothesis in pairs:
        counts.add(_words(reference), _words(hypothesis))
    return counts


def _words(text: Text) -> Sequence[str]:
    if not isinstance(text, Sequence):
        raise KjuicerError(f"a text is a string or a list of words, not a {type(text).__name__}")
    return text.split() if isinstance(text, str) else text


def _comparable(words: Sequence[Hashable]) -> list[Hashable]:
    return [normalized(word) if isinstance(word, str) else word for word in words]


def percent(count: int, total: int) -> float:
    return 100 * count / total if total else float("inf") if count else 0.0
