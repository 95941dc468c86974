"""Keeping a step from destroying files that it did not write."""

import os
import re
from contextlib import suppress
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source

# Each kind of directory, and the files of which any shows that a directory is one.
_MARKS = {
    "data": ("wav.scp", "feats.scp"),
    "a dictionary": ("nonsilence_phones.txt",),
    "a lang": ("L.fst", "L_disambig.fst"),
    "a graph": ("HCLG.fst", "HCL.fst"),
    "a model": ("final.mdl",),
    "a trained model": ("log/likelihoods.txt", "log/update.1.log"),  # Ours, and Kaldi's.
    "alignments": ("ali.1.gz",),
}


def holds(directory: Path, kind: str) -> bool:
    return any((directory / name).exists() for name in _MARKS[kind])


def refuse_other_kinds(directory: Path, *kinds: str) -> None:
    """Fail if an output directory is one of these kinds, with whose files a step's would clash."""
    for kind in kinds:
        if holds(directory, kind):
            raise KjuicerError(
                f"{directory} holds {kind}, and this step would replace some of its files; "
                "check the order of the arguments, or name another directory"
            )


def refuse_own_input(target: Source, *inputs: Source | None) -> None:
    """Fail if an output file is one of the files that it is made from."""
    for source in filter(None, inputs):
        if os.path.isfile(target) and os.path.exists(source) and os.path.samefile(source, target):
            raise KjuicerError(f"{target}: the output would replace its input; name another file")


def remove_matching(directory: Path, pattern: str) -> None:
    """Delete the files in a directory whose whole names match a regular expression."""
    for path in list(directory.iterdir()) if directory.is_dir() else ():
        if re.fullmatch(pattern, path.name) and not path.is_dir():
            path.unlink()


def remove_if_empty(directory: Path) -> None:
    with suppress(OSError):
        directory.rmdir()


def own_folder(directory: Path) -> None:
    """Make a folder. A link to another directory's is replaced, so that that one stays as it is."""
    if directory.is_symlink():
        directory.unlink()
    directory.mkdir(parents=True, exist_ok=True)
