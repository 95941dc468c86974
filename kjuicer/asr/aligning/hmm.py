"""Aligning with a system of HMMs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.aligning.base import Aligning, shortfalls, sums_over
from kjuicer.asr.aligning.transcripts import (
    LangTranscripts,
    OwnTranscripts,
    ScoreAligner,
    Transcripts,
    suited,
)
from kjuicer.asr.commands import Curve
from kjuicer.asr.result import Alignment, timed_words
from kjuicer.asr.systems.graph_language import graph_of_words
from kjuicer.asr.systems.matching import same_phones
from kjuicer.asr.systems.wordings import GraphWording
from kjuicer.errors import KjuicerError
from kjuicer.g2p.lexicons import report_guesses
from kjuicer.graph.lang import Lang
from kjuicer.graph.phonetics import Phonetics
from kjuicer.hmm.tree import Tree
from kjuicer.io.words import Word
from kjuicer.language.grammar import CompiledGrammar
from kjuicer.language.language import Language
from kjuicer.language.wording import Wording
from kjuicer.log import logger
from kjuicer.search.forced_options import AlignOptions
from kjuicer.search.graph_search import GraphSearch
from kjuicer.search.options import GMM_STEP_DEFAULTS

# Of a word's shortfall, as a share of that of an average pdf. That makes the scale of the scores
# matter little. benchmarks/alignment.py fits them.
CURVE = Curve(0.28, 15.55)
CHAIN_CURVE = Curve(0.50, 11.89)  # Its scores are spikier.
_LONGEST_WORD = 8  # In characters, of a script with no spaces.


class HmmAligning(Aligning):
    """A lang directory pronounces a text if it has all the words, and else serves as a lexicon."""

    longest_unspaced = _LONGEST_WORD
    has_unknown_word = True

    def __init__(
        self,
        phonetics: Phonetics,
        lang_dir: Path | None,
        given: Mapping[str, Any],
        search_defaults: Mapping[str, Any],
    ) -> None:
        """`given` has the fields of `AlignOptions` that the user has set."""
        self._usual = _transcripts(phonetics, lang_dir)
        if lang_dir is not None:
            phonetics = Phonetics(phonetics.model_dir, lang_dir, phonetics.transitions)
        self._phonetics = phonetics
        self._options = suited(AlignOptions(**given), given, search_defaults)
        self._search = replace(GMM_STEP_DEFAULTS, **{**search_defaults, "lattice_beam": 0.0})
        self.num_columns = phonetics.transitions.num_pdfs
        self._curve = CHAIN_CURVE if self._search.acoustic_scale >= 1 else CURVE
        self.can_hear = phonetics.is_complete

    @cached_property
    def _own(self) -> OwnTranscripts | None:
        if isinstance(self._usual, OwnTranscripts):
            return self._usual
        return OwnTranscripts(self._phonetics) if self.can_hear else None

    def has(self, written: str) -> bool:
        return written in self._phonetics.words

    def wording(self, locale: str) -> Wording:
        words, language = self._phonetics.words, Language(locale=locale)
        return GraphWording(words, lambda: self._own.pronounce if self._own else None, language)

    def force(self, words: Sequence[str], scores: NDArray, frame_shift: float) -> Alignment:
        transcripts = (self._own or self._usual) if self._usual.unknown(words) else self._usual
        report_guesses(transcripts.guesses(words))
        if unknown := transcripts.unknown(words):
            logger.warning("not in the lexicon: %s", " ".join(unknown[:10]))
        silence = [transcripts.optional_silence] if self._options.boost_silence != 1 else []
        search = ScoreAligner(transcripts.transitions, self._options, silence)
        ids = search.align(transcripts.graph(words), [scores])
        timed = transcripts.words(words, ids, frame_shift, keep_empty=True)
        return Alignment(timed, transcripts.phones(ids, frame_shift), ids)

    def hear(
        self, grammar: CompiledGrammar, wording: Wording, scores: NDArray, frame_shift: float
    ) -> list[Word]:
        assert self._own is not None and isinstance(wording, GraphWording)
        phonetics = self._phonetics
        symbols = phonetics.words.extended(wording.new_words)
        added = [
            (symbols.id(word), phonetics.phone_ids(way))
            for word, ways in wording.new_words.items()
            for way in ways
        ]
        ids = [symbols.id(grammar.spellings[form]) for form in grammar.automaton.spellings or ()]
        graph = graph_of_words(phonetics, ids, symbols, added).composition.with_grammar(grammar)
        options = self._search
        if grammar.network is not None:
            options = replace(options, beam=2 * options.beam, allow_partial=False)
        search, timer = GraphSearch(graph, options), self._own.timer
        path = search.best_path(scores)
        return timed_words(path, graph.written, lambda own: timer.frames(own, added), frame_shift)

    def confidences(self, alignment: Alignment, scores: NDArray, frame_shift: float) -> list[float]:
        columns = self._phonetics.transitions.pdf[alignment.transition_ids]
        usual = scores.max(axis=1) - np.median(scores[:, :: self.num_columns // 64 + 1], axis=1)
        own = sums_over(alignment.words, shortfalls(scores, columns), frame_shift)
        misfits = own / np.maximum(
            sums_over(alignment.words, np.clip(usual, 0, 1e6), frame_shift), 1e-6
        )
        return list(map(self._curve.probability, misfits))


def _transcripts(phonetics: Phonetics, lang_dir: Path | None) -> Transcripts:
    folder = phonetics.model_dir
    if lang_dir is None:
        if not phonetics.is_complete:
            raise KjuicerError(
                f"aligning with {folder} needs its tree, and its lang directory or a graph that "
                "has phones/align_lexicon.int; or else a graph with HCLr.fst"
            )
        return OwnTranscripts(phonetics)
    lang, own = Lang(lang_dir), folder / "phones.txt"
    if own.exists() and not same_phones(own, lang_dir / "phones.txt"):
        raise KjuicerError(
            f"{folder} has other phones than {lang_dir}; use the lang that it was made with"
        )
    if phonetics.is_complete and not (folder / "tree").exists():
        raise KjuicerError(
            f"{folder} has no tree, and pronounces by its graph; leave out {lang_dir}"
        )
    return LangTranscripts(lang, Tree.load(folder / "tree"), phonetics.transitions)
