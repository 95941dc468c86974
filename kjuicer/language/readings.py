"""The ways to say a word as people write it: with digits, symbols, abbreviations or dashes.

Numbers come from num2words, in any language that it has. Symbols, abbreviations and the other ways
to say a number are known for English only.
"""

import re
from collections.abc import Callable, Iterable
from itertools import islice, product

from kjuicer.errors import KjuicerError
from kjuicer.language.written import without_punctuation

Reading = tuple[str, ...]

_MOST_READINGS = 24
_LONGEST_NUMBER = 15  # In digits. A longer one is read digit by digit.
_PIECE = re.compile(
    r"""(?P<money>[$€£][0-9]+(?:,[0-9]{3})*(?:\.[0-9]{2})?(?![0-9]))
    |(?P<time>[0-9]{1,2}:[0-5][0-9](?![0-9]))
    |(?P<ordinal>[0-9]{1,9}(?:st|nd|rd|th)\b)
    |(?P<decade>[0-9]{1,3}0'?s\b)
    |(?P<number>[0-9]+(?:,[0-9]{3}(?![0-9]))*(?:\.[0-9]+)?)
    |(?P<letters>[^\s0-9&%+@=#°$€£/_:\-\u2010-\u2015]+)
    |(?P<symbol>[&%+@=#°$€£])""",
    re.VERBOSE | re.IGNORECASE,
)
_SYMBOLS = {
    "&": ["and"],
    "%": ["percent", "per cent"],
    "+": ["plus"],
    "@": ["at"],
    "=": ["equals"],
    "#": ["number", "hash"],
    "°": ["degrees", "degree"],
    "$": ["dollars"],
    "€": ["euros"],
    "£": ["pounds"],
}
_ABBREVIATIONS = {
    "dr": ["doctor", "drive"],
    "mr": ["mister"],
    "mrs": ["missus"],
    "ms": ["miz"],
    "prof": ["professor"],
    "st": ["saint", "street"],
    "mt": ["mount"],
    "ave": ["avenue"],
    "rd": ["road"],
    "jr": ["junior"],
    "sr": ["senior"],
    "vs": ["versus"],
    "etc": ["et cetera"],
    "e.g": ["for example", "e g"],
    "i.e": ["that is", "i e"],
    "km": ["kilometers", "kilometer"],
    "kg": ["kilograms", "kilogram"],
}


def checked_locale(locale: str) -> str:
    if locale != "en":
        from num2words import CONVERTER_CLASSES

        if not isinstance(locale, str) or not {locale, locale[:2]} & CONVERTER_CLASSES.keys():
            known = ", ".join(sorted(CONVERTER_CLASSES))
            raise KjuicerError(
                f"numbers cannot be read for the locale {locale!r}; use one of {known}"
            )
    return locale


def is_abbreviation(written: str) -> bool:
    return without_punctuation(written).lower() in _ABBREVIATIONS


def is_plain(written: str) -> bool:
    """Whether it is only letters, and stands for no other words."""
    return written.isalpha() and written.lower() not in _ABBREVIATIONS


def readings(written: str, is_word: Callable[[str], bool], locale: str = "en") -> list[Reading]:
    """The likeliest first. One that is empty is for what is not said, such as a dash.

    `is_word` says whether the model has a word as it is written. If so that is a reading, though
    not the only one of a number or an abbreviation. Other readings may have words that it lacks.
    """
    own: list[Reading] = [(written,)] if is_word(written) else []
    bare = without_punctuation(written)
    is_english = locale.startswith("en")
    if is_english and bare.lower() in _ABBREVIATIONS:
        return _distinct([*_split(_ABBREVIATIONS[bare.lower()]), *own])
    if own and not re.search(r"[0-9&%+@=#°$€£]", written):
        return own
    if re.fullmatch(r"(?:[^\W\d_]\.){2,}", written.rstrip(",;:!?")):  # Such as "U.S.A."
        return [tuple(bare.split("."))]
    pieces = [_ways(match, is_word, locale, is_english) for match in _PIECE.finditer(written)]
    joined = (sum(parts, ()) for parts in product(*pieces))
    return _distinct([*islice(joined, _MOST_READINGS), *own])


def _ways(
    match: re.Match[str], is_word: Callable[[str], bool], locale: str, is_english: bool
) -> list[Reading]:
    kind, text = match.lastgroup, match[0]
    if kind == "letters":
        word = without_punctuation(text)
        if is_english and word.isupper() and 1 < len(word) <= 5 and not is_word(word):
            return [tuple(word), (word,)]  # Letter by letter, or as a word.
        return [(word,)] if word else [()]
    if not is_english:
        numbers = re.findall("[0-9]+", text.replace(",", ""))
        return [sum((_cardinal(digits, locale)[0] for digits in numbers), ())]
    if kind == "symbol":
        return _split(_SYMBOLS[text])
    if kind == "money":
        return _money(text)
    if kind == "time":
        return _time(text)
    if kind == "ordinal":
        return _with_or_without_and(_words(int(text[:-2]), locale, "ordinal"))
    if kind == "decade":
        *first, last = _words(int(text.rstrip("'sS")), locale, "year")
        return [(*first, last[:-1] + "ies" if last.endswith("y") else last + "s")]
    whole, point, fraction = text.replace(",", "").partition(".")
    if point:
        heads = _cardinal(whole, locale) + ([()] if whole == "0" else [])
        return [(*head, "point", *tail) for head in heads for tail in _digits(fraction, locale)]
    ways = _cardinal(whole, locale)
    if "," not in text and 3 <= len(whole) <= 4 and whole[0] != "0":
        ways += [_words(int(whole), locale, "year"), _pairs(whole, locale)]
    return ways + (_digits(whole, locale) if "," not in text else [])


def _words(number: int, locale: str, form: str = "cardinal") -> Reading:
    from num2words import num2words

    return tuple(re.split(r"[\s,-]+", num2words(number, lang=locale, to=form).strip()))


def _cardinal(digits: str, locale: str) -> list[Reading]:
    if len(digits) > _LONGEST_NUMBER or (len(digits) > 1 and digits[0] == "0"):
        return _digits(digits, locale)
    ways = _with_or_without_and(_words(int(digits), locale))
    return ways + [("a", *way[1:]) for way in ways if way[0] == "one" and len(way) > 1]


def _with_or_without_and(words: Reading) -> list[Reading]:
    return _distinct([tuple(word for word in words if word != "and"), words])


def _digits(digits: str, locale: str) -> list[Reading]:
    words = sum((_words(int(digit), locale) for digit in digits), ())
    return _distinct([words, tuple("oh" if word == "zero" else word for word in words)])


def _pairs(digits: str, locale: str) -> Reading:
    """As in a room's number: "one twenty three", "twelve oh five" or "twelve hundred"."""
    head, tail = _words(int(digits[:-2]), locale), digits[-2:]
    return head + (("hundred",) if tail == "00" else _cardinal(tail, locale)[-1])


def _time(text: str) -> list[Reading]:
    hours, minutes = text.split(":")
    head = _words(int(hours), "en")
    if minutes == "00":
        return [head, (*head, "o'clock"), (*head, "hundred")]
    return [head + way for way in _cardinal(minutes, "en")[::-1]]


def _money(text: str) -> list[Reading]:
    whole, _, cents = text[1:].replace(",", "").partition(".")
    plural = _SYMBOLS[text[0]][0]
    unit = plural[:-1] if whole == "1" else plural
    heads = _cardinal(whole, "en")
    if not cents.strip("0"):
        return [(*head, unit) for head in heads]
    small = _words(int(cents), "en")
    name = "pence" if text[0] == "£" else "cents"
    tails = [(unit, *small), small, (unit, "and", *small, name), (unit, *small, name)]
    return [head + tail for head in heads for tail in tails]


def _split(texts: Iterable[str]) -> list[Reading]:
    return [tuple(text.split()) for text in texts]


def _distinct(ways: Iterable[Reading]) -> list[Reading]:
    return list(dict.fromkeys(ways))
