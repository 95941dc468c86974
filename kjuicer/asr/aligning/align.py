"""From a written text and a recording's scores to an `Alignment`, for every kind of system.

A short recording is aligned at once. A long one, and any that is aligned loosely, is first cut at
anchors into *pieces*, each of which is some tokens and the frames that hold them. So a mismatch
costs work only in its own piece. Loosely, what lies between two anchors joins a piece only if it
fits there.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np

from kjuicer.asr.aligning.anchors import Anchor, anchors_of, hear_with_text
from kjuicer.asr.aligning.base import Aligning
from kjuicer.asr.aligning.text import Token, tokens_of
from kjuicer.asr.result import Alignment
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.words import Word, moved
from kjuicer.language.automaton import automaton_of
from kjuicer.language.expansions import RuleSet, Text
from kjuicer.language.grammar import CompiledGrammar
from kjuicer.language.network import Network
from kjuicer.log import logger
from kjuicer.search.scores import Scores, checked_scores

# In seconds.
_LONGEST_AT_ONCE = 40.0
_PIECE = 10.0  # A piece that is longer ends at the next pause between two anchors.
_PAUSE = 0.1
_MARGIN = 0.3  # Beyond a piece's outer words, where there is room.
_LEAST_OTHER_SPEECH = 0.4

_LEAST_SHARE_HEARD = 0.1  # Of the text or of the speech. Below it, they are of different things.
_DOUBTFUL = 0.5
_DOUBTFUL_RUN = 4  # Words whose mean confidence is looked at together.
_LONGEST_TRIAL = 12  # Tokens. More that were not heard are not worth a try.
_MISFIT = (
    "the text does not fit the speech near %.1f s, so words may be misplaced; align it loosely"
)


class _Piece(NamedTuple):
    tokens: range
    start: float
    end: float


class _Placed(NamedTuple):
    """A piece, aligned. It has a word for each of the tokens, in the time of the recording."""

    piece: _Piece
    alignment: Alignment


def align_text(
    aligning: Aligning,
    text: str | Sequence[str],
    chunks: Iterable[Scores],
    frame_shift: float,
    loose: bool = False,
    locale: str = "en",
) -> Alignment:
    if not isinstance(text, str):
        words = list(text) if isinstance(text, Iterable) else [None]
        if not all(isinstance(word, str) for word in words):
            raise KjuicerError("the text must be a string, or a list of its words")
        text = " ".join(map(str, words))
    if loose and not aligning.can_hear:
        raise KjuicerError("--loose needs phones/align_lexicon.int in the lang directory")
    parts = [checked_scores(chunk, aligning.num_columns) for chunk in chunks]
    scores = np.concatenate(parts) if len(parts) != 1 else parts[0]
    del parts
    job = _Job(aligning, text, scores, frame_shift, locale)
    return job.loosely() if loose else job.strictly()


class _Job:
    def __init__(
        self, aligning: Aligning, text: str, scores: np.ndarray, frame_shift: float, locale: str
    ) -> None:
        self._aligning = aligning
        self._scores = scores
        self._shift = frame_shift
        self._duration = len(scores) * frame_shift
        self._wording = aligning.wording(locale)
        self._tokens = tokens_of(text, aligning, self._wording)

    def strictly(self) -> Alignment:
        whole = _Piece(range(len(self._tokens)), 0.0, self._duration)
        if self._duration <= _LONGEST_AT_ONCE or not self._aligning.can_hear or not self._tokens:
            placed = [self._place(whole)]
        else:
            heard, anchors = self._anchors()
            self._warn_of_gaps(heard, anchors)
            placed = [self._place_or_explain(piece) for piece in _cut(whole, heard, anchors)]
        alignment = self._joined(placed, [])
        _warn_of_doubts(alignment.words)
        return alignment

    def loosely(self) -> Alignment:
        heard, anchors = self._anchors()
        edges = self._with_edges(heard, anchors)
        stretches: list[list[Anchor]] = [[edges[0]]]
        for before, after in pairwise(edges):
            if not self._is_bridged(before, after, heard):
                stretches.append([])
            stretches[-1].append(after)
        placed = []
        for stretch in stretches:
            whole = self._piece_of(stretch[0], stretch[-1], heard)
            inner = [anchor for anchor in stretch if anchor.token in whole.tokens]
            for piece in _cut(whole, heard, inner) if inner else ():
                try:
                    placed.append(self._place(piece))
                except UtteranceError as error:
                    logger.debug("from %.2f to %.2f s: %s", piece.start, piece.end, error)
        return self._joined(placed, heard)

    def _anchors(self) -> tuple[list[Word], list[Anchor]]:
        tokens = self._tokens
        heard = hear_with_text(tokens, self._aligning, self._wording, self._scores, self._shift)
        anchors = anchors_of(tokens, heard)
        if len(anchors) <= _LEAST_SHARE_HEARD * min(len(tokens), len(heard)):
            raise UtteranceError(
                f"only {len(anchors)} of the text's {len(tokens)} words are heard in their order; "
                "is it the transcript of another recording?"
            )
        return heard, anchors

    def _with_edges(self, heard: Sequence[Word], anchors: Sequence[Anchor]) -> list[Anchor]:
        """The edges of the text are anchors of no token."""
        return [Anchor(-1, 0, 0), *anchors, Anchor(len(self._tokens), len(heard), len(heard))]

    def _piece_of(self, first: Anchor, last: Anchor, heard: Sequence[Word]) -> _Piece:
        """From one anchor, or edge of the text, to another."""
        count = len(self._tokens)
        start, end = 0.0, self._duration
        if 0 <= first.token < count:
            before = heard[first.first - 1].end if first.first else 0.0
            own = heard[first.first].start
            start = max(own - _MARGIN, (before + own) / 2 if first.first else 0.0)
        if 0 <= last.token < count:
            own = heard[last.end - 1].end
            after = (own + heard[last.end].start) / 2 if last.end < len(heard) else end
            end = min(own + _MARGIN, after)
        return _Piece(range(max(first.token, 0), min(last.token + 1, count)), start, end)

    def _is_bridged(self, before: Anchor, after: Anchor, heard: Sequence[Word]) -> bool:
        """Whether the text between two anchors is what is said between them."""
        written = after.token - before.token - 1
        others = heard[before.end : after.first]
        if not written:
            return sum(word.end - word.start for word in others) < _LEAST_OTHER_SPEECH
        if written > _LONGEST_TRIAL or len(others) > 2 * _LONGEST_TRIAL:
            return False
        piece = self._piece_of(before, after, heard)
        try:
            alignment = self._place(piece).alignment
        except UtteranceError:
            return False
        sure = [word.confidence or 0.0 for word in alignment.words]
        between = [
            own for n, own in zip(piece.tokens, sure, strict=True) if before.token < n < after.token
        ]
        return fmean(between) >= _DOUBTFUL and not _passes_over(alignment.words, others)

    def _place_or_explain(self, piece: _Piece) -> _Placed:
        try:
            return self._place(piece)
        except UtteranceError:
            first = " ".join(self._tokens[n].written for n in piece.tokens[:6])
            raise UtteranceError(
                f"the text from '{first}' does not fit the speech from {piece.start:.1f} to "
                f"{piece.end:.1f} s; correct it, or give --loose true"
            ) from None

    def _place(self, piece: _Piece) -> _Placed:
        first, end = (round(time / self._shift) for time in piece[1:])
        scores, tokens = self._scores[first:end], [self._tokens[n] for n in piece.tokens]
        said = self._said(tokens, scores)
        forced = self._aligning.force([word for own in said for word in own], scores, self._shift)
        sure = self._aligning.confidences(forced, scores, self._shift)
        words, done = [], 0
        for token, own in zip(tokens, said, strict=True):
            parts = forced.words[done : done + len(own)]
            if parts:
                confidence = round(fmean(sure[done : done + len(own)]), 4)
                words.append(Word(token.written, parts[0].start, parts[-1].end, confidence))
            else:  # It takes the room between its neighbours.
                start = words[-1].end if words else 0.0
                after = (
                    forced.words[done].start
                    if done < len(forced.words)
                    else len(scores) * self._shift
                )
                words.append(Word(token.written, start, max(start, after), 0.0))
            done += len(own)
        origin = first * self._shift
        timed = replace(forced, words=moved(words, origin), phones=moved(forced.phones, origin))
        return _Placed(piece._replace(start=origin), timed)

    def _said(self, tokens: Sequence[Token], scores: np.ndarray) -> list[list[str]]:
        """The words of each token, in the system's spelling. The speech chooses among readings."""
        chosen = [token.usual for token in tokens]
        if self._aligning.can_hear and any(len(token.readings) > 1 for token in tokens):
            sayable = tuple(str(n) for n, token in enumerate(tokens) if token.readings)
            rules = RuleSet({"": Text(sayable)}, {"": None}, "the text")
            network = Network(rules, lambda number: tokens[int(number)].readings, or_silence=False)
            grammar = CompiledGrammar(automaton_of(network), self._wording.spellings, network)
            heard = self._aligning.hear(grammar, self._wording, scores, self._shift)
            forms = [word.text for word in heard]
            meaning = network.meaning(forms, {})
            for number, first, end in meaning.words if meaning else ():
                chosen[int(number)] = tuple(forms[first:end])
        said = [[self._wording.spellings[form] for form in own] for own in chosen]
        if self._aligning.has_unknown_word:
            return [own or [token.written] for token, own in zip(tokens, said, strict=True)]
        if unsaid := [token.written for token in tokens if not token.readings]:
            logger.warning(
                "the model cannot spell these, so their times are rough: %s", " ".join(unsaid[:10])
            )
        return said

    def _warn_of_gaps(self, heard: Sequence[Word], anchors: Sequence[Anchor]) -> None:
        edges = self._with_edges(heard, anchors)
        for before, after in pairwise(edges):
            if abs((after.token - before.token - 1) - (after.first - before.end)) > _LONGEST_TRIAL:
                time = heard[before.end - 1].end if before.end else 0.0
                logger.warning(_MISFIT, time)
                return

    def _joined(self, placed: Sequence[_Placed], heard: Sequence[Word]) -> Alignment:
        ids = np.zeros(len(self._scores), np.int32)
        words, phones, positions, done = [], [], [], set()
        for piece, alignment in placed:
            first = round(piece.start / self._shift)
            ids[first : first + len(alignment.transition_ids)] = alignment.transition_ids
            phones += alignment.phones
            for number, word in zip(piece.tokens, alignment.words, strict=True):
                done.add(number)
                if word.end > word.start or not self._tokens[number].readings:
                    words.append(word)  # A word such as HTK's sp may take no frame.
                    positions.append(self._tokens[number][1:3])
        unspoken = []
        for is_done, run in groupby(range(len(self._tokens)), done.__contains__):
            tokens = [self._tokens[number] for number in run]
            unspoken += [] if is_done else [(tokens[0].first, tokens[-1].end)]
        return Alignment(
            words, phones, ids, positions, unspoken, _other_speech(heard, ids, self._shift)
        )


def _cut(whole: _Piece, heard: Sequence[Word], anchors: Sequence[Anchor]) -> Iterator[_Piece]:
    """At pauses between anchors that follow each other in the text and in the speech."""
    first, start = whole.tokens.start, whole.start
    for before, after in pairwise(anchors):
        if (after.token, after.first) == (before.token + 1, before.end):
            pause = heard[before.end - 1].end, heard[after.first].start
            length = pause[0] - start
            if length > _PIECE and (pause[1] - pause[0] >= _PAUSE or length > _LONGEST_AT_ONCE):
                yield _Piece(range(first, after.token), start, fmean(pause))
                first, start = after.token, fmean(pause)
    yield _Piece(range(first, whole.tokens.stop), start, whole.end)


def _passes_over(words: Sequence[Word], others: Sequence[Word]) -> bool:
    """Whether these aligned words leave out much of the speech that was heard."""
    middles = ((other, (other.start + other.end) / 2) for other in others)
    left = [own for own, time in middles if not any(w.start <= time <= w.end for w in words)]
    return sum(own.end - own.start for own in left) >= _LEAST_OTHER_SPEECH


def _other_speech(
    heard: Sequence[Word], ids: np.ndarray, shift: float
) -> list[tuple[float, float]]:
    """The stretches of heard words whose frames no piece has."""
    found: list[tuple[float, float]] = []

    def is_free(word: Word) -> bool:
        return not ids[min(int((word.start + word.end) / 2 / shift), len(ids) - 1)]

    for is_other, run in groupby(heard, is_free):
        words = list(run)
        found += [(words[0].start, words[-1].end)] if is_other else []
    return found


def _warn_of_doubts(words: Sequence[Word]) -> None:
    sure = np.array([word.confidence for word in words], float)
    if len(sure) >= 2 * _DOUBTFUL_RUN and sure.mean() < _DOUBTFUL / 2:
        raise UtteranceError(
            "hardly a word of the text fits the speech; is it the transcript of another recording?"
        )
    size = min(_DOUBTFUL_RUN, len(sure))
    means = np.convolve(sure, np.ones(size) / size, "valid") if size else sure
    if len(means) and means.min() < _DOUBTFUL / 2:
        logger.warning(_MISFIT, words[int(means.argmin())].start)


def report_mismatches(name: str, text: str, alignment: Alignment) -> None:
    """Log what a loose alignment has left out."""
    for first, end in alignment.unspoken:
        words = " ".join(text[first:end].split())
        logger.warning(
            "%s: not spoken: %s", name, words if len(words) < 80 else words[:76] + " ..."
        )
    for start, stop in alignment.untranscribed:
        logger.warning("%s: speech that is not in the text, from %.2f to %.2f s", name, start, stop)
