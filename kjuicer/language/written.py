"""Finding a model's word for one that a person wrote, in any letter case and with punctuation."""

import re
from typing import NamedTuple

from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.vocabulary import NOT_WORDS

UNKNOWN = "[unk]"  # In a grammar, as in Vosk's: the model's word for speech that is no word.
_UNKNOWN_SPELLINGS = (UNKNOWN, "<unk>", "<UNK>", "<SPOKEN_NOISE>")
_EDGE_PUNCTUATION = re.compile(r"^[\W_]+|[\W_]+$")


class Match(NamedTuple):
    word: int
    written: str  # Without the punctuation that is no part of the model's word.


def without_punctuation(written: str) -> str:
    """Marks inside a word stay, as in "don't"."""
    return _EDGE_PUNCTUATION.sub("", written)


def unknown_word(words: SymbolTable) -> int | None:
    """The id of the model's word for speech that is no word."""
    return next(filter(None, map(words.get, _UNKNOWN_SPELLINGS)), None)


def find_word(written: str, words: SymbolTable) -> Match | None:
    """The word's own spelling is tried first."""
    if written == UNKNOWN:
        word = unknown_word(words)
        return Match(word, written) if word else None
    for form in (written,) if written.isalpha() else (written, without_punctuation(written)):
        for spelling in (form, form.lower(), form.upper(), form.capitalize()):
            word = words.get(spelling)
            if word and spelling not in NOT_WORDS:
                return Match(word, form)
    return None
