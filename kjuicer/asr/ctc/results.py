"""From the lattice of a CTC search to timed words."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kjuicer.asr.result import Alignment, Result, result_of, timed_words
from kjuicer.io.words import word_in_frames
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.search.ctc.options import CtcOptions
from kjuicer.search.ctc.search import CtcSearch, token_columns
from kjuicer.search.ctc.spelling import Speller
from kjuicer.search.ctc.tokens import Tokens
from kjuicer.search.ctc.vocabulary import transcript_vocabulary
from kjuicer.search.scores import Scores

_LONGEST_MARGIN = 0.07  # In seconds.


@dataclass(frozen=True)
class CtcReader:
    """Reads paths through the frames of one model."""

    tokens: Tokens
    frame_shift: float

    def result(self, lattice: Lattice, acoustic_scale: float) -> Result:
        return result_of(lattice, acoustic_scale, self.word_frames, self.frame_shift)

    def partial_result(self, lattice: Lattice, acoustic_scale: float) -> Result:
        """Its words have no confidences."""
        best, spellings = lattice.best_path(acoustic_scale), lattice.spellings or {}
        words = timed_words(best, spellings, self.word_frames, self.frame_shift)
        return Result(words, lattice, acoustic_scale, spellings)

    def align(self, speller: Speller, words: Sequence[str], chunks: Iterable[Scores]) -> Alignment:
        """Its phones are the tokens, each with the frames on which it is the path's."""
        tokens = self.tokens
        vocabulary = transcript_vocabulary(tokens, speller, words)
        search = CtcSearch(vocabulary, CtcOptions(lattice_beam=0.0))
        for scores in chunks:
            search.advance(scores)
        lattice = search.lattice()
        best = lattice.best_path(search.acoustic_scale)
        columns = token_columns(best.alignment)
        bounds = np.flatnonzero(np.diff(columns, prepend=-1, append=-1)).tolist()
        pieces = [
            word_in_frames(tokens.names[columns[first]], first, end, self.frame_shift)
            for first, end in pairwise(bounds)
            if tokens.spells[columns[first]]
        ]
        timed = timed_words(best, lattice.spellings, self.word_frames, self.frame_shift)
        return Alignment(timed, pieces, best.alignment)

    def word_frames(self, path: Hypothesis) -> list[tuple[float, float]]:
        """Where each word starts and ends.

        A network marks a token with a spike inside its sound. So a word reaches beyond its outer
        tokens, halfway to the next word's or by the longest margin.
        """
        columns, begins_word = np.divmod(path.alignment - 1, 2)
        firsts = np.flatnonzero(begins_word)
        spelling = np.flatnonzero(self.tokens.spells[columns])
        if not len(firsts):
            return []
        following = np.append(firsts[1:], len(columns))
        ends = spelling[np.searchsorted(spelling, following) - 1] + 1
        room = np.append(firsts[0], following - ends).astype(float)
        room[1:-1] /= 2
        margins = np.minimum(room, _LONGEST_MARGIN / self.frame_shift)
        starts = firsts - margins[:-1]
        return list(zip(starts.tolist(), (ends + margins[1:]).tolist(), strict=True))
