"""Unpacking a model's zip, as it was downloaded, into the cache."""

import atexit
import hashlib
import os
import shutil
import stat
import tempfile
import zipfile
import zlib
from functools import cache
from pathlib import Path, PurePosixPath

from kjuicer.errors import KjuicerError
from kjuicer.io.cache import cache_directory
from kjuicer.log import logger

MOST_BYTES = 1 << 35
MOST_FILES = 100_000
# Weights hardly shrink, and a graph to about a fifth. A zip that grows far more is no model.
_MOST_GROWTH, _SMALL_BYTES = 100, 1 << 26
_LITTER = ("__MACOSX", ".DS_Store")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)


def is_zip(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(4) == b"PK\3\4"


def unpacked(path: Path) -> Path:
    """The folder of a zip's files, or if they all lie in one folder, that. Any other path as it is.

    The folder is named after the zip's list of files and checksums, so it is unpacked only once.
    """
    if not is_zip(path):
        return path
    try:
        with zipfile.ZipFile(path) as archive:
            members = _checked_members(archive, path)
            listing = repr([(each.filename, each.file_size, each.CRC) for each in members])
            folder = _home() / f"zip-{hashlib.sha256(listing.encode()).hexdigest()[:24]}"
            if not _is_whole(folder, members):
                logger.info("%s: unpacking it into %s", path, folder)
                _unpack(archive, members, folder)
    except _DAMAGE as error:
        raise KjuicerError(f"{path}: cannot unpack it ({error}); download it again") from None
    except OSError as error:
        raise KjuicerError(
            f"{path}: cannot unpack it ({error.strerror or error}); unpack it yourself, "
            "or set KJUICER_CACHE to another folder"
        ) from None
    tops = list(folder.iterdir())
    return tops[0] if len(tops) == 1 and tops[0].is_dir() else folder


def _parts(member: zipfile.ZipInfo) -> tuple[str, ...]:
    return PurePosixPath(member.filename.replace("\\", "/")).parts


def _checked_members(archive: zipfile.ZipFile, path: Path) -> list[zipfile.ZipInfo]:
    """Its files. zipfile reads no more of one than the size that is counted here."""
    members = []
    for member in archive.infolist():
        parts = _parts(member)
        if not parts or member.is_dir() or parts[0] in _LITTER or parts[-1] in _LITTER:
            continue
        if parts[0].startswith("/") or ".." in parts or stat.S_ISLNK(member.external_attr >> 16):
            raise KjuicerError(
                f"{path}: {member.filename!r} is a link, or leads out of the zip's folder; "
                "if you trust the zip, unpack it yourself"
            )
        members.append(member)
    if not members:
        raise KjuicerError(f"{path}: the zip has no files")
    size = sum(member.file_size for member in members)
    most = min(MOST_BYTES, _SMALL_BYTES + _MOST_GROWTH * path.stat().st_size)
    if size > most or len(members) > MOST_FILES:
        raise KjuicerError(
            f"{path}: it holds {size} bytes in {len(members)} files, which is too much for a "
            "model's zip of its size; if you trust it, unpack it yourself"
        )
    return members


def _is_whole(folder: Path, members: list[zipfile.ZipInfo]) -> bool:
    sizes = {folder.joinpath(*_parts(member)): member.file_size for member in members}
    return all(file.is_file() and file.stat().st_size == size for file, size in sizes.items())


def _unpack(archive: zipfile.ZipFile, members: list[zipfile.ZipInfo], folder: Path) -> None:
    """Many jobs may do this at once, so each has its own draft, and files appear whole."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(".part", ".zip-", folder.parent) as drafts:
        draft = Path(drafts, "file")
        for member in members:
            with archive.open(member) as source, draft.open("wb") as copy:
                shutil.copyfileobj(source, copy)
            target = folder.joinpath(*_parts(member))
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(draft, target)


def _home() -> Path:
    return cache_directory() or _temporary_home()


@cache
def _temporary_home() -> Path:
    folder = tempfile.mkdtemp(prefix="kjuicer-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
