"""Keywords among the words of an LM, for a CTC system.

The search is that of a transcript, whose garbage is any letters. The keywords are its hot words, so
that it tries their tokens where the network is sure of others, and knows those that the LM lacks.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kjuicer.errors import UtteranceError
from kjuicer.io.text import Line
from kjuicer.methods.kws.ctc_graph import fewest_symbols, spoken_keywords
from kjuicer.methods.kws.options import SpotOptions
from kjuicer.methods.kws.word_hits import FrameKinds, Phrases, WordHitFinder
from kjuicer.search.ctc.hot_words import HotWords
from kjuicer.search.ctc.options import CtcOptions
from kjuicer.search.ctc.search import CtcSearch
from kjuicer.search.ctc.vocabulary import Vocabulary
from kjuicer.search.options import SearchOptions


class CtcWords:
    """It has the attributes of a `WordGraph`."""

    def __init__(
        self, vocabulary: Vocabulary, lines: Iterable[Line], options: SpotOptions, ctc: CtcOptions
    ) -> None:
        self.vocabulary, speller, tokens = vocabulary, vocabulary.speller, vocabulary.tokens
        keywords = spoken_keywords(lines, speller)
        self.texts, forms = list(keywords), list(keywords.values())
        self.lengths = [fewest_symbols(own, speller) for own in forms]
        known = vocabulary.id_of.keys()
        self.are_new = [not any(known >= set(words) for words in own) for own in forms]
        self.phrases, self.num_pdfs = Phrases(forms), len(tokens)

        columns, starts_word = np.divmod(np.arange(-1, 2 * len(tokens), dtype=np.int32), 2)
        never = np.zeros(len(columns), bool)
        self.kinds = FrameKinds(columns, starts_word > 0, never, tokens.spells[columns])

        self.options = replace(ctc, unknown_cost=options.new_word_cost)
        bonus = options.trade_off * math.log(10)
        bonuses = {" ".join(words): bonus for own in forms for words in own}
        self.hot = HotWords(vocabulary, bonuses)


class CtcListener:
    """What a `KeywordSearch` searches `CtcWords` with."""

    def __init__(self, words: CtcWords, options: SearchOptions) -> None:
        self._words = words
        # A CTC search has its beams on the scale of the scores, and a lattice on that of the LM.
        self._options = replace(options, lattice_beam=options.lattice_beam * options.acoustic_scale)
        self._search = CtcSearch(words.vocabulary, words.options, words.hot)
        self.begin, self.advance = self._search.begin, self._search.advance

    def finder(self, beam: float, use_finals: bool) -> WordHitFinder:
        try:
            lattice = self._search.lattice() if beam else self._search.partial()
        except UtteranceError:  # With a closed vocabulary, every path may be inside a word.
            lattice = self._search.partial()
        assert lattice.spellings is not None
        words, spelling = self._words, lattice.spellings.__getitem__
        return WordHitFinder(lattice, spelling, words.phrases, words.kinds, self._options)
