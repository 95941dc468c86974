"""Linking a recipe to kjuicer, and undoing that.

path.sh, steps and utils are renamed, never opened for writing, so a link among them leaves the
Kaldi checkout as it is. A record of all that is added is written first. With it, `unlink_recipe`
can clear up after a run that was killed, and can tell what the user has changed since.
"""

import fcntl
import json
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.interop.kaldi.linked_files import KEPT, OWN_FOLDER, Entry, linked_files
from kjuicer.io.atomic import write_text
from kjuicer.log import logger

FORMAT_VERSION = 1
_RECORD = f"{OWN_FOLDER}/linked.json"
_REPLACED = ("path.sh", "steps", "utils")
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def link_recipe(recipe: Path, programs: Iterable[str]) -> None:
    """A recipe that is linked already is linked afresh."""
    with _alone_in(recipe):
        _link(recipe, programs)


def unlink_recipe(recipe: Path) -> None:
    """Put back what `link_recipe` replaced, unless that would lose a change of the user's."""
    with _alone_in(recipe):
        _unlink(recipe)


@contextmanager
def _alone_in(recipe: Path) -> Iterator[None]:
    """Wait for any other run, which might take a file that we put back for one of its own."""
    if not recipe.is_dir():
        raise KjuicerError(f"{recipe}: no such folder")
    folder = os.open(recipe, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


def _link(recipe: Path, programs: Iterable[str]) -> None:
    if (recipe / _RECORD).exists():
        _check_recipe(recipe, KEPT if os.path.lexists(recipe / f"utils{KEPT}") else "")
        _unlink(recipe)
    _check_recipe(recipe)
    _check_writable(recipe)
    for name in (OWN_FOLDER, *(name + KEPT for name in _REPLACED)):
        if os.path.lexists(recipe / name):
            raise KjuicerError(f"{recipe / name} is in the way; rename it")
    files = linked_files(recipe, programs)
    kept = [name for name in _REPLACED if os.path.lexists(recipe / name)]
    if not (recipe / "steps").is_symlink():
        logger.warning("other recipes that link to %s will call kjuicer too", recipe / "steps")
    try:
        (recipe / OWN_FOLDER).mkdir()
        record = {"version": FORMAT_VERSION, "kept": kept, "files": files}
        write_text(recipe / _RECORD, json.dumps(record))
        for name in kept:
            (recipe / name).rename(recipe / (name + KEPT))
        for name, entry in files.items():
            _create(recipe / name, entry)
    except OSError:
        _restore(recipe, kept)
        raise


def _unlink(recipe: Path) -> None:
    kept, files = _read_record(recipe)
    _check_writable(recipe)
    for top in (*_ours(recipe, kept), OWN_FOLDER):
        for path in _files_in(recipe / top):
            name = path.relative_to(recipe).as_posix()
            if name != _RECORD and not _is_as_made(path, files.get(name)):
                raise KjuicerError(
                    f"{path} is new or has changed since the recipe was linked, and would be lost; "
                    "move it away, and try again"
                )
    _restore(recipe, kept)


def _check_recipe(recipe: Path, ending: str = "") -> None:
    if (utils := recipe / f"utils{ending}").is_symlink() and not utils.exists():
        raise KjuicerError(f"{utils} leads nowhere; link it to egs/wsj/s5/utils of Kaldi's source")
    has_steps = ending or (recipe / "steps").is_dir()
    if not (has_steps and (utils / "parse_options.sh").is_file()):
        raise KjuicerError(
            f"{recipe} is not a Kaldi recipe, which has steps/ and utils/parse_options.sh; "
            "give a folder such as egs/yesno/s5"
        )


def _check_writable(recipe: Path) -> None:
    """The mode counts even for root, whom the system would let write."""
    if not (os.access(recipe, os.W_OK) and recipe.stat().st_mode & _WRITABLE):
        raise KjuicerError(f"{recipe} is read-only; work in a copy of the recipe")


def _read_record(recipe: Path) -> tuple[list[str], dict[str, Entry]]:
    path = recipe / _RECORD
    if not path.is_file():
        raise KjuicerError(f"{recipe} is not linked: it has no {_RECORD}")
    try:
        record = json.loads(path.read_bytes())
        if record["version"] != FORMAT_VERSION:
            raise KjuicerError(f"{path} is from a newer kjuicer; undo the linking with that one")
        kept = [name for name in _REPLACED if name in record["kept"]]
        return kept, {name: Entry(*entry) for name, entry in record["files"].items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise KjuicerError(
            f"{path} is damaged; delete its folder, path.sh, steps and utils, and take the ending "
            f"off each *{KEPT}"
        ) from None


def _create(path: Path, entry: Entry) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if entry.kind == "link":
        path.symlink_to(entry.content)
        return
    path.write_bytes(os.fsencode(entry.content))
    if entry.kind == "script":
        path.chmod(0o755)


def _is_as_made(path: Path, entry: Entry | None) -> bool:
    """An empty file is what a killed run leaves."""
    if entry is None or path.is_symlink() != (entry.kind == "link"):
        return False
    if entry.kind == "link":
        return os.readlink(path) == entry.content
    return path.read_bytes() in (os.fsencode(entry.content), b"")


def _files_in(path: Path) -> list[Path]:
    """Links count as files. Python's caches do not count."""
    if path.is_symlink() or path.is_file():
        return [path]
    if not path.is_dir() or path.name == "__pycache__":
        return []
    return [file for child in sorted(path.iterdir()) for file in _files_in(child)]


def _ours(recipe: Path, kept: list[str]) -> list[str]:
    """The names whose originals have been moved aside, or never were there."""
    return [n for n in _REPLACED if n not in kept or os.path.lexists(recipe / (n + KEPT))]


def _restore(recipe: Path, kept: list[str]) -> None:
    for name in _ours(recipe, kept):
        path = recipe / name
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
        if name in kept:
            (recipe / (name + KEPT)).rename(path)
    shutil.rmtree(recipe / OWN_FOLDER, ignore_errors=True)
