"""Putting words into the letter case of some tokens, or of an LM."""

from collections.abc import Callable, Iterable
from functools import partial

Recase = Callable[[str], str]

_SHARP_S = "\N{LATIN SMALL LETTER SHARP S}"  # It has no capital, so it stands among them.
_DOTLESS, _DOTTED = "\N{LATIN SMALL LETTER DOTLESS I}", "\N{LATIN CAPITAL LETTER I WITH DOT ABOVE}"
_TURKIC_SHARE = 0.02  # Of an LM's words, at least this many have one of those two.
_MOST_ACCENTED = 24  # An alphabet with more letters beyond ASCII serves many languages.


def only_case(texts: Iterable[str], is_turkic: bool) -> Recase | None:
    """What makes upper or lower case, if the texts have that case alone."""
    text = "".join(texts).replace(_SHARP_S, "")
    if text.isupper():
        return partial(_upper, is_turkic=is_turkic)
    return partial(lower, is_turkic=is_turkic) if text.islower() else None


def has_turkic_case(letters: Iterable[str], words: Iterable[str] = ()) -> bool:
    """Whether I and i are two letters, as in Turkish and Azerbaijani."""
    alphabet = set("".join(letters))
    if not alphabet & {_DOTLESS, _DOTTED}:
        return False
    signs = [_DOTLESS in word or _DOTTED in word for word in words]
    if sum(signs) > _TURKIC_SHARE * len(signs):
        return True
    accented = {x.lower() for x in alphabet if not x.isascii() and x.lower() != x.upper()}
    return len(accented) <= _MOST_ACCENTED


def _upper(text: str, is_turkic: bool) -> str:
    text = text.replace("i", _DOTTED) if is_turkic else text
    return _SHARP_S.join(part.upper() for part in text.split(_SHARP_S))


def lower(text: str, is_turkic: bool) -> str:
    text = text.replace("I", _DOTLESS) if is_turkic else text
    return text.replace(_DOTTED, "i").lower()
