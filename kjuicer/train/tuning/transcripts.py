"""Aligning a user's transcripts with a shipped model, whose lexicon may lack some of their words.

Such a word is aligned as a *wildcard*, which matches any sound a little worse than the best pdf
does. Its stretch of the audio is then cut out, so that no made-up pronunciation is learned.
"""

import math
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import UtteranceError
from kjuicer.graph.hmm import transition_costs
from kjuicer.graph.phonetics import Phonetics
from kjuicer.language.written import find_word, without_punctuation
from kjuicer.search.forced import failure
from kjuicer.train.chain.misfits import gap

_WILDCARD_COST = 1.5  # For each frame, beside the best pdf.
_BEAMS = (40.0, 400.0)
_MIN_ACTIVE = 50
_LONGEST_PIECE = 12  # Characters.


class Aligned(NamedTuple):
    ids: NDArray[np.int32]  # A transition-id for each frame.
    stretches: list[slice]  # The frames between the wildcards.
    gap: float  # As `misfits` takes it.


def is_syllabic(text: str) -> bool:
    """Whether it is mostly in the wide characters of Chinese, Japanese or Korean."""
    return 2 * sum(unicodedata.east_asian_width(c) == "W" for c in text) > len(text)


class TranscriptAligner:
    """Threads may share one."""

    def __init__(self, phonetics: Phonetics) -> None:
        self._phonetics, self._model = phonetics, phonetics.transitions
        self._costs = transition_costs(self._model, 1.0, 1.0)
        self._wildcard = 1 + max(phonetics.pronunciations)

    def word_ids(self, written: str) -> list[int] | None:
        """The model's words for a written one, which may be several. None if it has none."""
        if word := self._id(written):
            return [word]
        bare = without_punctuation(written)
        if is_syllabic(bare):
            return self._fewest_pieces(bare)
        parts = [self._id(part) for part in bare.split("-") if part]
        return list(filter(None, parts)) if all(parts) else None

    def _id(self, written: str) -> int | None:
        match = find_word(written, self._phonetics.words)
        return match.word if match and match.word in self._phonetics.pronunciations else None

    def _fewest_pieces(self, text: str) -> list[int] | None:
        """Where a character is a syllable, known words that spell a word also pronounce it."""
        best: dict[int, list[int]] = {0: []}
        for end in range(1, len(text) + 1):
            starts = (start for start in range(max(0, end - _LONGEST_PIECE), end) if start in best)
            ways = [[*best[start], word] for start in starts if (word := self._id(text[start:end]))]
            if ways:
                best[end] = min(ways, key=len)
        return best.get(len(text))

    def align(self, text: Sequence[str], scores: NDArray) -> Aligned:
        words: list[int] = []
        for ids in map(self.word_ids, text):
            if ids is not None:
                words += ids
            elif words[-1:] != [self._wildcard]:
                words.append(self._wildcard)
        if words == [self._wildcard]:
            raise UtteranceError("the model has none of its words")
        phone = self._spare_phone(words) if self._wildcard in words else 0
        graph = self._phonetics.transcript_graph(words, [(self._wildcard, (phone,))] * bool(phone))
        is_wild = (self._model.phone == phone) & (self._model.phone > 0)
        pdfs = np.where(is_wild, scores.shape[1], self._model.pdf).astype(np.int32)
        widened = np.column_stack([scores, scores.max(axis=1) - np.float32(_WILDCARD_COST)])
        for beam in _BEAMS:
            settings = (beam, 1.0, _MIN_ACTIVE, False)
            cost, path, *_ = _core.align_scores(widened, graph.packed, pdfs, self._costs, settings)
            if math.isfinite(cost):
                is_known = ~is_wild[path]
                edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False)).tolist()
                stretches = list(map(slice, edges[::2], edges[1::2]))
                return Aligned(path, stretches, gap(scores[is_known], pdfs[path][is_known]))
        raise failure(graph, len(scores))

    def _spare_phone(self, words: Sequence[int]) -> int:
        """One that stands in for the wildcard. Kaldi numbers the kinds of silence first."""
        used = {phone for _, phones in self._phonetics.entries(words) for phone in phones}
        spare = set(self._model.topology.phones) - used - {self._phonetics.silence}
        if not spare:
            raise UtteranceError("it has a word that the model lacks")
        return min(spare)
