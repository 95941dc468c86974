"""From words to the symbols that the search matches with tokens: letters, or a lexicon's phones.

The core takes many spellings as one array of symbols, with a 0 after each. As text, a symbol is
one character: a letter is itself, and a phone is the character numbered one above its column.
Where some tokens are bytes, the symbols of letters are their bytes in UTF-8.
"""

import copy
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.graph.dictionary import read_lexicon
from kjuicer.io.spelling import normalized
from kjuicer.search.ctc.casing import Recase, has_turkic_case, lower, only_case
from kjuicer.search.ctc.tokens import Gap, Piece, Tokens, decomposed

LexiconSource = str | Path | Mapping[str, str | Sequence[str]]
NewWords = Mapping[str, Sequence[str]]  # Each word as it is written, and any ways to say it.
APOSTROPHES = "'\N{RIGHT SINGLE QUOTATION MARK}"


def packed(spellings: Iterable[str]) -> NDArray[np.int32]:
    text = "\0".join([*spellings, ""])
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<i4")


def unpacked(symbols: NDArray[np.int32]) -> list[str]:
    return symbols.tobytes().decode("utf-32-le", "surrogatepass").split("\0")[:-1]


def written_text(written: str) -> str:
    """The written forms of some tokens, one after the other, as a word."""
    if written.isascii():
        return written.replace(" ", "")
    data = written.replace(" ", "").encode(errors="surrogateescape")
    return normalized(data.decode(errors="replace"))


class Letters:
    """Spells words with the tokens' own letters.

    Attributes:
        recase: puts a word into the letter case in which words and tokens are compared.
        token_symbols: the spelling of each token.
        listed: the words of a lexicon. Here there are none.
    """

    name, remedy = "the tokens", "write it out in the model's letters"
    listed: Sequence[str] = ()

    def __init__(self, tokens: Tokens, words: Sequence[str] = ()) -> None:
        """Tokens of both cases are compared in lower case, unless the LM's `words` have both."""
        is_turkic = has_turkic_case(tokens.letters, words)
        has_both = bool(words) and not only_case(words, is_turkic)
        folded = str if has_both else partial(lower, is_turkic=is_turkic)
        self.recase: Recase = only_case(tokens.letters, is_turkic) or folded
        self._has_bytes = tokens.has_bytes
        self.token_symbols = list(map(self.symbols, tokens.letters))
        pairs = list(zip(self.token_symbols, tokens.pieces, strict=True))
        self._first = {symbols for symbols, _ in pairs if symbols}
        self._inner = {symbols for symbols, piece in pairs if piece.before != Gap.ALWAYS}
        self._longest = max(map(len, self._first))
        self._marks_in_words = {*APOSTROPHES, *"".join(words)}
        self._alphabet = set("".join(self._first))
        self._other_spellings: dict[str, list[str]] = {}

    def symbols(self, letters: str) -> str:
        return self._symbols(self.recase(letters))

    def _symbols(self, text: str) -> str:
        if self._has_bytes:
            return normalized(text).encode(errors="surrogateescape").decode("latin-1")
        return decomposed(text)

    def with_words(self, words: NewWords) -> "Letters":
        """A word is also heard where the network spells one of the ways to say it."""
        speller = copy.copy(self)
        speller._other_spellings = dict(self._other_spellings)
        for word, ways in words.items():
            spellings = [spoken for spoken in map(self.spoken, ways) if self.can_spell(spoken)]
            if spellings:
                speller._other_spellings[self.spoken(word)] = spellings
        return speller

    def spell(self, words: Sequence[str]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """The packed spellings of words in the right case, and the position of each one's word."""
        spellings, owners = words, np.arange(len(words), dtype=np.int32)
        if self._other_spellings or self._has_bytes:
            found = list(map(self._spellings, words))
            spellings = list(chain.from_iterable(found))
            owners = np.repeat(owners, list(map(len, found)))
        return packed(map(self._symbols, spellings)), owners

    def _spellings(self, word: str) -> list[str]:
        """The case of a letter that is spread over many tokens cannot be changed."""
        is_spread = self._has_bytes and not word[:1].isascii() and word[0].islower()
        capital = [word[0].upper() + word[1:]] if is_spread and self.recase is not str else []
        return [word, *capital, *self._other_spellings.get(word, ())]

    def can_spell(self, word: str) -> bool:
        if word in self._other_spellings:
            return True
        letters, ends = self._symbols(word), {0}
        if letters and self._inner.issuperset(letters):  # Each letter is a token.
            return True
        for start in range(len(letters)):
            if start in ends:
                pieces = self._inner if start else self._first
                last = min(start + self._longest, len(letters))
                ends.update(e for e in range(start + 1, last + 1) if letters[start:e] in pieces)
        return bool(word) and len(letters) in ends

    def spoken(self, word: str) -> str:
        """A written word, without accents that no token has, or punctuation that no word has."""
        letters = decomposed(self.recase(word))
        if letters.isascii() and letters.isalnum():
            return letters
        return normalized("".join(c for c in letters if c.isalnum() or self._is_kept(c)))

    def _is_kept(self, mark: str) -> bool:
        if unicodedata.category(mark).startswith("P") and mark not in self._marks_in_words:
            return False
        return self._has_bytes or mark in self._alphabet


class Phones:
    """Spells words with a pronunciation lexicon. It has the attributes and methods of `Letters`."""

    remedy = "add it there"

    def __init__(self, tokens: Tokens, lexicon: LexiconSource) -> None:
        self._names = tokens.names
        self.name = "the lexicon" if isinstance(lexicon, Mapping) else str(lexicon)
        self.token_symbols = [
            chr(column + 1) if letters else "" for column, letters in enumerate(tokens.letters)
        ]
        symbol_of = dict(zip(tokens.names, self.token_symbols, strict=True))
        self._spellings: dict[str, list[str]] = defaultdict(list)
        self._not_first: set[str] = set()
        self._not_last: set[str] = set()
        missing: set[str] = set()
        for word, phones in _pronunciations(lexicon):
            if symbol_of.keys() >= set(phones):
                self._not_first.update(phones[1:])
                self._not_last.update(phones[:-1])
                if spelling := "".join(map(symbol_of.__getitem__, phones)):
                    self._spellings[normalized(word)].append(spelling)
            elif not _is_noise(word):
                missing.update(set(phones) - symbol_of.keys())
        if missing:
            raise KjuicerError(
                f"{self.name}: {len(missing)} of its phones are no tokens, such as "
                f"{', '.join(sorted(missing)[:5])}; write the lexicon in the model's tokens"
            )
        self.listed = [word for word in self._spellings if not _is_noise(word)]
        if not self.listed:
            raise KjuicerError(f"{self.name} has no word with a pronunciation")
        self.recase: Recase = only_case(self.listed, has_turkic_case(self.listed)) or str

    def gaps(self, token: int, piece: Piece) -> tuple[Gap, Gap]:
        """A token that starts or ends a word need not, if some entry has it inside."""
        name = self._names[token]
        is_inside = name in self._not_first, name in self._not_last
        if piece.written == " ":  # Many lexicons end each entry with the separator.
            is_inside = (all(is_inside),) * 2
        before = min(piece.before, Gap.MAYBE) if is_inside[0] else piece.before
        return before, min(piece.after, Gap.MAYBE) if is_inside[1] else piece.after

    def with_words(self, words: NewWords) -> "Phones":
        speller = copy.copy(self)
        speller._spellings = dict(self._spellings)
        symbol_of = dict(zip(self._names, self.token_symbols, strict=True))
        for word, ways in words.items():
            key = normalized(self.recase(word))
            for way in ways:
                for phone in set(way.split()) - symbol_of.keys():
                    raise KjuicerError(f"phone '{phone}' of '{word}' is no token of the model")
                spelling = "".join(map(symbol_of.__getitem__, way.split()))
                speller._spellings[key] = [*speller._spellings.get(key, []), spelling]
        return speller

    def spell(self, words: Sequence[str]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        found = [self._spellings.get(word, ()) for word in words]
        owners = np.repeat(np.arange(len(words), dtype=np.int32), list(map(len, found)))
        return packed(chain.from_iterable(found)), owners

    def can_spell(self, word: str) -> bool:
        return word in self._spellings

    def spoken(self, word: str) -> str:
        word = normalized(self.recase(word))
        return word if self.can_spell(word) else re.sub(r"^\W+|\W+$", "", word)


Speller = Letters | Phones


def _is_noise(word: str) -> bool:
    """Whether it is like Kaldi's <UNK>, [noise] or !SIL, whose phones a CTC model lacks."""
    return word.startswith(("<", "[")) or word == "!SIL"


def _pronunciations(lexicon: LexiconSource) -> Iterable[tuple[str, Sequence[str]]]:
    if not isinstance(lexicon, Mapping):
        return ((entry.word, entry.phones) for entry in read_lexicon(lexicon))
    return (
        (word, phones.split())
        for word, variants in lexicon.items()
        for phones in ([variants] if isinstance(variants, str) else variants)
    )
