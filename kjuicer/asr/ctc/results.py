"""From the lattice of a CTC search to timed words."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.ctc.search import SpelledLattice
from kjuicer.asr.ctc.tokens import UNSPACED, Tokens
from kjuicer.asr.result import Alignment, Result
from kjuicer.io.words import Word, word_in_frames
from kjuicer.lattice.arcs import best_arcs
from kjuicer.lattice.path_scores import word_confidences

_LONGEST_MARGIN = 0.07  # In seconds.
_NEEDLESS_SPACE = re.compile(f"(?<={UNSPACED}) (?={UNSPACED})")


def joined(words: Sequence[str]) -> str:
    """With spaces, except inside a script that is written without them."""
    return _NEEDLESS_SPACE.sub("", " ".join(words))


class UnspacedResult(Result):
    """A result whose texts have no spaces inside a script that is written without them."""

    @property
    def text(self) -> str:
        return joined([super().text])

    def nbest(self, n: int) -> list[str]:
        asked = n
        while True:  # Many paths may be one text, cut into words in different ways.
            paths = super().nbest(asked)
            texts = list(dict.fromkeys(joined([text]) for text in paths))
            if len(texts) >= n or len(paths) < asked - 1 or asked > 100 * n:
                return texts[:n]
            asked *= 4


def result_of(
    lattice: SpelledLattice, tokens: Tokens, frame_shift: float, *, sure: bool = False
) -> Result:
    """The best path's words. Those of a lattice that is not `sure` get confidences."""
    scale = lattice.acoustic_scale
    best = lattice.best_path(scale)
    confidences: Sequence[float | None] = [None] * len(best.words)
    if best.words and not sure:
        confidences = [round(c, 4) for c in word_confidences(lattice, best.words, scale)]
    spans = word_frames(best.alignment, tokens, _LONGEST_MARGIN / frame_shift)
    words = [
        word_in_frames(lattice.spellings[word], first, end, frame_shift, confidence)
        for word, (first, end), confidence in zip(best.words, spans, confidences, strict=True)
    ]
    kind = UnspacedResult if tokens.is_unspaced else Result
    return kind(words, lattice, scale, lattice.spellings)


def text_of(lattice: SpelledLattice, tokens: Tokens) -> str:
    labels = best_arcs(lattice, lattice.acoustic_scale, 1.0, 0.0)["word"]
    words = [lattice.spellings[word] for word in labels[labels != 0].tolist()]
    return joined(words) if tokens.is_unspaced else " ".join(words)


def alignment_of(lattice: SpelledLattice, tokens: Tokens, frame_shift: float) -> Alignment:
    """Its phones are the tokens, each with the frames on which it is the path's."""
    ids = lattice.best_path(lattice.acoustic_scale).alignment
    columns = (ids - 1) // 2
    bounds = np.flatnonzero(np.diff(columns, prepend=-1, append=-1)).tolist()
    pieces: list[Word] = [
        word_in_frames(tokens.names[columns[first]], first, end, frame_shift)
        for first, end in pairwise(bounds)
        if tokens.spells[columns[first]]
    ]
    return Alignment(result_of(lattice, tokens, frame_shift, sure=True).words, pieces, ids)


def word_frames(
    transition_ids: NDArray[np.int32], tokens: Tokens, longest_margin: float
) -> list[tuple[float, float]]:
    """Where each word starts and ends.

    A network marks a token with a spike inside its sound. So a word reaches beyond its outer
    tokens, halfway to the next word's or by the longest margin.
    """
    columns, begins_word = np.divmod(transition_ids - 1, 2)
    firsts, spelling = np.flatnonzero(begins_word), np.flatnonzero(tokens.spells[columns])
    if not len(firsts):
        return []
    following = np.append(firsts[1:], len(columns))
    ends = spelling[np.searchsorted(spelling, following) - 1] + 1
    room = np.append(firsts[0], following - ends).astype(float)
    room[1:-1] /= 2
    margins = np.minimum(room, longest_margin)
    return list(zip((firsts - margins[:-1]).tolist(), (ends + margins[1:]).tolist(), strict=True))
