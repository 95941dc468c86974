"""What Lhotse would unpickle, run in a shell or fill memory with, were it given a cut to load."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kjuicer.data.audio import pipes_are_off
from kjuicer.data.manifest_files import Item
from kjuicer.errors import KjuicerError
from kjuicer.io.text import read_lines

_NEVER_LOADED = ("custom", "supervisions")
_NAME_FIELDS = ("source", "storage_path", "storage_key")
# Lhotse puts the name of such a file into a shell command as it is.
_DECODED_IN_A_SHELL = (".sph", ".wv1", ".wv2", ".opus")
_LONGEST_GAP = 6 * 3600  # Seconds.
_MOST_PADDING = 1 << 28  # Samples or feature values.
_PLAIN_NAME = re.compile(r"[\w./][\w./+,@=:-]*")


def _items(value: Any, skipped: tuple[str, ...]) -> Iterator[Item]:
    if isinstance(value, dict):
        yield value
        value = [part for name, part in value.items() if name not in skipped]
    for part in value if isinstance(value, list | tuple) else ():
        yield from _items(part, skipped)


def _commands(item: Item) -> Iterator[str]:
    """The names in a source or in stored features that would reach a shell."""
    if str(item.get("storage_type", item.get("type"))).startswith("memory") and (
        item.get("type") not in ("command", "url", "file")
    ):
        return  # Its fields hold data, not names.
    for name in (str(item[field]) for field in _NAME_FIELDS if field in item):
        if item.get("type") == "command" or "pipe:" in name or "|" in name:
            yield name
        elif name.lower().rstrip("/.").endswith(_DECODED_IN_A_SHELL):
            yield from () if _PLAIN_NAME.fullmatch(name) else (name,)
    if item.get("storage_type") == "kaldiio" and item["storage_path"].endswith(".scp"):
        yield from (x.text for x in read_lines(Path(item["storage_path"])) if "|" in x.text)


def _is_huge(item: Item) -> bool:
    """Whether a track or a padding cut asks for far more silence than any real one does."""
    if "feat_value" not in item:
        return "cut" in item and item.get("offset", 0) > _LONGEST_GAP
    sizes = (
        item.get("num_samples") or 0,
        item["duration"] * item["sampling_rate"],
        (item.get("num_frames") or 0) * (item.get("num_features") or 0),
    )
    return max(sizes) > _MOST_PADDING


def check_cut(cut: Item, *, with_features: bool) -> None:
    """Raise if the cut holds a pickle, hours of silence, or a command while pipes are off.

    Its features count only if they are to be loaded.
    """
    for item in _items(cut, _NEVER_LOADED if with_features else (*_NEVER_LOADED, "features")):
        if _is_huge(item):
            raise KjuicerError("the cut's padding or offset lasts hours; correct or split the cut")
        if item.get("storage_type") == "memory_raw":
            raise KjuicerError("the features are a pickle, which is never loaded; store them")
        if pipes_are_off() and (command := next(_commands(item), None)) is not None:
            raise KjuicerError(f"refusing to give {command[:80]!r} to a shell: pipes are off")
