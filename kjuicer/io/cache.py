"""Arrays that are slow to compute from large files, kept in the user's cache directory.

An entry is a JSON header and then plain arrays, which are mapped into memory. It is named after the
paths of its source files, and records its version, a checksum of each array, and each source's
size, times and inode. If any of those differs, it is computed again and replaced. Entries whose
sources are gone are deleted when another is written. See docs/formats.md.
"""

import hashlib
import json
import math
import mmap
import os
import struct
import time
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.io.atomic import atomic_path
from kjuicer.log import logger

Arrays = dict[str, NDArray]

MAGIC = b"\x89KJCA\r\n\1"  # The last byte is the version of the container.
SMALLEST_BYTES = 1 << 23  # Smaller sources are read in less time than an entry is worth.
# A file that has just changed could change again with no change in its coarse time stamps.
SETTLING_SECONDS = 2.0
_PREFIX = struct.Struct("<8sII")  # The magic, and the size and CRC-32 of the JSON header.
_PAGE = 1 << 16  # A multiple of any page size, so that each array is mapped on its own.
_HUGE_PAGE = 1 << 21  # A search that jumps about in a large array is faster with these.
_SUFFIX = ".arrays"
_DAMAGE = (OSError, ValueError, struct.error)


class Piece(NamedTuple):
    """The next values of an array, of which `shape` is the whole's."""

    name: str
    shape: tuple[int, ...]
    values: NDArray


class _SourceChangedError(Exception):
    pass


def cache_directory() -> Path | None:
    """$KJUICER_CACHE, or else ~/.cache/kjuicer/models. None if the variable is set to nothing."""
    chosen = os.environ.get("KJUICER_CACHE")
    if chosen is not None:
        return Path(chosen) if chosen else None
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(base, "kjuicer", "models") if os.path.isabs(base) else None


def cached_arrays(
    kind: str,
    version: int,
    sources: Sequence[Path],
    compute: Callable[[], Mapping[str, NDArray]],
    smallest_bytes: int | None = None,
) -> Arrays:
    """What `compute` returns, mapped read-only from the cache if the `sources` have not changed.

    The result must depend on nothing but the contents of the sources, of which some may be absent.
    Raise `version` whenever `compute` changes. Its arrays must have plain, numeric types.
    Sources of under `smallest_bytes` are not worth an entry; by default that is `SMALLEST_BYTES`.
    """

    def pieces() -> list[Piece]:
        return [Piece(name, array.shape, array) for name, array in compute().items()]

    return cached_pieces(kind, version, sources, pieces, smallest_bytes)


def cached_pieces(
    kind: str,
    version: int,
    sources: Sequence[Path],
    compute: Callable[[], Iterable[Piece]],
    smallest_bytes: int | None = None,
) -> Arrays:
    """As `cached_arrays`, for arrays that come in pieces, which go straight to the cache."""
    directory, stamps = cache_directory(), _stamps(sources)
    present = [stamp for stamp in stamps.values() if stamp]
    size = sum(stamp["size"] for stamp in present)
    if directory is None or size < (smallest_bytes or SMALLEST_BYTES):
        return joined(compute())
    digest = hashlib.sha256(json.dumps(list(stamps)).encode()).hexdigest()
    entry = directory / f"{kind}-{digest[:24]}{_SUFFIX}"
    key = {"version": version, "sources": stamps}
    if (arrays := _load(entry, key)) is not None:
        return arrays
    logger.info("%s: converting it; later loads will be faster", sources[0])
    ages = [abs(time.time() - stamp["changed"] * 1e-9) for stamp in present]
    if min(ages, default=0) < SETTLING_SECONDS:
        return joined(compute())
    try:
        directory.mkdir(parents=True, exist_ok=True)
        _remove_orphans(directory)
        with atomic_path(entry) as draft, draft.open("wb") as stream:
            _store(stream, key, compute())
            if _stamps(sources) != stamps:
                raise _SourceChangedError
    except _SourceChangedError:
        pass
    except OSError as error:
        logger.warning(
            "%s: cannot write it (%s), so loading stays slow; set KJUICER_CACHE to another folder",
            directory,
            error.strerror,
        )
    return _load(entry, key) or joined(compute())


def joined(pieces: Iterable[Piece]) -> Arrays:
    """The whole arrays, in memory."""
    arrays: Arrays = {}
    filled: dict[str, int] = {}
    for name, shape, values in pieces:
        if values.shape == shape:
            arrays[name] = values
            continue
        if name not in arrays:
            arrays[name], filled[name] = np.empty(shape, values.dtype), 0
        arrays[name].ravel()[filled[name] : filled[name] + values.size] = values.ravel()
        filled[name] += values.size
    return arrays


def _stamps(sources: Sequence[Path]) -> dict[str, dict[str, int] | None]:
    stamps: dict[str, dict[str, int] | None] = {}
    for source in map(os.path.realpath, sources):
        stamps[source] = None
        with suppress(OSError):
            status = os.stat(source)
            stamps[source] = {
                "size": status.st_size,
                "modified": status.st_mtime_ns,
                "changed": status.st_ctime_ns,
                "inode": status.st_ino,
            }
    return stamps


class _ArrayWriter:
    """Writes an array a huge page at a time, so that the system can keep it in such pages."""

    def __init__(self, stream: BinaryIO, piece: Piece, end_of_previous: int) -> None:
        self._stream, self._type, self._shape = stream, piece.values.dtype.str, piece.shape
        size = math.prod(piece.shape) * piece.values.itemsize
        self._position = _start(end_of_previous, size)
        self.end = self._position + size
        self._page, self._used = np.empty(min(size, _HUGE_PAGE), np.uint8), 0
        self._checksum = 0

    def write(self, values: NDArray) -> None:
        content = np.ascontiguousarray(values).ravel().view(np.uint8)
        while len(content):
            wanted = min(len(self._page), self.end - self._position)
            assert wanted > 0, "the pieces are larger than their array"
            part, content = content[: wanted - self._used], content[wanted - self._used :]
            self._page[self._used : self._used + len(part)] = part
            self._used += len(part)
            if self._used == wanted:
                self._checksum = _core.checksum(self._page[:wanted], self._checksum)
                self._stream.seek(self._position)
                self._stream.write(self._page[:wanted].data)
                self._position, self._used = self._position + wanted, 0

    def layout(self) -> list[Any]:
        return [self._type, self._shape, self._checksum]


def _store(stream: BinaryIO, key: dict[str, Any], pieces: Iterable[Piece]) -> None:
    writers: dict[str, _ArrayWriter] = {}
    end = _PAGE  # The header comes last, since it holds the checksums, into the first page.
    for piece in pieces:
        if piece.name not in writers:
            writers[piece.name] = _ArrayWriter(stream, piece, end)
            end = writers[piece.name].end
        writers[piece.name].write(piece.values)
    layouts = {name: writer.layout() for name, writer in writers.items()}
    header = json.dumps({"key": key, "arrays": layouts}).encode()
    stream.seek(0)
    stream.write(_PREFIX.pack(MAGIC, len(header), zlib.crc32(header)) + header)


def _read_header(stream: BinaryIO) -> Any:
    magic, size, checksum = _PREFIX.unpack(stream.read(_PREFIX.size))
    header = stream.read(min(size, _PAGE))
    if magic != MAGIC or zlib.crc32(header) != checksum:
        raise ValueError("not an entry of this version")
    return json.loads(header)


def _load(entry: Path, key: dict[str, Any]) -> Arrays | None:
    with suppress(*_DAMAGE), entry.open("rb") as stream:
        header = _read_header(stream)
        if header["key"] == key:
            return {name: _map(stream, *layout) for name, layout in header["arrays"].items()}
    return None


def _start(position: int, size: int) -> int:
    """Where an array of `size` bytes starts, if what is before it ends at `position`."""
    return position + -position % (_HUGE_PAGE if size >= _HUGE_PAGE else _PAGE)


def _map(stream: BinaryIO, type_name: str, shape: list[int], checksum: int) -> NDArray:
    """The next array."""
    dtype = np.dtype(type_name)
    size = math.prod(shape) * dtype.itemsize
    offset = _start(stream.tell(), size)
    stream.seek(offset + size)
    if size == 0:
        return np.zeros(shape, dtype)
    data = mmap.mmap(stream.fileno(), size, access=mmap.ACCESS_READ, offset=offset)
    if hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            data.madvise(mmap.MADV_HUGEPAGE)
    content, found = np.frombuffer(data, np.uint8), 0
    for first in range(0, size, _HUGE_PAGE):
        found = _core.checksum(content[first : first + _HUGE_PAGE], found)
        data.madvise(mmap.MADV_DONTNEED, first, _HUGE_PAGE)  # Or it would all count as memory.
    if found != checksum:
        raise ValueError("the checksum differs")
    return content.view(dtype).reshape(shape)


def _remove_orphans(directory: Path) -> None:
    """Delete the entries of which no source is left."""
    for entry in directory.glob("*" + _SUFFIX):
        with suppress(*_DAMAGE), entry.open("rb") as stream:
            if not any(map(os.path.exists, _read_header(stream)["key"]["sources"])):
                entry.unlink()
