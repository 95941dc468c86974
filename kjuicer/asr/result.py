"""What recognizing and aligning give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.to_lhotse import with_words
from kjuicer.errors import KjuicerError
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.words import Word, word_in_frames
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.path_scores import word_confidences


@dataclass(frozen=True)
class Result:
    """What a recognizer heard.

    Attributes:
        words: the best path's words, with their times and confidences.
        lattice: all the likely paths.
        acoustic_scale: the scale that it was decoded with, which the lattice's methods take.
        spellings: the word of each id on the lattice.
        start: the seconds before the lattice's first frame, if it is a part of a stream.

    Example::

        result = recognizer.transcribe("a.flac")
        print(result.text, result.words[0].confidence, result.nbest(3))
    """

    words: list[Word]
    lattice: Lattice
    acoustic_scale: float = 1.0
    spellings: Mapping[int, str] = field(default_factory=dict, repr=False, compare=False)
    start: float = 0.0

    @property
    def text(self) -> str:
        """The words, with spaces between them."""
        return " ".join(word.text for word in self.words)

    def nbest(self, n: int) -> list[str]:
        """The `n` likeliest texts, best first; fewer if the lattice has no more."""
        lattice, scale = self.lattice, self.acoustic_scale
        if not lattice.compact:
            lattice = lattice.determinize(acoustic_scale=scale)
        paths = lattice.nbest(n, scale)
        texts = (" ".join(self.spellings[word] for word in path.words) for path in paths)
        return list(dict.fromkeys([self.text, *texts]))[:n]  # Of paths that tie, `text` is first.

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
        words: the transcript's words, with their times.
        phones: the same for its phones and silences, spelled as in phones.txt.
        transition_ids: one for each frame, as in Kaldi's alignments.

    Example::

        for phone in aligner.align("a.flac", "YES").phones:
            print(phone.text, phone.start, phone.end)
    """

    words: list[Word]
    phones: list[Word]
    transition_ids: NDArray[np.int32] = field(repr=False)

    def to_supervision(self, source: Any) -> Any:
        """As `Result.to_supervision` of the cut or supervision `source`, with "phone" too."""
        timed = _supervision(source, self.words)
        return timed.with_alignment("phone", _supervision(source, self.phones).alignment["word"])


def result_of(
    lattice: Lattice,
    acoustic_scale: float,
    symbols: SymbolTable,
    best: Sequence[int],
    spans: Sequence[tuple[int, int]],
    frame_shift: float,
) -> Result:
    """`best` is the word ids of the lattice's best path, and `spans` has the frames of each."""
    ids = np.unique(lattice.arcs["word"]).tolist()
    spellings = {word: symbols.symbol(word) for word in ids if word}
    confidences = word_confidences(lattice, best, acoustic_scale) if best else []
    words = [
        word_in_frames(spellings[word], first, end, frame_shift, round(confidence, 4))
        for word, (first, end), confidence in zip(best, spans, confidences, strict=True)
    ]
    return Result(words, lattice, acoustic_scale, spellings)


def _supervision(source: Any, words: Sequence[Word]) -> Any:
    from lhotse import SupervisionSegment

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
