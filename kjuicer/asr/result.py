"""What recognizing and aligning give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.words import Word, joined, word_in_frames
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.path_scores import word_confidences

# The first frame of each word of a path, and one past its last.
WordFrames = Callable[[Hypothesis], Sequence[tuple[float, float]]]


@dataclass(frozen=True)
class Alternative:
    """One of the N best texts of a `Result`.

    Attributes:
        text: its words.
        cost: what they are ranked by: `graph_cost` plus the result's scale times `acoustic_cost`.
        graph_cost, acoustic_cost: negated natural logarithms, of the LM's side and of the scores.

    Example::

        for alternative in result.alternatives(3):
            print(alternative.cost, alternative.text)
    """

    text: str
    cost: float
    graph_cost: float
    acoustic_cost: float


@dataclass(frozen=True)
class Result:
    """What a recognizer heard.

    Attributes:
        words: the best path's words, with their times and confidences.
        lattice: all the likely paths.
        acoustic_scale: the scale that it was decoded with, which the lattice's methods take.
        spellings: the word of each id on the lattice.
        start: the seconds before the lattice's first frame, if it is a part of a stream.
        rule: the public rule of a JSGF grammar that matched, or None.
        slots: what each of its tags and filled rules got: words or a value, or a list of several.
        confidence: under a grammar, the probability that the speech was one of its sentences.
            Speech that is rejected has no words, though `alternatives` has the nearest sentences.

    Example::

        result = recognizer.transcribe("a.flac")
        print(result.text, result.words[0].confidence, result.nbest(3))
    """

    words: list[Word]
    lattice: Lattice
    acoustic_scale: float = 1.0
    spellings: Mapping[int, str] = field(default_factory=dict, repr=False, compare=False)
    start: float = 0.0
    rule: str | None = None
    slots: dict[str, Any] = field(default_factory=dict)
    confidence: float | None = None

    @property
    def text(self) -> str:
        """The words, with spaces between them if their script has any."""
        return joined(word.text for word in self.words)

    def nbest(self, n: int) -> list[str]:
        """The `n` likeliest texts, best first; fewer if the lattice has no more."""
        return [alternative.text for alternative in self.alternatives(n)]

    def alternatives(self, n: int) -> list[Alternative]:
        """The `n` likeliest texts with their costs, best first."""
        lattice, scale = self.lattice, self.acoustic_scale
        if not lattice.compact:
            lattice = lattice.determinize(acoustic_scale=scale)
        asked = n
        while True:  # Many paths may be one text, as in a script that has no spaces.
            paths = lattice.nbest(asked, scale)
            found: dict[str, Alternative] = {}
            for path in [lattice.best_path(scale), *paths]:  # Of paths that tie, `text` is first.
                text = joined([self.spellings[word] for word in path.words])
                costs = path.cost(scale), path.graph_cost, path.acoustic_cost
                is_best = not found and self.words  # A grammar may write it in its own way.
                found.setdefault(text, Alternative(self.text if is_best else text, *costs))
            if len(found) >= n or len(paths) < asked or asked > 100 * n:
                return list(found.values())[:n]
            asked *= 4

    def to_supervision(self, source: Any) -> Any:
        """A Lhotse supervision with these words as its text and its word alignment.

        `source` is the cut or the supervision that was heard. Its speaker and other fields are
        kept. As in Lhotse, the times count from the start of the recording.
        """
        return _supervision(source, self.words)


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where a transcript lies in its audio.

    Attributes:
        words: the transcript's words as it writes them, with their times and confidences.
        phones: the same for its phones and silences, spelled as in phones.txt.
        transition_ids: one for each frame, as in Kaldi's alignments. It is 0 where no text is.
        positions: where each word starts and ends in the text, in characters.
        unspoken: the same for the stretches of text that a loose alignment has left out.
        untranscribed: the start and the end, in seconds, of the speech that it has passed over.

    Example::

        for phone in aligner.align("a.flac", "YES").phones:
            print(phone.text, phone.start, phone.end)
    """

    words: list[Word]
    phones: list[Word]
    transition_ids: NDArray[np.int32] = field(repr=False)
    positions: list[tuple[int, int]] = field(default_factory=list)
    unspoken: list[tuple[int, int]] = field(default_factory=list)
    untranscribed: list[tuple[float, float]] = field(default_factory=list)

    def to_supervision(self, source: Any) -> Any:
        """As `Result.to_supervision` of the cut or supervision `source`, with "phone" too."""
        timed = _supervision(source, self.words)
        return timed.with_alignment("phone", _supervision(source, self.phones).alignment["word"])


def result_of(
    lattice: Lattice,
    acoustic_scale: float,
    frames_of: WordFrames,
    frame_shift: float,
) -> Result:
    """Of a lattice that has its spellings."""
    best, spellings = lattice.best_path(acoustic_scale), lattice.spellings
    assert spellings is not None
    confidences = word_confidences(lattice, best.words, acoustic_scale) if best.words else []
    words = timed_words(best, spellings, frames_of, frame_shift, confidences)
    return Result(words, lattice, acoustic_scale, spellings)


def timed_words(
    path: Hypothesis,
    spellings: Mapping[int, str] | None,
    frames_of: WordFrames,
    frame_shift: float,
    confidences: Sequence[float] | None = None,
) -> list[Word]:
    assert spellings is not None
    words = []
    for place, (word, (first, end)) in enumerate(zip(path.words, frames_of(path), strict=True)):
        confidence = None if confidences is None else round(confidences[place], 4)
        words.append(word_in_frames(spellings[word], first, end, frame_shift, confidence))
    return words


def _supervision(source: Any, words: Sequence[Word]) -> Any:
    from lhotse import SupervisionSegment

    from kjuicer.data.to_lhotse import with_words

    if isinstance(source, SupervisionSegment):
        item = source.to_dict()
    elif hasattr(source, "supervisions"):
        own = source.supervisions
        item = own[0].to_dict() if len(own) == 1 else {"id": source.id}
        item |= {
            "recording_id": getattr(source, "recording_id", None) or source.id,
            "start": source.start,
            "duration": source.duration,
        }
        item.setdefault("channel", getattr(source, "channel", 0))
    else:
        raise KjuicerError(f"expected a Lhotse cut or supervision, not {type(source).__name__}")
    return SupervisionSegment.from_dict(with_words(item, words))
