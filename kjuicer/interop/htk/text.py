"""HTK's strings, config files and script files."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kjuicer.errors import KjuicerError, located
from kjuicer.io.encodings import decode_name, legacy_encoding
from kjuicer.io.streams import Source, describe
from kjuicer.io.text import Line, existing_form, read_lines

# A quote that is never closed is part of the word, as in CMUdict's 'EM.
_FIELD = re.compile(
    r"""\s*(?:"((?:[^"\\]|\\.){0,4096})"(?!\S)|'((?:[^'\\]|\\.){0,4096})'(?!\S)|((?:[^\s\\]|\\.?)+))"""
)
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.)", re.DOTALL)
_SETTING = re.compile(r"(?:\w+\s*:\s*)?(\w+)\s*=\s*(\"[^\"]*\"|'[^']*'|[^\s#]+)\s*(?:#.*)?")
_EXTENDED = re.compile(r"(?:([^=]+)=)?(.+?)(?:\[([0-9]{1,10}),([0-9]{1,10})\])?")
_INCLUDE = re.compile(r'#include\s+"(.+)"')
_MAX_INCLUDES = 15
_NAMED_FIELD = re.compile(r"\s*(\w+)=(?=\S)")
# What labels and networks put at a sentence's edges. The last two are HLStats's and HBuild's.
SENTENCE_MARKS = ("<s>", "</s>", "!ENTER", "!EXIT")


def _without_escapes(raw: bytes) -> bytes:
    return _ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if len(m[1]) == 3 else m[1], raw)


def unescaped(raw: bytes, encoding: str | None = None) -> str:
    """HTK writes each byte outside ASCII as a backslash and three octal digits.

    `encoding` is that of such bytes. By default it is UTF-8 if that fits, and else --encoding.
    """
    data = _without_escapes(raw)
    if encoding and raw.isascii():
        with suppress(UnicodeError):
            return data.decode(encoding)
    if (name := decode_name(data)) is None:
        raise KjuicerError(
            f"the name {raw[:40].decode(errors='replace')} is not {legacy_encoding() or 'UTF-8'} "
            "once its escapes are undone; name its encoding, as in --encoding latin1 or gbk"
        )
    return name


def escapes_encoding(lines: Iterable[Line]) -> str | None:
    """--encoding, if a file's escapes are not all UTF-8. Alone, a word in GBK may pass for that."""
    if legacy := legacy_encoding():
        try:
            for line in lines:
                _without_escapes(line.text.encode()).decode()
        except UnicodeError:
            return legacy
    return None


def fields(line: Line, encoding: str | None = None) -> list[str]:
    """The strings of a line, without their quotes and escapes."""
    text = line.text
    if "\\" not in text and '"' not in text and "'" not in text:
        return text.split()
    with located(line.place):
        return [unescaped("".join(parts).encode(), encoding) for parts in _FIELD.findall(text)]


def named_fields(line: Line) -> Iterator[tuple[str, Line]]:
    """The ``name=value`` pairs of a line. Each value is a line's text, so a fault can be placed."""
    text, position = line.text, 0
    while position < len(text):
        name = _NAMED_FIELD.match(text, position)
        if not (name and (value := _FIELD.match(text, name.end()))):
            raise line.error(f"expected name=value, found {text[position:].strip()[:40]!r}")
        yield name[1], line._replace(text="".join(fields(line._replace(text=value[0]))))
        position = value.end()


def quoted(name: str, always: bool = False) -> str:
    """A string as HTK reads it."""
    if not always and not re.search(r"""^["']|[\s\\]|^$""", name):
        return name
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'


def is_htk_config(path: Path) -> bool:
    """Whether a file has upper-case settings or includes, which Kaldi's conf files never do."""
    for line in read_lines(path, words=False):
        match = _SETTING.fullmatch(line.text)
        if _INCLUDE.fullmatch(line.text) or (match and match[1].isupper() and "_" not in match[1]):
            return True
    return False


def read_config(path: Path) -> dict[str, Line]:
    """The value of each upper-case name, as a line's text. Module prefixes are dropped."""
    settings: dict[str, Line] = {}
    files, includes = [read_lines(path, words=False)], 0
    while files:
        if (line := next(files[-1], None)) is None:
            files.pop()
        elif included := _INCLUDE.fullmatch(line.text):
            if (includes := includes + 1) > _MAX_INCLUDES:
                raise line.error(f"over {_MAX_INCLUDES} files are included; is there a cycle?")
            files.append(read_lines(Path(line.file).parent / included[1], words=False))
        elif match := _SETTING.fullmatch(line.text):
            settings[match[1].upper()] = line._replace(text=match[2].strip("\"'"))
        elif not line.text.startswith("#"):
            raise line.error(f"expected NAME = VALUE, found {line.text[:40]!r}")
    return settings


class ScriptEntry(NamedTuple):
    """A line of a script file: ``file``, or ``name=file[first,last]``."""

    name: str  # What label files know it by.
    file: Path
    frames: tuple[int, int] | None  # The first and the last.
    line: Line


def read_script(name: Source) -> list[ScriptEntry]:
    """As in HTK, a backslash in a script is no escape, and a name with spaces needs quotes."""
    entries = []
    for line in read_lines(name, words=False):
        text = line.text
        if len(text) > 2 and text[0] == text[-1] and text[0] in "\"'" and text.count(text[0]) == 2:
            text = text[1:-1]
        elif len(text.split()) > 1:
            raise line.error(
                "expected one file on a line; keep one column, or quote a name that has spaces"
            )
        match = _EXTENDED.fullmatch(text)
        if match is None or len(text) > 4096:
            raise line.error("expected a file, or name=file[first,last]")
        logical, file, first, last = match.groups()
        if logical and not os.path.exists(file) and os.path.exists(f"{logical}={file}"):
            logical, file = None, f"{logical}={file}"
        if first and int(first) > int(last):
            raise line.error(f"the frames [{first},{last}] end before they start")
        frames = (int(first), int(last)) if first else None
        entries.append(ScriptEntry(logical or file, Path(existing_form(file)), frames, line))
    if not entries:
        raise KjuicerError(f"{describe(name)}: the script lists no files")
    return entries
