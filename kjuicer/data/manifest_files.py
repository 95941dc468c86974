"""Finding and parsing Lhotse's manifests, without importing Lhotse."""

import json
from collections import deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from kjuicer.errors import KjuicerError, located
from kjuicer.io.encodings import decoded_text
from kjuicer.io.streams import open_input
from kjuicer.io.text import Line, read_lines

Item = dict[str, Any]

_SUFFIXES = (".jsonl", ".json", ".yaml", ".yml")
MAX_NESTING = 100
_MOST_VALUES_A_CHARACTER = 100  # YAML's aliases repeat values.
_PARTNERS = {"recordings": "supervisions", "supervisions": "recordings"}


def is_manifest_name(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_SUFFIXES)


def manifests_in(directory: Path) -> list[Path]:
    """The cuts of a directory, or else its recordings."""
    files = sorted(file for file in directory.iterdir() if is_manifest_name(file))
    files = [file for file in files if not file.name.startswith(".")]
    cuts = [file for file in files if "cuts" in file.name]
    return cuts or [file for file in files if "recordings" in file.name]


def partner_of(path: Path, kind: str) -> Path:
    """The supervisions beside a file of recordings, or the reverse: the name with that word."""
    return path.with_name(_PARTNERS[kind].join(path.name.rsplit(kind, 1)))


def kind_of(item: Item) -> str:
    if "sources" in item:
        return "recordings"
    if "Cut" in str(item.get("type")):
        return "cuts"
    return "supervisions" if "recording_id" in item and "id" in item else "other"


def _check_size(value: Any, length: int) -> None:
    """Refuse a value, read from `length` characters, that is too deep or large to walk through."""
    level, room = [value], _MOST_VALUES_A_CHARACTER * length
    for _ in range(MAX_NESTING + 1):
        groups = [item for item in level if isinstance(item, dict | list | tuple)]
        if not groups:
            return
        if (room := room - sum(map(len, groups))) < 0:
            raise KjuicerError("its aliases expand to far more than the file holds")
        level = [x for item in groups for x in (item.values() if isinstance(item, dict) else item)]
    raise KjuicerError(f"it is nested over {MAX_NESTING} deep")


def _parse_json(text: str, line: Line) -> Any:
    try:
        value = json.loads(text)
        if text.count("[") + text.count("{") > MAX_NESTING:
            with located(line.place):
                _check_size(value, len(text))
        if "\\ud" in text.lower():  # Half a surrogate pair could never be written out.
            json.dumps(value, ensure_ascii=False).encode()
        return value
    except (ValueError, RecursionError) as error:
        place = line._replace(number=line.number + getattr(error, "lineno", 1) - 1)
        raise place.error(
            f"not valid JSON: {getattr(error, 'msg', 'too deep, too large, or not Unicode')}"
        ) from None


def _parse_yaml(path: Path) -> Any:
    import yaml

    with open_input(path) as stream:
        try:
            with decoded_text(stream) as decoded:
                text = decoded.read()
            values = yaml.safe_load(text)
        except (yaml.YAMLError, ValueError, RecursionError) as error:
            raise KjuicerError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from None
    with located(path):
        _check_size(values, len(text))
    return values


def _values(path: Path) -> Iterator[tuple[Line, Any]]:
    lines = read_lines(path, words=False)
    if (first := next(lines, None)) is None:
        return
    if first.text.startswith("{"):
        for line in chain([first], lines):
            yield line._replace(text=""), _parse_json(line.text, line)
        return
    if first.text.startswith("["):
        texts = {line.number: line.text for line in chain([first], lines)}
        document = "\n".join(texts.get(n, "") for n in range(first.number, max(texts) + 1))
        values = _parse_json(document, first)
    elif ".y" in "".join(path.suffixes).lower():
        deque(lines, maxlen=0)  # The line reader names the line of a fault in the encoding.
        values = _parse_yaml(path)
    else:
        values = None
    if not isinstance(values, list):
        raise KjuicerError(
            f"{path}: neither a data directory nor a Lhotse manifest; "
            f"line {first.number} is {first.text[:30]!r}"
        )
    yield from ((Line(f"{path}:item", n, ""), value) for n, value in enumerate(values, 1))


def read_items(path: Path) -> Iterator[tuple[Line, Item]]:
    """Each item of a manifest in JSON lines, JSON or YAML, after its place."""
    for line, value in _values(path):
        if not isinstance(value, dict):
            raise line.error("expected a cut, a recording or a supervision")
        yield line, value
