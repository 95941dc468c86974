"""Transcripts as graphs of HMMs, and paths through those as timed words and phones."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import UtteranceError
from kjuicer.fst.fst import Fst
from kjuicer.g2p.lexicons import MOST_GUESSES, pronouncer_for
from kjuicer.g2p.model import Pronouncer
from kjuicer.graph.lang import Lang
from kjuicer.graph.phonetics import Phonetics, Pronunciation
from kjuicer.graph.training import TrainingGraphCompiler
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.words import Word, word_in_frames
from kjuicer.language.written import find_word, unknown_word, without_punctuation
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.word_times import WordTimer
from kjuicer.search.forced import ForcedSearch
from kjuicer.search.forced_options import AlignOptions
from kjuicer.search.scores import Scores, checked_scores

_FULL_SCALES = "--transition-scale=1.0 --acoustic-scale=1.0 --self-loop-scale=1.0"


class Transcripts(ABC):
    """A word that the lexicon lacks is aligned as the unknown word. Threads may share one."""

    def __init__(self, transitions: TransitionModel, timer: WordTimer, phones: SymbolTable) -> None:
        self.transitions = transitions
        self.timer = timer
        self._phones = phones

    @property
    @abstractmethod
    def optional_silence(self) -> int: ...

    @abstractmethod
    def unknown(self, text: Sequence[str]) -> list[str]: ...

    @abstractmethod
    def word_ids(self, text: Sequence[str]) -> list[int]: ...

    @abstractmethod
    def graph(self, text: Sequence[str]) -> Fst:
        """From transition-ids to word ids, without the costs of transitions."""

    def guesses(self, text: Sequence[str]) -> dict[str, list[tuple[str, ...]]]:
        """The words that are pronounced from their spelling, with their phones."""
        return {}

    def added(self, text: Sequence[str]) -> list[Pronunciation]:
        """The same as ids."""
        return []

    def words(
        self, text: Sequence[str], alignment: NDArray, frame_shift: float, keep_empty: bool = False
    ) -> list[Word]:
        path = Hypothesis(self.word_ids(text), alignment, 0.0, 0.0)
        spans = self.timer.frames(path, self.added(text))
        return [
            word_in_frames(word, first, end, frame_shift)
            for word, (first, end) in zip(text, spans, strict=True)
            if keep_empty or end > first  # A word such as HTK's sp may take no frame.
        ]

    def phones(self, alignment: NDArray, frame_shift: float) -> list[Word]:
        return [
            word_in_frames(self._phones.symbol(phone), first, first + length, frame_shift)
            for phone, first, length in self.transitions.split_to_phones(alignment)
        ]


class LangTranscripts(Transcripts):
    """Pronounced by a lang directory."""

    def __init__(self, lang: Lang, tree: Tree, transitions: TransitionModel) -> None:
        super().__init__(transitions, WordTimer(lang.directory, transitions), lang.phones)
        self._lang = lang
        self._tree = tree

    @cached_property
    def _compiler(self) -> TrainingGraphCompiler:
        return TrainingGraphCompiler(self._lang, self._tree, self.transitions)

    @property
    def optional_silence(self) -> int:
        return self._lang.optional_silence

    def unknown(self, text: Sequence[str]) -> list[str]:
        return [word for word in dict.fromkeys(text) if word not in self._lang.words]

    def word_ids(self, text: Sequence[str]) -> list[int]:
        return self._lang.word_ids(text)

    def graph(self, text: Sequence[str]) -> Fst:
        return self._compiler.compile(self.word_ids(text))


class OwnTranscripts(Transcripts):
    """Pronounced by the system's own graph, or else from their spelling."""

    def __init__(self, phonetics: Phonetics) -> None:
        super().__init__(phonetics.transitions, phonetics.word_timer(), phonetics.phones)
        self._phonetics = phonetics
        _ = phonetics.tying, phonetics.pronunciations  # Their faults come first.

    @property
    def optional_silence(self) -> int:
        return self._phonetics.silence

    @cached_property
    def pronounce(self) -> Pronouncer:
        return pronouncer_for(self._phonetics.lexicon_files, self._phonetics.spelled_entries)

    def _id(self, word: str) -> int | None:
        match = find_word(word, self._phonetics.words)
        return match.word if match and match.word in self._phonetics.pronunciations else None

    def guesses(self, text: Sequence[str]) -> dict[str, list[tuple[str, ...]]]:
        lacking = (word for word in dict.fromkeys(text) if self._id(word) is None)
        found = {word: self.pronounce(without_punctuation(word), MOST_GUESSES) for word in lacking}
        return {word: ways for word, ways in found.items() if ways}

    def _guessed_ids(self, text: Sequence[str]) -> dict[str, int]:
        guessed = self.guesses(text)
        first = self._phonetics.words.highest_id + 1 if guessed else 0
        return {word: number for number, word in enumerate(guessed, first)}

    def added(self, text: Sequence[str]) -> list[Pronunciation]:
        ids, phone_ids = self._guessed_ids(text), self._phonetics.phone_ids
        return [(ids[w], phone_ids(way)) for w, ways in self.guesses(text).items() for way in ways]

    def unknown(self, text: Sequence[str]) -> list[str]:
        guessed = self.guesses(text)
        return [w for w in dict.fromkeys(text) if self._id(w) is None and w not in guessed]

    def word_ids(self, text: Sequence[str]) -> list[int]:
        guessed, unknown = self._guessed_ids(text), unknown_word(self._phonetics.words) or -1
        ids = [self._id(word) or guessed.get(word) or unknown for word in text]
        if unknown in ids and unknown not in self._phonetics.pronunciations:
            raise UtteranceError(f"the model cannot pronounce '{text[ids.index(unknown)]}'")
        return ids

    def graph(self, text: Sequence[str]) -> Fst:
        return self._phonetics.transcript_graph(self.word_ids(text), self.added(text))


class ScoreAligner:
    """Aligns the scores of any model. Give each thread its own."""

    def __init__(
        self, transitions: TransitionModel, options: AlignOptions, silence: Sequence[int]
    ) -> None:
        self._num_pdfs = transitions.num_pdfs
        self.search = ForcedSearch(transitions, lambda scores: scores, options, silence)

    def align(self, graph: Fst, chunks: Iterable[Scores]) -> NDArray[np.int32]:
        """A transition-id for each frame."""
        scores = np.concatenate([checked_scores(chunk, self._num_pdfs) for chunk in chunks])
        return self.search.best_path(graph, scores)


def suited(
    options: AlignOptions, given: Iterable[str], search_defaults: Mapping[str, Any]
) -> AlignOptions:
    """A model that is decoded at full scale, as a chain model is, is aligned so by default."""
    if "scale_opts" not in given and search_defaults.get("acoustic_scale") == 1:
        return replace(options, scale_opts=_FULL_SCALES)
    return options
