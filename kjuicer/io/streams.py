"""Kaldi's extended filenames: files, ``-``, ``command |``, ``| command`` and ``file:offset``.

A `str` is an extended filename. A `Path` is always a plain file, so a name built from a user's
directory never runs as a command.
"""

import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from kjuicer.errors import KjuicerError
from kjuicer.io.atomic import atomic_path
from kjuicer.io.lfs import refuse_lfs_pointer
from kjuicer.io.pipes import open_pipe

Source = str | Path
Stream = io.BufferedReader

BUFFER_SIZE = 1 << 16
_OFFSET = re.compile(r"(.+):([0-9]{1,18})", re.DOTALL)


def describe(name: Source) -> str:
    """The name to use for an input in messages."""
    return "standard input" if name in ("-", "") else str(name)


@contextmanager
def open_input(name: Source) -> Iterator[Stream]:
    """Open for reading. A whole file that is gzipped is unpacked."""
    if isinstance(name, str) and name in ("-", ""):
        yield cast(Stream, sys.stdin.buffer)
    elif isinstance(name, str) and name.rstrip().endswith("|"):
        with open_pipe(name.rstrip()[:-1].strip(), write=False) as pipe:
            yield cast(Stream, pipe)
    elif isinstance(name, str) and (match := _OFFSET.fullmatch(name)):
        with _open_file(match[1]) as stream:
            if not stream.seekable() or int(match[2]) >= os.fstat(stream.fileno()).st_size:
                raise KjuicerError(f"{name}: the offset is past the end; is the file truncated?")
            stream.seek(int(match[2]))
            yield stream
    else:
        with _open_file(name) as stream:
            refuse_lfs_pointer(head := stream.peek(2), name)
            if head[:2] != b"\x1f\x8b":
                yield stream
                return
            try:
                yield io.BufferedReader(gzip.GzipFile(fileobj=stream), BUFFER_SIZE)
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise KjuicerError(f"{name}: truncated or corrupt gzip data ({error})") from None


def _open_file(name: Source) -> Stream:
    try:
        return cast(Stream, open(name, "rb", buffering=BUFFER_SIZE))
    except OSError as error:
        raise KjuicerError(f"{name}: cannot read it: {error.strerror}") from None
    except UnicodeError:
        raise KjuicerError(f"{name}: the locale cannot spell this name; set PYTHONUTF8=1") from None
    except ValueError:
        raise KjuicerError(f"{str(name)[:60]!r} is not a file name") from None


def is_file_name(name: Source) -> bool:
    """Whether an output goes to a file, not to stdout or a pipe."""
    return isinstance(name, Path) or not (name in ("-", "") or name.lstrip().startswith("|"))


@contextmanager
def open_output(name: Source) -> Iterator[BinaryIO]:
    """Open for writing. A file appears only if the block succeeds; ``*.gz`` is gzipped."""
    with ExitStack() as stack:
        if is_file_name(name):
            yield _create_file(Path(name), stack)
        elif name in ("-", ""):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        else:
            command = str(name).lstrip()[1:].strip()
            yield cast(BinaryIO, stack.enter_context(open_pipe(command, write=True)))


def _create_file(path: Path, stack: ExitStack) -> BinaryIO:
    is_special = str(path).startswith(("/dev/std", "/dev/fd/")) or (
        path.exists() and not path.is_file()
    )
    draft = path if is_special else stack.enter_context(atomic_path(path))
    try:
        stream = stack.enter_context(draft.open("ab" if is_special else "wb"))
    except OSError as error:
        raise KjuicerError(f"{path}: cannot write it: {error.strerror}") from None
    if path.suffix != ".gz":
        return stream
    # No name or time in the header, so equal content gives equal bytes. Level 1 is several times
    # as fast as gzip's default, for lattices about a third larger.
    packed = gzip.GzipFile("", "wb", compresslevel=1, fileobj=stream, mtime=0)
    return cast(BinaryIO, stack.enter_context(packed))


def read_exactly(stream: Stream, size: int) -> bytearray:
    """Read `size` bytes. Memory grows with the data that arrives, whatever a size field claims."""
    if size < 0:
        raise KjuicerError("a size is negative: the file is corrupt")
    data = bytearray()
    while len(data) < size:
        block = stream.read(min(size - len(data), 1 << 22))
        if not block:
            raise KjuicerError(
                f"the data ends {size - len(data)} bytes early: the file is truncated or corrupt"
            )
        data += block
    return data
