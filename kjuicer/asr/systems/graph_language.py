"""Languages for a system of HMMs, which become graphs."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from kjuicer.asr.result import Result, result_of
from kjuicer.asr.systems.base import CompiledLanguage, System
from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.symbols import SymbolTable
from kjuicer.language.grammar import Grammar
from kjuicer.language.language import Language
from kjuicer.language.written import find_word, without_punctuation
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.word_times import WordTimer
from kjuicer.log import logger
from kjuicer.search.composition import BareGraph, Composition, Origin, Pronunciation
from kjuicer.search.graph import NEW_WORD_COST, DecodingGraph
from kjuicer.search.graph_search import GraphSearch
from kjuicer.search.options import SearchOptions

if TYPE_CHECKING:
    from kjuicer.graph.phonetics import Phonetics

# A grammar leaves few paths, and one that falls behind may be the only one to reach an end.
_GRAMMAR_BEAM, _GRAMMAR_MIN_ACTIVE = 30.0, 1000


class HmmSystem(System):
    """A system that searches graphs, with what their languages need of it."""

    graph_dir: Path

    @property
    @abstractmethod
    def transitions(self) -> TransitionModel:
        """It maps the graph's input labels to the columns of the scores."""

    @property
    @abstractmethod
    def silence_phones(self) -> list[int]:
        """The phones that are no speech. Empty if the folder does not say."""

    @property
    @abstractmethod
    def timer(self) -> WordTimer:
        """It finds the frames of the words on a path through the graph."""

    @property
    @abstractmethod
    def units(self) -> "Phonetics": ...


class GraphLanguage(CompiledLanguage):
    """A dynamic graph takes any LM or grammar as it is. A static one has its LM built in, so for
    another a graph is made from the system's lexicon and tree: for a grammar, of its words alone.
    """

    system: HmmSystem

    def __init__(self, system: HmmSystem, graph: DecodingGraph, is_strict: bool = False) -> None:
        super().__init__(system, graph)
        self._composition = graph.composition
        self._is_strict = is_strict

    def with_language(self, language: Language) -> "GraphLanguage":
        graph, is_strict = self._composition, self._is_strict
        new_words = _new_words(language, graph.symbols)
        if language.grammar is not None:
            graph = self._with_grammar(language.grammar, new_words)
            is_strict = language.grammar.is_strict
        elif language.lm is not None:
            graph = self._dynamic(None, new_words).with_lm(language.lm)
            is_strict = False
        elif new_words:
            graph = graph.with_words(new_words, NEW_WORD_COST)
        if language.boosts:
            graph = graph.with_boosts(_spelled_boosts(language, graph))
        return GraphLanguage(self.system, DecodingGraph.of(graph), is_strict)

    def _with_grammar(
        self, grammar: Grammar, new_words: Mapping[str, Sequence[str]]
    ) -> Composition:
        symbols = self._composition.symbols
        symbols = symbols.extended(new_words) if new_words else symbols
        forms: dict[int, str] = {}  # How the grammar first writes each word id.

        def form_of(written: str) -> str:
            if match := find_word(written, symbols):
                return forms.setdefault(match.word, match.written)
            if without_punctuation(written):
                raise _unknown(f"'{written}' of the grammar", written)
            return ""

        automaton = grammar.automaton(form_of)
        id_of = {form: word for word, form in forms.items()}
        ids = [id_of[form] for form in automaton.spellings or ()]
        graph = self._dynamic(ids, new_words)
        for word in ids:
            if graph.graph.numbers[word] < 0:
                raise _unknown(f"'{forms[word]}' of the grammar", forms[word])
        return replace(graph.with_grammar(automaton, ids), bonuses={})

    def _dynamic(
        self, words: Sequence[int] | None, new_words: Mapping[str, Sequence[str]]
    ) -> Composition:
        """A graph with no LM that has at least these word ids, or with None all the system's."""
        graph = replace(self._composition, lm=None, old_lm=None, lacking=(), unboosted=None)
        if not self._has_dynamic_graph:
            if not self.takes_grammars:
                raise KjuicerError(
                    f"{self.system.graph_dir} has only a static graph, whose LM is built in; "
                    "another needs the tree and phones/align_lexicon.int, or mkgraph --dynamic"
                )
            rebuilt = graph_of_words(self.system.units, words, graph.symbols, graph.graph.added)
            graph = replace(graph, graph=rebuilt.composition.graph)
        return graph.with_words(new_words, NEW_WORD_COST) if new_words else graph

    @property
    def _has_dynamic_graph(self) -> bool:
        bare = self._composition.graph
        return bare.is_dynamic and not (bare.origin and bare.origin.is_partial)

    @property
    def takes_grammars(self) -> bool:
        return self._has_dynamic_graph or self.system.units.is_complete

    def check(self) -> None:
        _ = self._composition.models

    @property
    def words(self) -> SymbolTable:
        return self._composition.symbols

    def word_id(self, written: str) -> int | None:
        match = find_word(written, self.words)
        return None if match is None else match.word

    def suited(self, options: SearchOptions) -> SearchOptions:
        if not self._is_strict:
            return options
        return replace(
            options,
            beam=max(options.beam, _GRAMMAR_BEAM),
            min_active=max(options.min_active, _GRAMMAR_MIN_ACTIVE),
            allow_partial=False,
        )

    def search(self, options: SearchOptions, pause_phones: Sequence[int] = ()) -> GraphSearch:
        is_pause = np.isin(
            self.system.transitions.phone, pause_phones or self.system.silence_phones
        )
        return GraphSearch(self._composition, options, is_pause)

    def word_frames(self, path: Hypothesis) -> list[tuple[int, int]]:
        return self.system.timer.frames(path, self._composition.graph.added)

    def result(self, lattice: Lattice, acoustic_scale: float, frame_shift: float) -> Result:
        if lattice.spellings is None:  # This names the word that the graph's table lacks.
            lattice = replace(lattice, spellings=lattice.spelled_by(self._composition.spelling))
        return result_of(lattice, acoustic_scale, self.word_frames, frame_shift)


def graph_of_words(
    phonetics: "Phonetics",
    words: Sequence[int] | None = None,
    symbols: SymbolTable | None = None,
    added: Sequence[Pronunciation] = (),
) -> DecodingGraph:
    """A dynamic graph of these word ids, or of all the system's, and of those that were `added`."""
    from kjuicer.graph.phonetics import PartOfLexicon

    if words is None:
        logger.info("Building a graph for the LM; one from mkgraph --dynamic would open sooner")
    entries = phonetics.entries(phonetics.pronunciations if words is None else words)
    # A graph needs a word, even if all that a grammar has are still to be added.
    lexicon = PartOfLexicon(
        phonetics, entries or phonetics.entries([max(phonetics.pronunciations)])
    )
    transitions = phonetics.transitions
    fst = lexicon.with_phones(added)
    graph = BareGraph.of_model(fst, transitions, symbols or phonetics.words, dynamic=True)
    origin = Origin(lambda: lexicon, transitions, is_partial=words is not None)
    return DecodingGraph.of(Composition(replace(graph, origin=origin, added=tuple(added))))


def _new_words(language: Language, symbols: SymbolTable) -> dict[str, Sequence[str]]:
    """Those with a pronunciation. A word that the model has in another letter case gains them."""
    words: dict[str, Sequence[str]] = {}
    for word, ways in language.words:
        match = find_word(word, symbols)
        if ways:
            words[symbols.symbol(match.word) if match and match.written == word else word] = ways
        elif match is None:
            raise _unknown(f"'{word}'", word)
    return words


def _spelled_boosts(language: Language, graph: Composition) -> dict[str, float]:
    """In the graph's own spelling. Under a grammar, a phrase with other words has no effect."""
    bonuses = {}
    for phrase, bonus in language.boosts:
        ids = []
        for word in phrase.split():
            if match := find_word(word, graph.symbols):
                ids.append(match.word)
            elif without_punctuation(word):
                raise _unknown(f"cannot boost '{phrase}': '{word}'", word)
        if not graph.written or all(word in graph.written for word in ids):
            bonuses[graph.symbols.text(ids)] = bonus
    return bonuses


def _unknown(subject: str, word: str) -> KjuicerError:
    return KjuicerError(
        f"{subject} is not among the model's words; "
        f"give its pronunciation, as in Language(words={{{word!r}: 'PHONE PHONE ...'}})"
    )
