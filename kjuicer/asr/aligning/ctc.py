"""Aligning with a CTC model, whose tokens stand for the phones."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.aligning.base import Aligning, shortfalls, sums_over
from kjuicer.asr.commands import Curve
from kjuicer.asr.ctc.results import CtcReader
from kjuicer.asr.result import Alignment
from kjuicer.asr.systems.wordings import CtcWording, lexicon_pronouncer
from kjuicer.io.words import Word
from kjuicer.language.grammar import CompiledGrammar, free_automaton
from kjuicer.language.language import Language
from kjuicer.language.wording import Wording
from kjuicer.search.ctc.options import CtcOptions
from kjuicer.search.ctc.search import CtcSearch, token_columns
from kjuicer.search.ctc.spelling import Phones, Speller
from kjuicer.search.ctc.tokens import Tokens
from kjuicer.search.ctc.vocabulary import Vocabulary, grammar_vocabulary

CURVE = Curve(4.83, 0.69)  # Of a word's shortfall for each token. benchmarks/alignment.py fits it.
_HEARING = CtcOptions(lattice_beam=0.0, lm_weight=1.5, unknown_cost=6.0, letter_cost=0.5)


class CtcAligning(Aligning):
    def __init__(self, tokens: Tokens, speller: Speller, lexicon: Path | None = None) -> None:
        self.num_columns = len(tokens)
        self._tokens = tokens
        self._speller = speller
        self._lexicon = lexicon
        if isinstance(speller, Phones):
            self.longest_unspaced = max(map(len, speller.listed))

    def wording(self, locale: str) -> Wording:
        return CtcWording(
            self._speller, lambda: lexicon_pronouncer(self._lexicon), Language(locale=locale)
        )

    def _speller_for(self, words: Sequence[str]) -> Speller:
        """One that has the words that a lexicon lacks, too."""
        if not isinstance(self._speller, Phones):
            return self._speller
        wording = CtcWording(self._speller, lambda: lexicon_pronouncer(self._lexicon), Language())
        for word in dict.fromkeys(words):
            wording.spelling(word)
        new_words = wording.reported_new_words()
        return self._speller.with_words(new_words) if new_words else self._speller

    def force(self, words: Sequence[str], scores: NDArray, frame_shift: float) -> Alignment:
        return CtcReader(self._tokens, frame_shift).align(self._speller_for(words), words, [scores])

    def hear(
        self, grammar: CompiledGrammar, wording: Wording, scores: NDArray, frame_shift: float
    ) -> list[Word]:
        forms = grammar.automaton.spellings or []
        words = [grammar.spellings.get(form, "") for form in forms]
        speller = self._speller_for(list(filter(None, words)))
        if grammar.network is None:  # Other speech is then spelled out.
            vocabulary = Vocabulary(self._tokens, speller, grammar.automaton, words, has_lm=True)
        else:
            empty = Vocabulary(self._tokens, speller, free_automaton([{}], {0}), [])
            vocabulary = grammar_vocabulary(speller, grammar, empty)
        search = CtcSearch(vocabulary, _HEARING)
        search.advance(scores)
        reader = CtcReader(self._tokens, frame_shift)
        heard = reader.partial_result(
            search.lattice(determinize=False), search.acoustic_scale
        ).words
        form_of = dict(zip(words, forms, strict=True)) if grammar.network is None else {}
        return [Word(form_of.get(word.text, word.text), word.start, word.end) for word in heard]

    def confidences(self, alignment: Alignment, scores: NDArray, frame_shift: float) -> list[float]:
        columns = token_columns(alignment.transition_ids)
        is_new_token = self._tokens.spells[columns] & (np.diff(columns, prepend=-1) != 0)
        misfits = sums_over(alignment.words, shortfalls(scores, columns), frame_shift)
        misfits /= np.maximum(sums_over(alignment.words, is_new_token, frame_shift), 1)
        return list(map(CURVE.probability, misfits))
