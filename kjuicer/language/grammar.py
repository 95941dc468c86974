"""Grammars: descriptions of the only things that may be said. Each makes an automaton of words."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.fst import Fst
from kjuicer.fst.header import is_binary_fst
from kjuicer.io.streams import open_input
from kjuicer.io.text import read_lines
from kjuicer.language.automaton import automaton_of
from kjuicer.language.expansions import Choice, RuleSet, Text
from kjuicer.language.jsgf import HEADER, is_jsgf, parse_jsgf, read_jsgf
from kjuicer.language.network import Network
from kjuicer.language.slots import filled
from kjuicer.language.wording import Wording
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.files import as_lm, load_spelled_lm

FileStamp = tuple[int, int, int] | None


@dataclass(frozen=True, eq=False)
class CompiledGrammar:
    """A grammar in one system's words.

    Attributes:
        automaton: its `spellings` are forms, as `Wording` explains.
        spellings: the system's own spelling of each form.
        network: what tells a sentence's rule and slots, if it has any.
        min_confidence: below it, speech is rejected. None is for a grammar that takes anything.
    """

    automaton: BackoffLm
    spellings: Mapping[str, str]
    network: Network | None = None
    min_confidence: float | None = None


class Grammar(ABC):
    """Grammars that are equal allow the same, so that one's compiled form serves the other.

    Attributes:
        is_strict: whether speech that is none of its sentences is rejected.
    """

    is_strict: ClassVar[bool] = True

    @abstractmethod
    def compiled(self, wording: Wording) -> CompiledGrammar: ...


@dataclass(frozen=True, eq=False)
class RuleGrammar(Grammar):
    """Of JSGF's rules or of a list of sentences, with its slots filled."""

    rules: RuleSet = field(repr=False)

    @cached_property
    def _digest(self) -> bytes:
        """Comparing these is quick, however many names a slot has."""
        return hashlib.sha256(ascii(self.rules).encode()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RuleGrammar) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def compiled(self, wording: Wording) -> CompiledGrammar:
        network = Network(self.rules, wording.readings)
        return CompiledGrammar(automaton_of(network), wording.spellings, network)


@dataclass(frozen=True)
class GrammarFile(Grammar):
    """A G.fst, with its words in the file or in a words.txt beside it."""

    path: Path
    stamp: FileStamp = field(repr=False)

    def compiled(self, wording: Wording) -> CompiledGrammar:
        return _respelled(load_spelled_lm(self.path), wording)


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

    def compiled(self, wording: Wording) -> CompiledGrammar:
        words = self.fst.output_symbols
        assert words is not None
        return _respelled(as_lm(self.fst, words, "the grammar").spelled_from(words), wording)


def grammar_of(given: Any, slots: Any = None) -> Grammar:
    """Of any of the forms that `Language` takes."""
    source = _source_of(given)
    if isinstance(source, RuleSet):
        return RuleGrammar(filled(source, slots))
    if slots:
        raise KjuicerError("slots fill the rules of a grammar in JSGF, and this grammar has none")
    return source


def _source_of(given: Any) -> Grammar | RuleSet:
    if isinstance(given, Grammar):
        return given
    if isinstance(given, Fst):
        return GrammarFst.of(given)
    if isinstance(given, str) and (given.lstrip().startswith(HEADER) or "public <" in given):
        return parse_jsgf(given)
    if not isinstance(given, str | os.PathLike):
        sentences = Choice(tuple(Text(tuple(text.split())) for text in checked_sentences(given)))
        return RuleSet({"": sentences}, {"": None}, "the grammar")
    path, stamp = Path(given), file_stamp(Path(given))
    if stamp is None or not path.is_file():
        raise KjuicerError(
            f"{given}: no such grammar file; for sentences, give a list such as ['lights on']"
        )
    if is_jsgf(path):
        return read_jsgf(path)
    with open_input(path) as stream:
        if is_binary_fst(stream):
            return GrammarFile(path, stamp)
    with located(path):
        sentences_in_file = checked_sentences([line.text for line in read_lines(path)])
    return _source_of(sentences_in_file)


def checked_sentences(given: Any) -> tuple[str, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Path | Mapping)
    listed = tuple(given) if is_list else ()
    if not (all(isinstance(sentence, str) for sentence in listed) and any(listed)):
        raise KjuicerError("grammar must be a list of sentences, such as ['lights on', 'stop']")
    return listed


def file_stamp(path: Path) -> FileStamp:
    """It changes when the file does."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def sentence_tree(sentences: Iterable[Iterable[str]]) -> BackoffLm:
    """The automaton of just these sequences of words, of which none costs more than another."""
    numbers: dict[str, int] = {}
    arcs: list[dict[int, int]] = [{}]
    finals = set()
    for sentence in sentences:
        state = 0
        for word in sentence:
            state = arcs[state].setdefault(numbers.setdefault(word, len(numbers)), len(arcs))
            if state == len(arcs):
                arcs.append({})
        finals.add(state)
    return replace(free_automaton(arcs, finals), spellings=list(numbers), name="the grammar")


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


def _respelled(lm: BackoffLm, wording: Wording) -> CompiledGrammar:
    """With the forms of the words that it uses."""
    assert lm.spellings is not None
    written: dict[str, str] = {}
    numbers = np.full(len(lm.spellings), -1, np.int32)
    for number in np.unique(lm.words).tolist():
        word = lm.spellings[number]
        form = wording.form(word)
        if not form or form in written:
            fault = f"it takes it for '{written[form]}'" if form else "it is only punctuation"
            raise KjuicerError(f"{lm.name}: the model cannot hear '{word}', as {fault}; remove it")
        numbers[number] = len(written)
        written[form] = word
    return CompiledGrammar(replace(lm.relabel(numbers), spellings=list(written)), wording.spellings)
