"""Writing into a data directory without destroying what is there.

A table that is replaced moves to .backup/, as in Kaldi. An archive stays where it is, since the
scp files of other directories may point into it, and the new one takes another name.
"""

import filecmp
import re
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.codecs import MATRIX
from kjuicer.io.text import read_keyed
from kjuicer.log import logger

BACKUP = ".backup"
_ENTRY = re.compile(r"(.+):[0-9]+(\[.*\])?")


def _variants(name: Path) -> Iterator[Path]:
    yield name
    yield from (name.with_name(f"{name.name}-{number}") for number in count(2))


def _is_free(target: Path, content: Path) -> bool:
    return not target.exists() or (content.exists() and filecmp.cmp(target, content, shallow=False))


def back_up(directory: Path, files: Iterable[Path]) -> None:
    """Move those of `files` that exist to the directory's .backup/. No earlier backup is lost."""
    files = [file for file in files if file.is_file() or file.is_symlink()]
    for file in files:
        (directory / BACKUP).mkdir(exist_ok=True)
        target = next(x for x in _variants(directory / BACKUP / file.name) if _is_free(x, file))
        if file.is_symlink() and file.exists():  # A relative link would not survive the move.
            target.unlink(missing_ok=True)
            target.symlink_to(file.resolve())
            file.unlink()
        else:
            file.replace(target)
    if files:
        names = ", ".join(sorted(file.name for file in files))
        logger.info("Moved the earlier %s to %s", names, directory / BACKUP)


def holds(file: Path, text: str) -> bool:
    return file.is_file() and file.read_bytes() == text.encode()


def archives_of(script: Path) -> set[Path]:
    """The archives that an scp file points into. None if it is missing or unreadable."""
    with suppress(KjuicerError):
        matches = (_ENTRY.fullmatch(x.text) for x in read_keyed(script, words=False).values())
        return {Path(name).resolve() for name in {match[1] for match in matches if match}}
    return set()


def settle(prefix: Path, drafts: Mapping[str, Path], replaceable: Collection[Path] = ()) -> Path:
    """Move each draft to `prefix` and its ending, such as ".1.ark", and return the prefix.

    If that would change a file that is not `replaceable`, the prefix gets -2, or -3 and so on.
    """

    def fits(variant: Path) -> bool:
        targets = {Path(f"{variant}{ending}"): draft for ending, draft in drafts.items()}
        return all(x.resolve() in replaceable or _is_free(x, draft) for x, draft in targets.items())

    chosen = next(filter(fits, _variants(prefix)))
    if chosen != prefix:
        logger.info("%s.* holds other data, which is kept; writing %s.*", prefix, chosen.name)
    # Kaldi's utils/create_split_dir.pl makes storage/1, storage/2, ... to spread the archives.
    disks = sorted(x for x in prefix.parent.glob("storage/[0-9]*") if x.is_dir())
    for number, (ending, draft) in enumerate(drafts.items()):
        target = Path(f"{chosen}{ending}")
        if disks and not (target.exists() or target.is_symlink()):
            target.symlink_to(Path("storage", disks[number % len(disks)].name, target.name))
        shutil.move(draft, target.resolve())
    return chosen


@contextmanager
def draft_in(directory: Path) -> Iterator[Path]:
    """A hidden name to write to, before `settle`."""
    directory.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=directory) as folder:
        yield Path(folder, "draft")


def write_archive(
    prefix: Path, matrices: Iterable[tuple[str, NDArray]], replaceable: Collection[Path] = ()
) -> dict[str, str]:
    """Write PREFIX.ark as `settle` does, and return the entries of its scp file."""
    offsets = {}
    with draft_in(prefix.parent) as draft:
        with draft.open("wb") as archive:
            for key, matrix in matrices:
                archive.write(f"{key} ".encode())
                offsets[key] = archive.tell()
                MATRIX.write(archive, matrix, True)
        if offsets:
            prefix = settle(prefix.absolute(), {".ark": draft}, replaceable)
    return {key: f"{prefix}.ark:{offset}" for key, offset in offsets.items()}
