"""The right-hand sides of a grammar's rules, as trees."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from kjuicer.errors import KjuicerError


class Place(NamedTuple):
    file: str
    line: int = 0
    column: int = 0

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}" if self.line else self.file

    def error(self, fault: str) -> KjuicerError:
        return KjuicerError(f"{self}: {fault}")


@dataclass(frozen=True)
class Text:
    """Words as people write them. With none, it is JSGF's <NULL>."""

    words: tuple[str, ...]
    is_built_in: bool = False  # Then a model that cannot say it goes without it.


@dataclass(frozen=True)
class Reference:
    """To the rule of this full name."""

    name: str
    place: Place = field(compare=False)


@dataclass(frozen=True)
class Series:
    parts: tuple["Expansion", ...]


@dataclass(frozen=True)
class Choice:
    """With no options, it is JSGF's <VOID>. Any `costs` are negated logarithms."""

    options: tuple["Expansion", ...]
    costs: tuple[float, ...] = ()


@dataclass(frozen=True)
class Repeat:
    """Once or more."""

    part: "Expansion"


@dataclass(frozen=True)
class Tagged:
    """The slot `name` gets the words that the part covers."""

    part: "Expansion"
    name: str


@dataclass(frozen=True)
class Valued:
    """A slot that covers just this part gets a value in place of the words.

    That is `value`, or what `read` makes of the words.
    """

    part: "Expansion"
    value: Any = None
    read: Callable[[Sequence[str]], Any] | None = None


@dataclass(frozen=True)
class Dictation:
    """One or more words of an LM."""


Expansion = Text | Reference | Series | Choice | Repeat | Tagged | Valued | Dictation
NOTHING = Text(())


def optional(part: Expansion) -> Expansion:
    return Choice((NOTHING, part))


def parts_of(expansion: Expansion) -> Sequence[Expansion]:
    if isinstance(expansion, Series):
        return expansion.parts
    if isinstance(expansion, Choice):
        return expansion.options
    return [expansion.part] if isinstance(expansion, Repeat | Tagged | Valued) else []


def with_parts(expansion: Expansion, parts: Sequence[Expansion]) -> Expansion:
    """The same, with these in place of `parts_of` it."""
    if isinstance(expansion, Series):
        return Series(tuple(parts))
    if isinstance(expansion, Choice):
        return Choice(tuple(parts), expansion.costs)
    if isinstance(expansion, Repeat | Tagged | Valued):
        return replace(expansion, part=parts[0])
    return expansion


@dataclass(frozen=True)
class RuleSet:
    """`rules` has each rule by its full name. `public` lists those that may be said by themselves,
    with the name that a result gives each."""

    rules: Mapping[str, Expansion]
    public: Mapping[str, str | None]
    name: str
