"""Recognizing the pointers that Git leaves in place of large files, where Git LFS is missing."""

import os
from pathlib import Path

from kjuicer.errors import KjuicerError

_POINTER = b"version https://git-lfs"
_MOST_BYTES = 1024


def refuse_lfs_pointer(head: bytes, name: object) -> None:
    """`head` is the first bytes of a file."""
    if head.startswith(_POINTER):
        raise KjuicerError(
            f"{name} is a Git LFS pointer, and not the data; install Git LFS, and run "
            "git lfs pull in the clone"
        )


def refuse_lfs_pointers(*paths: Path) -> None:
    """For files that a library will read."""
    for path in paths:
        if os.path.isfile(path) and path.stat().st_size < _MOST_BYTES:
            refuse_lfs_pointer(path.read_bytes(), path)
