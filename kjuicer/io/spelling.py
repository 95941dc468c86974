"""Matching words and ids whichever of Unicode's normal forms spells them.

"é" may be one character, or "e" and an accent. Kaldi's tools compare bytes, so text is kept and
written as the user spelled it. The normal form serves only to compare.
"""

import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, TypeVar

V = TypeVar("V")


def normalized(text: str) -> str:
    """The form in which to compare text. It is never written to a file."""
    return text if text.isascii() else unicodedata.normalize("NFC", text)


class EitherForm(dict[str, V]):
    """A dictionary in which a lookup finds a key in any normal form, the exact one first.

    Fill it when it is made: keys that are added later may match only as they are spelled.
    """

    @cached_property
    def _not_normal(self) -> dict[str, str]:
        return {normal: key for key in reversed(self) if (normal := normalized(key)) != key}

    def spelling(self, name: str) -> str:
        """The key that matches `name`, or else `name` itself."""
        if dict.__contains__(self, name):
            return name
        normal = normalized(name)
        return normal if dict.__contains__(self, normal) else self._not_normal.get(normal, name)

    def __missing__(self, name: str) -> V:
        if name not in self:
            raise KeyError(name)
        return self[self.spelling(name)]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and dict.__contains__(self, self.spelling(name))

    def get(self, name: str, default: Any = None) -> Any:
        found = dict.get(self, name)  # Most lookups end here, which is faster.
        return dict.get(self, self.spelling(name), default) if found is None else found


def spelled_as(names: Iterable[str]) -> Callable[[str], str]:
    """A function that gives a name the spelling that it has among `names`, if it is there."""
    return EitherForm(dict.fromkeys(names)).spelling
