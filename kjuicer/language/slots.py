"""Filling a grammar's open rules: with the caller's slots, or else with the built-in rules."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from kjuicer.errors import KjuicerError
from kjuicer.language.expansions import (
    Choice,
    Dictation,
    Expansion,
    Place,
    Reference,
    RuleSet,
    Tagged,
    Text,
    Valued,
    parts_of,
    with_parts,
)
from kjuicer.language.numbers import number_rule

_BUILT_IN: dict[str, Callable[[], Expansion]] = {"number": number_rule, "dictation": Dictation}


def filled(grammar: RuleSet, slots: Any) -> RuleSet:
    """A filled rule that has no tag round its reference gives a slot of its own name."""
    if slots is not None and not isinstance(slots, Mapping):
        raise KjuicerError("slots must be a dict, such as {'contact': ['Ann', 'Bob']}")
    fillings = {name: _filling(name, given) for name, given in (slots or {}).items()}
    used: dict[str, Expansion] = {}

    def linked(part: Expansion, is_tagged: bool) -> Expansion:
        if not isinstance(part, Reference):
            is_tagged = is_tagged or isinstance(part, Tagged)
            return with_parts(part, [linked(inner, is_tagged) for inner in parts_of(part)])
        name = part.name.rpartition(".")[2]
        if name not in fillings and part.name in grammar.rules:
            return part
        if name not in fillings and name not in _BUILT_IN:
            raise part.place.error(f"<{name}> is not defined; define it, or fill it with slots")
        used[name] = fillings[name] if name in fillings else _BUILT_IN[name]()
        reference = Reference(name, part.place)
        return reference if is_tagged else Tagged(reference, name)

    rules = {name: linked(rule, False) for name, rule in grammar.rules.items()}
    for full_name in grammar.public:
        if (name := full_name.rpartition(".")[2]) in fillings:
            rules[full_name] = linked(Reference(name, Place(grammar.name)), False)
    for name in fillings.keys() - used.keys():
        raise KjuicerError(
            f"{grammar.name} never refers to <{name}>, so that slot cannot be filled"
        )
    return replace(grammar, rules=rules | used)


def _filling(name: Any, given: Any) -> Expansion:
    """A list of what may be said, or a dict from that to its value."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    texts = list(given) if is_list else [""]
    if not all(isinstance(text, str) and text.strip() for text in texts):
        raise KjuicerError(
            f"the slot {name!r} must be a list of texts, or a dict from text to value"
        )
    options: list[Expansion] = [Text(tuple(text.split())) for text in texts]
    if isinstance(given, Mapping):
        options = [Valued(option, given[text]) for option, text in zip(options, texts, strict=True)]
    return Choice(tuple(options))
