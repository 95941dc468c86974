"""One utterance's search, from CTC scores to a lattice; csrc/ctc/search.h says how it works.

On the lattice, a frame's transition-id is 1 + 2 * its token's column, and 1 more on the first frame
of a word. The graph cost is the LM's, less the bonuses, and the acoustic scale is 1 / LM weight.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.words import Attached
from kjuicer.language.written import without_punctuation
from kjuicer.lattice.arcs import OpenSpellings, best_arcs, unpack
from kjuicer.lattice.lattice import Lattice
from kjuicer.search.ctc.hot_words import HotWords
from kjuicer.search.ctc.options import CtcOptions
from kjuicer.search.ctc.spelling import Phones, unpacked, written_text
from kjuicer.search.ctc.tokens import Tokens
from kjuicer.search.ctc.vocabulary import Vocabulary
from kjuicer.search.protocol import Found
from kjuicer.search.scores import Scores, checked_scores

# A grammar leaves few hypotheses, and one that falls behind may be the only one to reach an end.
_GRAMMAR_BEAMS: dict[str, Any] = {"beam": 40.0, "token_beam": 20.0, "max_active": 1000}
_DICTATION_BEAM, _DICTATION_ACTIVE = 25.0, 300
_RETRIES, _WIDENING = 3, 4
# In a large grammar the right sentence may start badly, behind thousands that start well. A result
# that fits this much worse than the likeliest tokens is searched for again, with more hypotheses.
_DOUBTFUL_MISFIT, _MOST_ACTIVE = 10.0, 50_000


class CtcSearch:
    """A `Search`. It releases the GIL.

    A pause is a run of frames that spell nothing. A sentence may end after any word, but not inside
    one: only after a separator, or `gap_frames` of a pause.
    """

    def __init__(
        self,
        vocabulary: Vocabulary,
        options: CtcOptions,
        hot: HotWords | None = None,
        gap_frames: int = 0,
    ) -> None:
        self._given_options = options
        if not vocabulary.has_lm:
            options = replace(options, lm_weight=1.0, word_bonus=0.0)
            options = replace(options, unknown_cost=0.0, letter_cost=0.0)
        if vocabulary.is_grammar and vocabulary.has_lm:
            options = replace(options, beam=max(options.beam, _DICTATION_BEAM))
            options = replace(options, max_active=max(options.max_active, _DICTATION_ACTIVE))
        elif vocabulary.is_grammar:
            wider = {name: max(getattr(options, name), v) for name, v in _GRAMMAR_BEAMS.items()}
            options = replace(options, **wider)
        self._vocabulary = vocabulary
        self._options = options
        self._hot = hot or HotWords(vocabulary, {})
        self._gap_frames = gap_frames
        self._is_open = vocabulary.is_empty or (options.open_vocabulary and vocabulary.can_be_open)
        self.acoustic_scale = 1 / options.lm_weight
        self.begin()

    def begin(self) -> None:
        self.num_frames = 0
        self._chunks: list[NDArray[np.float32]] = []  # For another try with wider beams.
        self._core = self._new_core(1, self._options.max_active)

    def _new_core(self, widening: float, max_active: int) -> _core.CtcSearch:
        options, scale = self._options, self.acoustic_scale
        narrows = self._is_open and self._vocabulary.has_lm
        hot_cost = options.unknown_cost
        if self._hot.cost is not None and self._vocabulary.has_lm:
            hot_cost = self._hot.cost
        return _core.CtcSearch(
            self._vocabulary.lexicon,
            self._hot.packed,
            acoustic_scale=scale,
            word_penalty=-options.word_bonus * scale,
            beam=options.beam * scale * widening**2,
            token_beam=options.token_beam * scale * widening,
            min_token_beam=options.min_token_beam * scale if narrows else math.inf,
            lattice_beam=options.lattice_beam * scale,
            max_active=min(int(max_active * widening), 2**31),
            unknown_cost=options.unknown_cost if self._is_open else math.inf,
            letter_cost=options.letter_cost,
            hot_cost=math.inf if self._vocabulary.is_grammar else hot_cost,
        )

    def advance(self, scores: Scores) -> None:
        """Search the next frames. How the frames are split does not change the result."""
        array = checked_token_scores(scores, self._vocabulary.tokens, self.num_frames)
        if not self._is_open:
            self._chunks.append(array.copy())
        self._core.advance(array)
        self.num_frames += len(array)

    def partial(self) -> Lattice:
        """The best path so far. Its last word may be unfinished."""
        return self._spelled(*self._core.partial(self._first_spelled))

    def partial_words(self) -> list[str]:
        return best_words(self.partial(), self.acoustic_scale)

    def latest_alignment(self, num_frames: int) -> NDArray[np.int32]:
        alignment = self.partial().best_path(self.acoustic_scale).alignment
        return alignment[max(len(alignment) - num_frames, 0) :]

    def trailing_silence(self) -> int:
        return len(self._pause())

    def ending_cost(self) -> float | None:
        pause, pieces = self._pause(), self._vocabulary.tokens.pieces
        is_separated = any(pieces[token].written for token in pause)
        return 0.0 if is_separated or len(pause) >= self._gap_frames else None

    def _pause(self) -> list[int]:
        """The tokens of the best path since the last that spells something."""
        columns = token_columns(self.latest_alignment(self.num_frames))
        spelling = np.flatnonzero(self._vocabulary.tokens.spells[columns])
        return columns[spelling.max(initial=-1) + 1 :].tolist()

    def finish(self) -> Found:
        return Found(self.lattice(), True)

    def lattice(self, determinize: bool = True) -> Lattice:
        """The lattice of the frames so far. If it is determinized, it has each text once."""
        found = self._core.lattice(self._first_spelled)
        max_active = self._options.max_active
        if self._may_have_lost_a_sentence(found[0]):
            max_active = min(self._vocabulary.lm.num_arcs, _MOST_ACTIVE)
            found = self._search_again(1, max_active)
        for attempt in range(1, _RETRIES + 1):
            if found[0][0] >= 0 or self._is_open:
                break
            found = self._search_again(_WIDENING**attempt, max_active)  # All ended inside a word.
        beam = self._options.lattice_beam * self.acoustic_scale
        return self._spelled(*found, beam=beam if determinize else None)

    def _may_have_lost_a_sentence(self, packed: Any) -> bool:
        vocabulary, lattice = self._vocabulary, unpack(Lattice, packed)
        is_crowded = min(vocabulary.lm.num_arcs, _MOST_ACTIVE) > self._options.max_active
        if not (vocabulary.is_grammar and is_crowded) or vocabulary.has_lm or lattice.start < 0:
            return False
        least = sum(map(least_cost, self._chunks))
        return lattice.best_path().acoustic_cost - least > _DOUBTFUL_MISFIT

    def _search_again(self, widening: float, max_active: int) -> Any:
        core = self._new_core(widening, max_active)
        for chunk in self._chunks:
            core.advance(chunk)
        return core.lattice(self._first_spelled)

    @property
    def _first_spelled(self) -> int:
        return len(self._vocabulary.texts) + len(self._hot.added)

    def _text(self, label: int, written: str = "") -> str:
        """Of a word with this label, or with -1 none, whose tokens have these written forms."""
        vocabulary, known = self._vocabulary, self._vocabulary.texts
        if label < 0 and isinstance(vocabulary.speller, Phones):  # It is unfinished.
            return "-".join(written.split())
        if label < 0:
            return written_text(written)
        text = known[label] if label < len(known) else self._hot.added[label - len(known)]
        if not written or vocabulary.is_grammar or isinstance(vocabulary.speller, Phones):
            return text
        heard = written_text(written)
        is_own = label in self._hot.own_forms
        return heard.replace(without_punctuation(heard), text, 1) if is_own else heard

    def _spelled(
        self,
        packed: Any,
        labels: NDArray[np.int32],
        spelled: NDArray[np.int32],
        beam: float | None = None,
    ) -> Lattice:
        lattice = unpack(Lattice, packed)
        if lattice.start < 0:
            raise UtteranceError(
                f"no words that are allowed fit the {self.num_frames} frames; "
                "check that the audio is whole, and that it fits the text or the LM"
            )
        if beam is not None:
            lattice = lattice.determinize(beam, self.acoustic_scale)
        first, forms = self._first_spelled, unpacked(spelled)

        def spelling(word: int) -> str:
            if word < first:
                return self._text(word)
            form = forms[word - first]
            text = self._text(int(labels[word - first]), form)
            return text if form.startswith(" ") else Attached(text)

        spellings = lattice.spelled_by(spelling)
        costs = self._given_options.unknown_cost, self._given_options.letter_cost
        return replace(lattice, spellings=OpenSpellings(spellings, *costs))


def least_cost(scores: NDArray) -> float:
    """The acoustic cost of the likeliest token of every frame."""
    gaps = scores - scores.max(axis=1, keepdims=True)
    return float(np.log(np.exp(gaps).sum(axis=1)).sum())


def token_columns(transition_ids: NDArray[np.int32]) -> NDArray[np.int32]:
    return (transition_ids - 1) // 2


def best_words(lattice: Lattice, acoustic_scale: float) -> list[str]:
    assert lattice.spellings is not None
    labels = best_arcs(lattice, acoustic_scale, 1.0, 0.0)["word"]
    return [lattice.spellings[word] for word in labels[labels != 0].tolist()]


def checked_token_scores(
    scores: Scores, tokens: Tokens, first_frame: int = 0
) -> NDArray[np.float32]:
    if not hasattr(scores, "shape"):
        scores = np.asarray(scores)
    if len(scores.shape) == 3 and len(scores) == 1:
        scores = scores[0]
    shape = list(scores.shape)
    if len(shape) != 2:
        remedy = "; for a batch, use decode_batch" * (len(shape) == 3)
        raise KjuicerError(f"scores must have the shape [frames, tokens], not {shape}{remedy}")
    if shape[0] and shape[1] != len(tokens):
        raise KjuicerError(_width_fault(shape, tokens))
    array = checked_scores(scores, len(tokens), first_frame)
    if len(array) and array.min() == -np.inf and (array.max(axis=1) == -np.inf).any():
        raise UtteranceError("a frame has no score above -inf; if it is padding, give the lengths")
    return array


def _width_fault(shape: list[int], tokens: Tokens) -> str:
    width, count = shape[1], len(tokens) - tokens.is_blank_added
    if shape[0] == len(tokens) and width != count:
        return f"the scores are transposed: {shape} is [tokens, frames]; pass scores.T"
    fault = f"the scores have {width} columns, but there are {count} tokens"
    if tokens.is_blank_added and width == count:
        return "no token has a blank's usual name; say which it is, as in blank=0"
    if tokens.is_blank_added:
        fault += " and a blank"
    elif width == count + 1:
        return f"{fault}; if the last column is a blank with no token, pass blank={count}"
    return f"{fault}; give the model's own tokens, one for each column, with any added ones"
