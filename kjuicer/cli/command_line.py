"""Parsing a command's arguments, and its help, from its option classes."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kjuicer.errors import KjuicerError, located, reading_flags
from kjuicer.io.text import read_settings
from kjuicer.options import (
    Options,
    OptionsT,
    apply_settings,
    convert,
    field_kinds,
    flag,
    option,
    spell,
    split_flag,
    unknown_option,
)


@dataclass(frozen=True, kw_only=True)
class CommonOptions(Options):
    """The options of every command."""

    config: str | None = option(None, "A file of options. The command line overrides it.")
    verbose: int = option(0, "Log more when above 0.")
    print_args: bool = option(True, "Log the command line (programs only).")
    allow_pipes: bool = option(
        True, "Run the shell commands in specifiers and scp files. Turn off for data from others."
    )
    encoding: str | None = option(
        None,
        "The encoding of the text files that are not Unicode, such as gbk or cp1252. "
        "Outputs are UTF-8.",
    )


@dataclass(frozen=True)
class Call:
    """A parsed command line. Optional arguments that were left out are empty strings."""

    arguments: list[str]
    options: list[Options]
    given: frozenset[str]  # The names of the options that the user set.

    @property
    def paths(self) -> list[Path]:
        return [Path(argument) for argument in self.arguments]

    def __getitem__(self, cls: type[OptionsT]) -> OptionsT:
        return next(options for options in self.options if isinstance(options, cls))


@reading_flags()
def parse(words: Sequence[str], arguments: str, defaults: Sequence[Options]) -> Call:
    """Parse ``--name=value``, ``--name value`` and bare boolean flags.

    `arguments` names the positional arguments, as in ``MODEL DATA [OUT]`` or ``MODEL AUDIO...``.
    """
    defaults = [*defaults, CommonOptions()]
    kinds = {name: kind for item in defaults for name, kind in field_kinds(item).items()}
    settings: dict[str, str | None] = {}
    configured: dict[str, str | None] = {}
    positional: list[str] = []
    pending = list(reversed(words))
    while pending:
        word = pending.pop()
        if word == "--":
            positional += reversed(pending)
            break
        if not word.startswith("--"):
            positional.append(word)
            continue
        name, value = split_flag(word)
        if name not in kinds:
            raise unknown_option(name, list(kinds))
        if (
            value is None
            and pending
            and (kinds[name] is not bool or pending[-1] in ("true", "false"))
        ):
            value = pending.pop()
        if name == "config" and value:
            configured |= _read_config(value, kinds)
        settings[name] = value
    settings = configured | settings
    options = apply_settings(defaults, settings)
    return Call(_fit(positional, arguments), options, frozenset(settings))


def _read_config(name: str, known: dict[str, type]) -> dict[str, str | None]:
    settings = read_settings(Path(name))
    with located(name):
        for key, value in settings.items():
            # Recipes share one conf/decode.config between steps that take different beams.
            if key not in known and key != "first_beam":
                raise unknown_option(key, list(known))
            if key in known and value != "":
                convert(key, value, known[key])  # Here, so that the message names the file.
    return {key: value for key, value in settings.items() if key in known}


def _fit(given: list[str], arguments: str) -> list[str]:
    names = arguments.split()
    required = sum(not name.startswith("[") for name in names)
    is_open = "..." in arguments
    if len(given) < required or (len(given) > len(names) and not is_open):
        raise KjuicerError(f"expected the arguments {arguments}, but got {len(given)}; see --help")
    return given if is_open else given + [""] * (len(names) - len(given))


def help_text(command: str, about: str, arguments: str, defaults: Sequence[Options]) -> str:
    import textwrap

    lines = [f"Usage: kjuicer {command} [options] {arguments}", "", about.strip(), "", "Options:"]
    for options in [*defaults, CommonOptions()]:
        for field in dataclasses.fields(options):
            text = field.metadata["help"]
            if field.metadata["choices"]:
                text += f" One of: {', '.join(map(spell, field.metadata['choices']))}."
            lines.append(f"  {flag(field.name)}={spell(getattr(options, field.name))}")
            lines.append(textwrap.indent(textwrap.fill(text, 90), " " * 6))
    return "\n".join(lines)
