"""The built-in rule <number>: whole numbers in English, below a thousand million."""

from collections.abc import Sequence
from functools import cache

from kjuicer.language.expansions import Choice, Expansion, Series, Text, Valued, optional

_UNITS = "one two three four five six seven eight nine"
_TEENS = "ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
_SCALES = {"thousand": 1000, "million": 1_000_000}
_VALUES = {"zero": 0, "a": 1, "and": 0}
_VALUES |= {word: value for value, word in enumerate(f"{_UNITS} {_TEENS}".split(), 1)}
_VALUES |= {word: 10 * value for value, word in enumerate(_TENS.split(), 2)}


def _word(word: str) -> Expansion:
    return Text((word,), is_built_in=True)


def _any_of(words: str) -> Expansion:
    return Choice(tuple(_word(word) for word in words.split()))


def _series(*parts: Expansion | str) -> Expansion:
    return Series(tuple(_word(part) if isinstance(part, str) else part for part in parts))


@cache
def number_rule() -> Expansion:
    """Such as "a hundred and five", "twelve hundred" or "two million one thousand and one"."""
    unit = _any_of(_UNITS)
    two_digits = Choice((_any_of(_TEENS), _series(_any_of(_TENS), optional(unit))))
    below_100 = Choice((unit, two_digits))
    rest = optional(_series(optional(_word("and")), below_100))
    below_1000 = Choice((below_100, _series(unit, "hundred", rest)))
    last_group = optional(Choice((below_1000, _series("and", below_100))))
    first_group = Choice((below_1000, _series("a", optional(_series("hundred", rest)))))
    options = (
        _word("zero"),
        below_1000,
        _series(Choice((_word("a"), two_digits)), "hundred", rest),
        _series(first_group, "thousand", last_group),
        _series(first_group, "million", optional(_series(below_1000, "thousand")), last_group),
    )
    return Valued(Choice(options), read=number_value)


def number_value(words: Sequence[str]) -> int:
    total = group = 0
    for word in words:
        if word in _SCALES:
            total += group * _SCALES[word]
            group = 0
        elif word == "hundred":
            group *= 100
        else:
            group += _VALUES[word]
    return total + group
