"""Kaldi's rspecifiers and wspecifiers, such as ``ark,s,cs:-`` and ``ark,scp:a.ark,a.scp``."""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source, is_file_name

_READ_MODIFIERS = {"b", "t", "o", "no", "p", "np", "s", "ns", "cs", "ncs", "bg"}
_WRITE_MODIFIERS = {"b", "t", "f", "nf", "p"}


@dataclass(frozen=True)
class ReadSpecifier:
    source: Source
    is_script: bool = False
    permissive: bool = False  # p: unreadable entries count as absent.
    once: bool = False  # o: each key is asked for once.
    sorted: bool = False  # s: the keys are sorted.
    called_sorted: bool = False  # cs: keys are asked for in sorted order.


@dataclass(frozen=True)
class WriteSpecifier:
    archive: Source | None
    script: Source | None = None
    binary: bool = True
    flush: bool = False
    permissive: bool = False  # p: with a script alone, keys that it lacks are dropped.


def is_table(text: str) -> bool:
    """Whether an argument is a specifier, where a program also takes a plain file."""
    prefix, colon, _ = text.partition(":")
    return bool(colon) and not {"ark", "scp"}.isdisjoint(prefix.split(","))


def _split(text: str, modifiers: set[str]) -> tuple[list[str], list[str], str]:
    if not is_table(text):
        raise KjuicerError(f"'{text}' is not a table specifier; write ark:{text} or scp:{text}")
    prefix, _, rest = text.partition(":")
    words = [word.strip() for word in prefix.split(",")]
    kinds = [word for word in words if word in ("ark", "scp")]
    for word in words:
        if word not in modifiers and word not in kinds:
            known = ", ".join(sorted(modifiers))
            raise KjuicerError(f"'{text}': unknown modifier '{word}'; choose from {known}")
    return kinds, words, rest


def _is_on(words: list[str], on: str, off: str) -> bool:
    return next((word == on for word in reversed(words) if word in (on, off)), False)


def parse_rspecifier(text: Source) -> ReadSpecifier:
    """A `Path` is a script file if it ends in .scp, and else an archive."""
    if isinstance(text, Path):
        return ReadSpecifier(text, is_script=text.suffix == ".scp")
    kinds, words, source = _split(text, _READ_MODIFIERS)
    if len(kinds) != 1:
        raise KjuicerError(f"'{text}': read from either ark or scp, not both")
    flags = [_is_on(words, modifier, "n" + modifier) for modifier in ("p", "o", "s", "cs")]
    return ReadSpecifier(source, kinds == ["scp"], *flags)


def parse_wspecifier(text: Source) -> WriteSpecifier:
    """A `Path` is a binary archive."""
    if isinstance(text, Path):
        return WriteSpecifier(text)
    kinds, words, target = _split(text, _WRITE_MODIFIERS)
    flags = not _is_on(words, "t", "b"), _is_on(words, "f", "nf"), "p" in words
    if kinds == ["ark"]:
        return WriteSpecifier(target, None, *flags)
    if kinds == ["scp"]:
        return WriteSpecifier(None, target, *flags)
    archive, comma, script = target.partition(",")
    if kinds != ["ark", "scp"] or not comma:
        raise KjuicerError(f"'{text}': to write both, use the form ark,scp:FILE.ark,FILE.scp")
    if not is_file_name(archive) or archive.endswith(".gz"):
        raise KjuicerError(f"'{text}': a script can only point into a plain, uncompressed file")
    return WriteSpecifier(archive, script, *flags)
