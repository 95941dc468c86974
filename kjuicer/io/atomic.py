"""Outputs that appear whole or not at all."""

import glob
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_counter = itertools.count()
_unfinished: set[Path] = set()


@contextmanager
def atomic_path(target: str | Path, *, follow: bool = True) -> Iterator[Path]:
    """Yield a hidden name to write to, and rename it to `target` if the block succeeds.

    A `target` that is a link is followed, as the shell's ``>`` does, or else replaced.
    """
    folder, name = os.path.split(os.path.realpath(target) if follow else target)
    target = Path(os.path.realpath(folder or "."), name)
    _remove_abandoned(target)
    prefix = _draft_prefix(target)
    draft = target.with_name(f"{prefix}{os.getpid()}.{next(_counter)}.part")
    _unfinished.add(draft)
    try:
        yield draft
        os.replace(draft, target)
    except OSError as error:
        if error.filename in (None, str(draft)):
            error.filename = str(target)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()
        _unfinished.discard(draft)


def write_text(target: str | Path, text: str) -> None:
    """Write a file of a step's directory. A link there is replaced: its file is another's."""
    with atomic_path(target, follow=False) as draft:
        draft.write_text(text, encoding="utf-8")


def copy_file(source: str | Path, target: str | Path) -> None:
    """Like `write_text`, it replaces a link."""
    import shutil

    # Not shutil.copyfile, whose error for a full disk names the source.
    with (
        open(source, "rb") as old,
        atomic_path(target, follow=False) as draft,
        draft.open("wb") as new,
    ):
        shutil.copyfileobj(old, new)


def remove_unfinished() -> None:
    """Delete the drafts of all threads, before an abrupt exit."""
    for draft in list(_unfinished):
        draft.unlink(missing_ok=True)


def _draft_prefix(target: Path) -> str:
    return f".{target.name[:100]}.{os.uname().nodename[:40]}."


def _remove_abandoned(target: Path) -> None:
    """Delete drafts of `target` that killed processes on this host left behind."""
    for draft in target.parent.glob(glob.escape(_draft_prefix(target)) + "*.*.part"):
        try:
            os.kill(int(draft.name.split(".")[-3]), 0)
        except ProcessLookupError:
            draft.unlink(missing_ok=True)
        except (PermissionError, ValueError, OverflowError):
            pass
