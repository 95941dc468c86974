"""Languages for a CTC system, which spells their words in its tokens."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from kjuicer.asr.commands import AnyTokens, OtherSpeech
from kjuicer.asr.ctc.results import CtcReader
from kjuicer.asr.result import Result
from kjuicer.asr.systems.base import CompiledLanguage, System
from kjuicer.asr.systems.wordings import CtcWording, lexicon_pronouncer
from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source
from kjuicer.language.grammar import CompiledGrammar
from kjuicer.language.language import Language
from kjuicer.language.written import UNKNOWN
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.search.ctc.hot_words import HotWords
from kjuicer.search.ctc.search import CtcSearch
from kjuicer.search.ctc.spelling import NewWords, Speller
from kjuicer.search.ctc.vocabulary import Vocabulary, grammar_vocabulary, open_vocabulary
from kjuicer.search.options import SearchOptions

_GAP_SECONDS = 0.2  # A pause this long is between words, even if no separator says so.


@dataclass(frozen=True, eq=False)
class CtcGraph:
    """What a CTC system has in place of a `DecodingGraph`, with the same ``with_`` methods."""

    vocabulary: Vocabulary
    lexicon: Path | None
    bonuses: Mapping[str, float]
    new_words: NewWords = field(default_factory=dict)
    new_word_cost: float | None = None
    grammar: CompiledGrammar | None = None

    def with_lm(self, lm: Source, old_lm: Source | None = None) -> "CtcGraph":
        if old_lm is not None:
            raise KjuicerError("a CTC model has no LM to remove; leave out --old-lm")
        vocabulary = open_vocabulary(self.vocabulary.tokens, lm, self.lexicon)
        return replace(self, vocabulary=vocabulary, grammar=None)

    def with_boosts(self, bonuses: Mapping[str, float]) -> "CtcGraph":
        return replace(self, bonuses=dict(Language(boosts=bonuses).boosts))

    def with_words(
        self, pronunciations: Mapping[str, str | Sequence[str]], cost: float | None = None
    ) -> "CtcGraph":
        """For a model of letters, a pronunciation is another spelling that sounds the same."""
        words = {**self.new_words, **dict(Language(words=pronunciations).words)}
        graph = replace(self, new_words=words, new_word_cost=cost)
        for word in words:
            if not graph.speller.can_spell(graph.speller.spoken(word)):
                raise KjuicerError(
                    f"{graph.speller.name} cannot spell '{word}'; give a way to say it"
                )
        return graph

    @cached_property
    def speller(self) -> Speller:
        speller = self.vocabulary.speller
        return speller.with_words(self.new_words) if self.new_words else speller

    @cached_property
    def hot_words(self) -> HotWords:
        new_words = {} if self.vocabulary.is_grammar else self.new_words
        return HotWords(self.vocabulary, self.bonuses, new_words, self.new_word_cost)


class CtcLanguage(CompiledLanguage):
    graph: CtcGraph

    def __init__(self, system: System, graph: CtcGraph) -> None:
        super().__init__(system, graph, graph.grammar)
        self._tokens = graph.vocabulary.tokens

    def with_language(self, language: Language) -> "CtcLanguage":
        graph = self.graph
        if language.lm is not None:
            graph = graph.with_lm(Path(language.lm))
        lexicon = graph.lexicon
        wording = CtcWording(graph.speller, lambda: lexicon_pronouncer(lexicon), language)
        grammar = language.compiled_grammar(wording)
        bonuses = wording.bonuses(language.boosts)
        if new_words := wording.reported_new_words():
            graph = graph.with_words(new_words)
        if grammar is not None:
            vocabulary = grammar_vocabulary(graph.speller, grammar, graph.vocabulary)
            graph = replace(graph, vocabulary=vocabulary, grammar=grammar, bonuses={})
        compiled = CtcLanguage(self.system, graph.with_boosts(bonuses) if bonuses else graph)
        compiled.is_large = (
            graph.vocabulary is not self.graph.vocabulary and graph.vocabulary.has_lm
        )
        return compiled

    def check(self) -> None:
        _ = self.graph.hot_words

    def word_id(self, written: str) -> int | None:
        speller = self.graph.speller
        word = speller.spoken(written)
        if written == UNKNOWN or not speller.can_spell(word):
            return None
        return self.graph.vocabulary.id_of.get(word, 0)

    def suited(self, options: SearchOptions) -> SearchOptions:
        """The scale is one over the LM's weight, which a recognizer with no LM has left at 1."""
        settings = self.system.settings
        if not self.graph.vocabulary.has_lm:
            return replace(options, acoustic_scale=1.0)
        if options.acoustic_scale == 1 and not settings.lm.lm:
            return replace(options, acoustic_scale=1 / settings.ctc.lm_weight)
        return options

    def _search(self, options: SearchOptions, pause_phones: Sequence[int]) -> CtcSearch:
        own = self.system.settings.ctc.with_search(options)
        gap = round(_GAP_SECONDS / self.system.frame_shift)
        return CtcSearch(self.graph.vocabulary, own, self.graph.hot_words, gap)

    def _other_speech(self, options: SearchOptions) -> OtherSpeech:
        return AnyTokens(self._tokens.spells)

    def word_frames(self, path: Hypothesis) -> list[tuple[float, float]]:
        return CtcReader(self._tokens, self.system.frame_shift).word_frames(path)

    def _result(self, lattice: Lattice, acoustic_scale: float, frame_shift: float) -> Result:
        return CtcReader(self._tokens, frame_shift).result(lattice, acoustic_scale)
