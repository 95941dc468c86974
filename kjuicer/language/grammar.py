"""Grammars: descriptions of the only things that may be said. Each makes an automaton of words."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import Fst
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.files import as_lm, load_spelled_lm

# A system gives the form in which it takes each written word. Words with the same form are one
# word to it, and the form "" is for what is not said at all, such as a dash.
WordForm = Callable[[str], str]
FileStamp = tuple[int, int, int] | None


class Grammar(ABC):
    """Grammars that are equal allow the same, so that one's compiled form serves the other.

    Attributes:
        is_strict: whether a result must be one of its sentences, and not merely the start of one.
    """

    is_strict: ClassVar[bool] = True

    @abstractmethod
    def automaton(self, form_of: WordForm) -> BackoffLm:
        """Its `spellings` are the forms of its words."""


@dataclass(frozen=True)
class Sentences(Grammar):
    """One of these, or with `or_silence` no word at all. None costs more than another."""

    sentences: tuple[str, ...]
    or_silence: bool = True

    def automaton(self, form_of: WordForm) -> BackoffLm:
        numbers: dict[str, int] = {}
        arcs: list[dict[int, int]] = [{}]
        finals = {0} if self.or_silence else set()
        for sentence in self.sentences:
            state = 0
            for form in filter(None, map(form_of, sentence.split())):
                state = arcs[state].setdefault(numbers.setdefault(form, len(numbers)), len(arcs))
                if state == len(arcs):
                    arcs.append({})
            finals.add(state)
        return replace(free_automaton(arcs, finals), spellings=list(numbers), name="the grammar")


@dataclass(frozen=True)
class GrammarFile(Grammar):
    """A G.fst, with its words in the file or in a words.txt beside it."""

    path: Path
    stamp: FileStamp = field(repr=False)

    def automaton(self, form_of: WordForm) -> BackoffLm:
        return _respelled(load_spelled_lm(self.path), form_of)


@dataclass(frozen=True)
class GrammarFst(Grammar):
    fst: Fst = field(compare=False, repr=False)
    digest: bytes = field(repr=False)

    @classmethod
    def of(cls, fst: Fst) -> "GrammarFst":
        if fst.output_symbols is None:
            raise KjuicerError("the grammar's words have no spellings; set its output_symbols")
        fst = replace(fst, arcs=fst.arcs.copy(), finals=fst.finals.copy())
        assert fst.output_symbols is not None
        digest = hashlib.sha256(ascii((fst.start, fst.output_symbols.symbols)).encode())
        for array in (fst.finals, fst.offsets, fst.arcs):
            digest.update(array.tobytes())
        return cls(fst, digest.digest())

    def automaton(self, form_of: WordForm) -> BackoffLm:
        words = self.fst.output_symbols
        assert words is not None
        return _respelled(as_lm(self.fst, words, "the grammar").spelled_from(words), form_of)


def grammar_of(given: Any) -> Grammar:
    """Of any of the forms that `Language` takes."""
    if isinstance(given, Grammar):
        return given
    if isinstance(given, Fst):
        return GrammarFst.of(given)
    if isinstance(given, str | os.PathLike):
        stamp = file_stamp(Path(given))
        if stamp is None:
            raise KjuicerError(
                f"{given}: no such grammar file; for sentences, give a list such as ['lights on']"
            )
        return GrammarFile(Path(given), stamp)
    return sentences_of(given)


def sentences_of(given: Any) -> Sentences:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    listed = tuple(given) if is_list else ()
    if not (all(isinstance(sentence, str) for sentence in listed) and any(listed)):
        raise KjuicerError("grammar must be a list of sentences, such as ['lights on', 'stop']")
    return Sentences(listed)


def file_stamp(path: Path) -> FileStamp:
    """It changes when the file does."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def free_automaton(arcs: Sequence[Mapping[int, int]], finals: set[int]) -> BackoffLm:
    """With no costs and no back-off. `arcs` has the next state for each state and word."""
    pairs = np.array([pair for own in arcs for pair in sorted(own.items())], np.int32)
    words, next_states = pairs.reshape(-1, 2).T
    return BackoffLm(
        0,
        np.cumsum([0, *map(len, arcs)]).astype(np.uint32),
        np.full(len(arcs), -1, np.int32),
        np.zeros(len(arcs), np.float32),
        np.array([0 if state in finals else np.inf for state in range(len(arcs))], np.float32),
        words,
        np.zeros(len(words), np.float32),
        next_states,
    )


def _respelled(lm: BackoffLm, form_of: WordForm) -> BackoffLm:
    """With the forms of the words that it uses."""
    assert lm.spellings is not None
    written: dict[str, str] = {}
    numbers = np.full(len(lm.spellings), -1, np.int32)
    for number in np.unique(lm.words).tolist():
        word = lm.spellings[number]
        form = form_of(word)
        if not form or form in written:
            fault = f"it takes it for '{written[form]}'" if form else "it is only punctuation"
            raise KjuicerError(f"{lm.name}: the model cannot hear '{word}', as {fault}; remove it")
        numbers[number] = len(written)
        written[form] = word
    return replace(lm.relabel(numbers), spellings=list(written))
