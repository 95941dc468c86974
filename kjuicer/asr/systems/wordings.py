"""The `Wording` of each family of systems. A word that one lacks is said as it is spelled."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from kjuicer.errors import KjuicerError
from kjuicer.io.symbols import SymbolTable
from kjuicer.language.language import Language
from kjuicer.language.wording import Wording
from kjuicer.language.written import UNKNOWN, find_word, without_punctuation

if TYPE_CHECKING:
    from kjuicer.g2p.model import Pronouncer
    from kjuicer.search.ctc.spelling import Speller

_JOINED = re.compile(r"\w[-\u2010-\u2015&/+@._:]+\w")

OpenPronouncer = Callable[[], "Pronouncer | None"]


class _Guessing(Wording):
    """It gathers the new words: those that the language gives, and those that it has to guess.

    Attributes:
        new_words: the pronunciations of each so far.
    """

    def __init__(self, pronouncer: OpenPronouncer, language: Language) -> None:
        super().__init__(language.locale)
        self._pronouncer = pronouncer
        self.new_words: dict[str, Sequence[str]] = {}
        self._new_spellings: dict[str, str] = {}  # By their lower case.
        self._guesses: dict[str, list[tuple[str, ...]]] = {}

    def _add(self, word: str, ways: Sequence[str]) -> None:
        self.new_words[word] = ways
        self._new_spellings[word.lower()] = word

    def _new_spelling(self, written: str) -> str | None:
        new = self._new_spellings
        if not new:
            return None
        return new.get(written.lower()) or new.get(without_punctuation(written).lower())

    def guessed(self, written: str) -> str | None:
        from kjuicer.g2p.lexicons import MOST_GUESSES

        word = without_punctuation(written)
        pronounce = self._pronouncer() if word else None
        ways = pronounce(word, MOST_GUESSES) if pronounce else []
        if not ways:
            return None
        self._guesses[word] = ways
        self._add(word, [" ".join(way) for way in ways])
        return self.known(word)

    def reported_new_words(self) -> dict[str, Sequence[str]]:
        """With the pronunciations of each. The user is told which were guessed."""
        if self._guesses:
            from kjuicer.g2p.lexicons import report_guesses

            report_guesses(self._guesses)
        return self.new_words

    def refusal(self, written: str) -> KjuicerError:
        return KjuicerError(
            f"the model lacks '{written}', and cannot tell how it sounds; write it in the model's "
            f"letters, or give Language(words={{{written!r}: 'PHONE PHONE ...'}})"
        )


class GraphWording(_Guessing):
    def __init__(self, words: SymbolTable, pronouncer: OpenPronouncer, language: Language) -> None:
        super().__init__(pronouncer, language)
        self._words = words
        for word, ways in language.words:
            match = find_word(word, words)
            if ways:  # A word that the model has in another letter case gains them.
                self._add(
                    words.symbol(match.word) if match and match.written == word else word, ways
                )
            elif match is None and self.guessed(word) is None:
                raise self.refusal(word)

    def known(self, written: str) -> str | None:
        if new := self._new_spelling(written):
            return new
        match = find_word(written, self._words)
        return None if match is None else self._words.symbol(match.word)


class CtcWording(_Guessing):
    """Only a model of phones has a pronouncer. One of letters spells any word in its script."""

    def __init__(self, speller: "Speller", pronouncer: OpenPronouncer, language: Language) -> None:
        super().__init__(pronouncer, language)
        self._speller = speller
        for word, ways in language.words:
            if ways or self.is_word(word):
                self._add(word, ways)
            elif self.guessed(word) is None:
                raise self.refusal(word)

    def known(self, written: str) -> str | None:
        if new := self._new_spelling(written):
            return self._speller.spoken(new)
        word = self._speller.spoken(written)
        # The speller drops what it lacks, so that "ice-cream" would be one word, and "A&B" another.
        is_whole = written.isalpha() or not _JOINED.search(written) or len(word) >= len(written)
        return word if is_whole and written != UNKNOWN and self._speller.can_spell(word) else None


@lru_cache(2)
def lexicon_pronouncer(lexicon: Path | None) -> "Pronouncer | None":
    from kjuicer.g2p.lexicons import pronouncer_for
    from kjuicer.graph.dictionary import read_lexicon

    if lexicon is None:
        return None
    return pronouncer_for([lexicon], lambda: [entry[:2] for entry in read_lexicon(lexicon)])
