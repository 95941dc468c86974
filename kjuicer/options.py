"""Options are declared once, in frozen dataclasses. Flags, configs and help derive from them."""

import dataclasses
import math
import numbers
import os
import re
import typing
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from kjuicer.errors import ARGUMENTS, KjuicerError, located, reading_flags

T = TypeVar("T")
OptionsT = TypeVar("OptionsT", bound="Options")

_BOOLEANS = {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}
_SYNONYMS = {"acwt": "acoustic_scale"}  # Kaldi's scripts and programs differ.
_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def option(
    default: T,
    help: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    above: float | None = None,
    choices: Sequence[object] | None = None,
) -> T:
    """Declare a field of type bool, int, float or str, or one of these or None."""
    limits = {"minimum": minimum, "maximum": maximum, "above": above, "choices": choices}
    return dataclasses.field(default=default, metadata={"help": help, **limits})


def flag(name: str) -> str:
    """The command-line spelling of a field's name."""
    return "--" + name.replace("_", "-")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """Base of all option classes. Checks each field against its declared limits."""

    def __init_subclass__(cls) -> None:
        # Or `dataclass` would make one from the signature, which slows every program's start.
        cls.__doc__ = cls.__doc__ or cls.__name__
        for name, field in vars(cls).items():
            if isinstance(field, dataclasses.Field):
                ARGUMENTS.setdefault(name, set()).update(field.metadata.get("choices") or ())

    def __post_init__(self) -> None:
        kinds = field_kinds(self)
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if demand := _unmet_demand(value, kinds[field.name], field.metadata):
                raise KjuicerError(f"{flag(field.name)} must be {demand}, not {value!r}")


def _unmet_demand(value: Any, kind: type, limits: Mapping[str, Any]) -> str | None:
    if kind in (int, float) and not isinstance(value, numbers.Integral):
        if kind is int or not isinstance(value, numbers.Real) or math.isnan(value):
            return _KIND_NAMES[kind]
    elif kind is int and not -(2**63) <= value < 2**63:
        return "a number of at most 63 bits"
    if limits.get("choices") is not None and value not in limits["choices"]:
        return "one of " + ", ".join(map(spell, limits["choices"]))
    if limits.get("minimum") is not None and value < limits["minimum"]:
        return f"at least {limits['minimum']}"
    if limits.get("maximum") is not None and value > limits["maximum"]:
        return f"at most {limits['maximum']}"
    if limits.get("above") is not None and value <= limits["above"]:
        return f"above {limits['above']}"
    return None


def field_kinds(options: Options) -> dict[str, type]:
    """The type of each field, without its ``| None``."""
    cls: type = type(options)
    return _class_kinds(cls)


@cache
def _class_kinds(cls: type) -> dict[str, type]:
    return {
        name: next((kind for kind in typing.get_args(hint) if kind is not type(None)), hint)
        for name, hint in typing.get_type_hints(cls).items()
    }


def spell(value: object) -> str:
    """A value as a user would type it."""
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def split_flag(word: str) -> tuple[str, str | None]:
    """Split ``--some-name=value`` into the field's name and the value, if there is one."""
    name, equals, value = word.removeprefix("--").partition("=")
    name = name.strip().replace("-", "_").replace(".", "_").lower()
    return _SYNONYMS.get(name, name), value.strip() if equals else None


def closest(name: str, known: Sequence[str]) -> list[str]:
    """The known name that `name` may be a slip for, if there is one."""
    import difflib  # Only now, since every program's start would pay for it.

    return difflib.get_close_matches(name, known, n=1)


def unknown_option(name: str, known: Sequence[str]) -> KjuicerError:
    close = closest(name, known)
    hint = f"did you mean {flag(close[0])}?" if close else "see --help"
    return KjuicerError(f"unknown option {flag(name)}; {hint}")


@reading_flags()
def convert(name: str, text: str | None, kind: type) -> object:
    """The value of an option, from what a user typed."""
    if text is None and kind is not bool:
        raise KjuicerError(f"{flag(name)} needs a value")
    try:
        return _BOOLEANS[(text or "true").lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        raise KjuicerError(f"{flag(name)} must be {_KIND_NAMES[kind]}, not {text!r}") from None


@reading_flags()
def apply_settings(
    defaults: Sequence[Options], settings: Mapping[str, str | None]
) -> list[Options]:
    """Set fields from text. Each name must belong to at least one of the option objects."""
    known = [name for options in defaults for name in field_kinds(options)]
    for name in settings:
        if name not in known:
            raise unknown_option(name, known)
    result = []
    for options in defaults:
        kinds = field_kinds(options)
        changes: dict[str, Any] = {
            name: convert(name, text, kinds[name])
            for name, text in settings.items()
            if name in kinds and (text != "" or getattr(options, name) is not None)
        }
        result.append(dataclasses.replace(options, **changes))
    return result


def with_settings(defaults: OptionsT, settings: Mapping[str, str | None]) -> OptionsT:
    """`apply_settings` for one option object."""
    return typing.cast(OptionsT, apply_settings([defaults], settings)[0])


def with_arguments(defaults: Sequence[Options], arguments: Mapping[str, Any]) -> list[Options]:
    """Set fields from the keywords of a Python call. A path may stand for text."""
    known = [name for options in defaults for name in field_kinds(options)]
    for name in arguments:
        if name not in known:
            close = closest(name, known)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise KjuicerError(f"unknown argument {name}{hint}")
    values = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in arguments.items()
    }
    return [
        dataclasses.replace(options, **{n: values[n] for n in field_kinds(options) if n in values})
        for options in defaults
    ]


def nested_options(options: Options, name: str, defaults: OptionsT) -> OptionsT:
    """Parse a field that holds options, as ``--name=value`` or ``--name value``."""
    words = re.sub(r"(--[\w-]+)\s+(?!--|$)", r"\1=", getattr(options, name).strip()).split()
    with located(flag(name)):
        return with_settings(defaults, dict(map(split_flag, words)))
