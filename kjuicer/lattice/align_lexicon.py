"""Word alignment of whole lattices by the lexicon, for phones with no word-position marks.

A state of the result is a state of the input with a *backlog*: the frames and word labels that have
been read but not yet written. From each, the input's paths are followed for as long as the backlog
may still become a pronunciation of its first word, or a silence. An arc is written as soon as one
is complete. So each way to split a path into words gives exactly one path, and wrong splits are
dead ends.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from kjuicer.errors import UtteranceError
from kjuicer.graph.optional_words import read_optional_words
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.text import read_lines
from kjuicer.lattice.arcs import FINAL, ArcsT, Row, complete, connected, from_rows, rows_by_state
from kjuicer.options import Options, option

Frames = tuple[int, ...]
Phones = tuple[int, ...]

_SILENCE = 0  # The word of optional silence.
# An undeterminized lattice has exponentially many alignments, so the arcs followed have a limit.
_WORK_FLOOR, _WORK_PER_ARC = 500_000, 200


@dataclass(frozen=True, kw_only=True)
class LexiconAlignOptions(Options):
    partial_word_label: int = option(
        0, "The word id for an unfinished last word with no label.", minimum=0, maximum=2**31 - 1
    )
    reorder: bool = option(True, "Whether the graph has self-loops after forward transitions.")
    max_expand: float = option(
        -1.0, "If above 0, fail a lattice that grows past 1000 states plus this many a phone."
    )


class _Backlog(NamedTuple):
    state: int  # Of the input. FINAL once a path has ended.
    words: tuple[int, ...] = ()
    phones: tuple[Frames, ...] = ()  # The frames of each phone that is known to be whole.
    open_phone: Frames = ()  # Those of the phone after them.


class _Entry(NamedTuple):
    """A line of the lexicon, less the word that it is for."""

    phones: Phones
    written_word: int


class LexiconAligner:
    """It holds a model and its phones/align_lexicon.int."""

    def __init__(self, model: TransitionModel, lexicon: Path, options: LexiconAlignOptions) -> None:
        self.model, self.options = model, options
        self.entries: dict[int, set[_Entry]] = {}
        for line in read_lines(lexicon):
            numbers = [line.to_int(field) for field in line.text.split()]
            if len(numbers) < 2 or (len(numbers) == 2 and numbers[0] == _SILENCE):
                raise line.error("expected a word's number twice, and then its phones")
            self.entries.setdefault(numbers[0], set()).add(_Entry(tuple(numbers[2:]), numbers[1]))
        for word in read_optional_words(lexicon.parent.parent):
            self.entries.setdefault(word, set()).add(_Entry((), word))
        self._spoken = {entry.phones for entries in self.entries.values() for entry in entries}
        self._starts = {phones[:n] for phones in self._spoken for n in range(len(phones) + 1)}

    def may_start_a_word(self, phones: Phones) -> bool:
        """Whether these phones agree with some pronunciation, as far as both go."""
        return phones in self._starts or any(phones[:n] in self._spoken for n in range(len(phones)))


def align_by_lexicon(lattice: ArcsT, aligner: LexiconAligner) -> tuple[ArcsT, bool]:
    """The aligned lattice, and whether its paths end with a whole word or silence.

    As in Kaldi, the paths that end inside a word are kept only if there are no others.
    """
    lattice = complete(lattice)
    aligner.model.checked(lattice.transition_ids)
    walk = _Walk(lattice, aligner)
    is_whole = walk.run()
    result = connected(from_rows(replace(lattice, compact=True), walk.rows))
    if result.start < 0:
        raise UtteranceError("the phones do not spell the words; check the model and the lexicon")
    return result, is_whole


class _Walk:
    def __init__(self, lattice: ArcsT, aligner: LexiconAligner) -> None:
        self._aligner, self._input = aligner, rows_by_state(lattice)
        model, growth = aligner.model, aligner.options.max_expand
        self._phone, self._hmm_state = model.phone.tolist(), model.tuple_index.tolist()
        self._is_final, self._is_loop = model.is_final.tolist(), model.is_self_loop.tolist()
        size = lattice.num_states + int(model.is_final[lattice.transition_ids].sum())
        self._most_states = 1000 + growth * size if growth > 0 else math.inf
        self._work_left = _WORK_FLOOR + _WORK_PER_ARC * len(lattice.arcs)
        self._split = lru_cache(1 << 16)(self._split_phones)
        self._backlogs = [_Backlog(lattice.start)]
        self._numbers = {self._backlogs[0]: 0}
        self._cut_short: list[tuple[int, _Backlog, float, float]] = []
        self.rows: list[list[Row]] = []

    def run(self) -> bool:
        """Fill `rows`. Returns whether any path ends with a whole word."""
        for state, backlog in enumerate(self._backlogs):  # The list grows as it is walked.
            self.rows.append(list(self._arcs_from(state, backlog)))
        if any(row.dst == FINAL for rows in self.rows for row in rows):
            return True
        for state, backlog, graph_cost, acoustic_cost in self._cut_short:
            frames = (*chain.from_iterable(backlog.phones), *backlog.open_phone)
            for word in backlog.words or [self._aligner.options.partial_word_label]:
                self.rows[state].append(Row(len(self.rows), word, 0.0, 0.0, frames))
                state, frames = len(self.rows), ()
                self.rows.append([])
            self.rows[state].append(Row(FINAL, 0, graph_cost, acoustic_cost, ()))
        return False

    def _arcs_from(self, state: int, first: _Backlog) -> Iterator[Row]:
        # Each item is a backlog, the costs on the way to it, and what was written on that way.
        stack: list[tuple[_Backlog, float, float, set]] = [(first, 0.0, 0.0, set())]
        while stack:
            backlog, graph_cost, acoustic_cost, written = stack.pop()
            matches, may_grow = self._matches(backlog)
            for word, entry in sorted(matches - written):
                count = len(entry.phones)
                words = backlog.words if word == _SILENCE else backlog.words[1:]
                rest = backlog._replace(words=words, phones=backlog.phones[count:])
                frames = tuple(chain.from_iterable(backlog.phones[:count]))
                yield Row(self._number(rest), entry.written_word, graph_cost, acoustic_cost, frames)
            if backlog == _Backlog(FINAL):
                yield Row(FINAL, 0, graph_cost, acoustic_cost, ())
            elif may_grow and backlog.state != FINAL:
                for row in self._input[backlog.state]:
                    costs = graph_cost + row.graph_cost, acoustic_cost + row.acoustic_cost
                    stack.append((self._advanced(backlog, row), *costs, matches))
            elif may_grow and not matches:
                self._cut_short.append((state, backlog, graph_cost, acoustic_cost))

    def _matches(self, backlog: _Backlog) -> tuple[set[tuple[int, _Entry]], bool]:
        """The entries that the backlog starts with, and whether more input may give another."""
        heard = tuple(self._phone[frames[0]] for frames in backlog.phones)
        matches = set()
        may_grow = not backlog.words and self._aligner.may_start_a_word(heard)
        for word in (_SILENCE, *backlog.words[:1]):
            for entry in self._aligner.entries.get(word, ()):
                if heard[: len(entry.phones)] == entry.phones:
                    matches.add((word, entry))
                elif entry.phones[: len(heard)] == heard:
                    may_grow = True
        return matches, may_grow

    def _advanced(self, backlog: _Backlog, row: Row) -> _Backlog:
        self._work_left -= 1
        if self._work_left < 0 or len(self._backlogs) > self._most_states:
            raise UtteranceError("the aligned lattice is too large; determinize or prune it first")
        whole, open_phone = self._split(backlog.open_phone + row.frames, row.dst == FINAL)
        words = (*backlog.words, row.word) if row.word else backlog.words
        return _Backlog(row.dst, words, backlog.phones + whole, open_phone)

    def _split_phones(self, frames: Frames, is_end: bool) -> tuple[tuple[Frames, ...], Frames]:
        """The whole phones, and the frames after them."""
        reorder, whole, start = self._aligner.options.reorder, [], 0
        last_state = None  # The HMM state that the phone has left, whose self-loops may follow.
        for index, frame in enumerate(frames):
            trails = reorder and self._is_loop[frame] and self._hmm_state[frame] == last_state
            if last_state is not None and not trails:
                whole.append(frames[start:index])
                start, last_state = index, None
            if self._is_final[frame]:
                last_state = self._hmm_state[frame]
        if last_state is not None and (is_end or not reorder):
            return (*whole, frames[start:]), ()
        return tuple(whole), frames[start:]

    def _number(self, backlog: _Backlog) -> int:
        if backlog not in self._numbers:
            self._numbers[backlog] = len(self._backlogs)
            self._backlogs.append(backlog)
        return self._numbers[backlog]
