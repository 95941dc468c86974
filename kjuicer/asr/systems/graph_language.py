"""Languages for a system of HMMs, which become graphs."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kjuicer.asr.commands import AnyPhones, OtherSpeech
from kjuicer.asr.result import Result, result_of
from kjuicer.asr.systems.base import CompiledLanguage, System
from kjuicer.asr.systems.wordings import GraphWording
from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.symbols import SymbolTable
from kjuicer.language.automaton import has_dictation
from kjuicer.language.language import Language
from kjuicer.language.written import find_word
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.word_times import WordTimer
from kjuicer.log import logger
from kjuicer.search.composition import BareGraph, Composition, Origin, Pronunciation
from kjuicer.search.graph import NEW_WORD_COST, DecodingGraph
from kjuicer.search.graph_search import GraphSearch
from kjuicer.search.options import SearchOptions

if TYPE_CHECKING:
    from kjuicer.g2p.model import Pronouncer
    from kjuicer.graph.phonetics import Phonetics

# A grammar leaves few paths, and one that falls behind may be the only one to reach an end.
_GRAMMAR_BEAM, _GRAMMAR_MIN_ACTIVE = 30.0, 1000
_MOST_ACTIVE = 50_000
_LOOP_BEAMS: dict[str, Any] = {
    "beam": 10.0,
    "lattice_beam": 0.0,
    "max_active": 500,
    "min_active": 20,
}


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

    @cached_property
    def pronouncer(self) -> "Pronouncer | None":
        """None if the system has no lexicon to learn from."""
        from kjuicer.g2p.lexicons import pronouncer_for

        units = self.units
        return (
            pronouncer_for(units.lexicon_files, units.spelled_entries)
            if units.is_complete
            else None
        )

    @cached_property
    def phone_loop(self) -> Composition | None:
        if not self.units.is_complete:
            return None
        return Composition(
            BareGraph.of_model(self.units.phone_loop(), self.transitions, None, False)
        )


class GraphLanguage(CompiledLanguage):
    """A dynamic graph takes any LM or grammar as it is. A static one has its LM built in, so for
    another a graph is made from the system's lexicon and tree. For a grammar, that has its words
    alone, which is also the cheap way to give a grammar new words.
    """

    system: HmmSystem

    def __init__(self, system: HmmSystem, graph: DecodingGraph) -> None:
        super().__init__(system, graph, graph.composition.grammar)
        self._composition = graph.composition

    def with_language(self, language: Language) -> "GraphLanguage":
        graph = self._composition
        wording = GraphWording(graph.symbols, lambda: self.system.pronouncer, language)
        grammar = language.compiled_grammar(wording)
        bonuses = wording.bonuses(language.boosts)
        new_words = wording.reported_new_words()
        is_small = grammar is not None and not has_dictation(grammar.automaton)
        if grammar is not None and is_small:
            graph = self._for_words([*grammar.spellings.values()], new_words)
        elif language.lm is not None:
            graph = self._for_words(None, new_words).with_lm(Path(language.lm))
        elif new_words and (grammar or not graph.grammar):
            graph = graph.with_words(new_words, NEW_WORD_COST)
        if grammar is not None:
            graph = graph.with_grammar(grammar)
        if bonuses:
            graph = graph.with_boosts(_that_may_be_said(bonuses, graph))
        compiled = GraphLanguage(self.system, DecodingGraph.of(graph))
        compiled.is_large = not is_small and bool(grammar or language.lm or new_words)
        return compiled

    def _for_words(
        self, words: Sequence[str] | None, new_words: Mapping[str, Sequence[str]]
    ) -> Composition:
        """A dynamic graph with no LM that has at least these words, or with None all words."""
        graph = replace(self._composition, lm=None, old_lm=None, lacking=(), unboosted=None)
        if not self.takes_grammars:
            raise KjuicerError(
                f"{self.system.graph_dir} has only a static graph, whose LM is built in; "
                "another needs the tree and phones/align_lexicon.int, or mkgraph --dynamic"
            )
        if self._has_dynamic_graph:
            if not new_words:
                return graph
            if words is None or not self.system.units.is_complete:
                return graph.with_words(new_words, NEW_WORD_COST)
        phonetics = self.system.units
        symbols = graph.symbols.extended(new_words) if new_words else graph.symbols
        added = list(graph.graph.added)
        for word, ways in new_words.items():
            added += [(symbols.id(word), phonetics.phone_ids(way)) for way in ways]
        ids = None if words is None else list(map(symbols.id, words))
        rebuilt = graph_of_words(phonetics, ids, symbols, added).composition.graph
        costs = {**graph.added_costs, **dict.fromkeys(new_words, NEW_WORD_COST)}
        return replace(graph, graph=rebuilt, added_costs=costs)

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
        if self.grammar is None or self.grammar.min_confidence is None:
            return options
        if has_dictation(self.grammar.automaton):
            return replace(options, allow_partial=False)
        return replace(
            options,
            beam=max(options.beam, _GRAMMAR_BEAM),
            min_active=max(options.min_active, _GRAMMAR_MIN_ACTIVE),
            max_active=max(options.max_active, min(self.grammar.automaton.num_arcs, _MOST_ACTIVE)),
            allow_partial=False,
        )

    def _search(self, options: SearchOptions, pause_phones: Sequence[int]) -> GraphSearch:
        is_pause = np.isin(
            self.system.transitions.phone, pause_phones or self.system.silence_phones
        )
        return GraphSearch(self._composition, options, is_pause)

    def _other_speech(self, options: SearchOptions) -> OtherSpeech | None:
        loop, model = self.system.phone_loop, self.system.transitions
        if loop is None:
            return None
        ends_phone = model.is_final & ~np.isin(model.phone, self.system.silence_phones)
        return AnyPhones(GraphSearch(loop, replace(options, **_LOOP_BEAMS)), ends_phone)

    def word_frames(self, path: Hypothesis) -> list[tuple[int, int]]:
        return self.system.timer.frames(path, self._composition.graph.added)

    def _result(self, lattice: Lattice, acoustic_scale: float, frame_shift: float) -> Result:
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
    lexicon = PartOfLexicon(phonetics, entries)
    transitions = phonetics.transitions
    wanted = None if words is None else set(words)
    fst = lexicon.with_phones(entry for entry in added if wanted is None or entry[0] in wanted)
    graph = BareGraph.of_model(fst, transitions, symbols or phonetics.words, dynamic=True)
    origin = Origin(lambda: lexicon, transitions, is_partial=words is not None)
    return DecodingGraph.of(Composition(replace(graph, origin=origin, added=tuple(added))))


def _that_may_be_said(bonuses: Mapping[str, float], graph: Composition) -> dict[str, float]:
    """Under a grammar, a phrase with other words than its own has no effect."""
    if graph.grammar is None or has_dictation(graph.grammar.automaton):
        return dict(bonuses)
    return {
        phrase: bonus
        for phrase, bonus in bonuses.items()
        if all(graph.symbols.get(word) in graph.written for word in phrase.split())
    }
