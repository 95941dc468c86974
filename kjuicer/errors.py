"""The errors that bad input raises.

A message is written once, for the command line. When no command is running, its text is put into a
Python caller's terms: ``--lattice-beam`` becomes ``lattice_beam``, and a command that has a
function becomes that function.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

# The name of each argument that is also a flag, with the values that it may take, if they are few.
# Each class of options adds its own.
ARGUMENTS: dict[str, set[object]] = {"dynamic": set(), "ctc": set()}

_FUNCTIONS = {
    "mkgraph --dynamic": "make_graph(dynamic=True)",
    "mkgraph --ctc": "make_graph(ctc=True)",
    "mkgraph": "make_graph",
    "prepare-lang": "prepare_lang",
}
_COMMAND = re.compile(rf"(?<= )(?:kjuicer )?({'|'.join(_FUNCTIONS)})(?![\w/:-]|\.\w)")
# Flags stay in a clause about a conf file, a command with no function, a pipe or another program.
_TYPED = re.compile(r"\bconf\b|_opts\b|\bkjuicer [a-z]|\bimport\b|\b[a-z]+-[a-z-]+ --|[ '\"]\|")
_FLAG = re.compile(r"(?<![^\s(])--([a-z][a-z0-9-]*)(?:([= ])([\w.+-]*\w))?")
_NUMBER = re.compile(r"-?[0-9.]+")

_running: list[None] = []  # An item for each command. Its threads must see it, so it is global.


class KjuicerError(Exception):
    """Bad input. The message names the place, the cause and, where there is one, the remedy.

    Example::

        try:
            recognizer = kjuicer.Recognizer("exp/tri1", beam=-1)
        except kjuicer.KjuicerError as error:
            print(error)  # beam must be above 0, not -1
    """

    _keeps_flags = False

    def keep_flags(self) -> None:
        """Internal: the message is about flags that the user wrote."""
        self._keeps_flags = True

    def placed(self, place: object) -> "KjuicerError":
        """Internal: the same error, with `place` before its message."""
        error = type(self)(f"{place}: {super().__str__()}")
        error._keeps_flags = self._keeps_flags
        return error

    def __str__(self) -> str:
        message = super().__str__()
        if _running or self._keeps_flags:
            return message
        return "; ".join(map(_in_python, message.split("; ")))


class UtteranceError(KjuicerError):
    """A fault in one utterance. A job names it, counts it and goes on with the rest.

    Example::

        try:
            result = recognizer.transcribe("damaged.wav")
        except kjuicer.UtteranceError as error:
            print("skipped:", error)  # The recognizer stays usable.
    """


def _in_python(clause: str) -> str:
    clause = _COMMAND.sub(lambda match: f"kjuicer.{_FUNCTIONS[match[1]]}", clause)
    return clause if _TYPED.search(clause) else _FLAG.sub(_as_argument, clause)


def _as_argument(match: re.Match[str]) -> str:
    name, separator, word = match[1].replace("-", "_"), match[2], match[3]
    if name not in ARGUMENTS:
        return match[0]
    if word is None:
        return name
    if word in ("true", "false"):
        return f"{name}={word.title()}"
    if _NUMBER.fullmatch(word):
        return f"{name}={word}"
    return f"{name}={word!r}" if separator == "=" or word in ARGUMENTS[name] else f"{name} {word}"


@contextmanager
def running_command() -> Iterator[None]:
    """Inside, errors name flags and commands."""
    _running.append(None)
    try:
        yield
    finally:
        _running.pop()


@contextmanager
def reading_flags() -> Iterator[None]:
    """An error raised inside is about flags that the user wrote, as in a file, and keeps them."""
    try:
        yield
    except KjuicerError as error:
        error.keep_flags()
        raise


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, an utterance) before the message of any error raised inside."""
    try:
        yield
    except KjuicerError as error:
        raise error.placed(place) from None
