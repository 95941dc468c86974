"""The folder of TextGrids that align writes. People correct these files by hand, in place.

So a list in the folder has the digest of each file as it was written, and only a file that still
has that digest is ever deleted or replaced.
"""

import filecmp
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from kjuicer.data.keeping import back_up
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.outputs import own_folder

VERSION = 1
_LIST = ".written.json"


def replace_textgrids(folder: Path, grids: Sequence[Path]) -> None:
    """Copy `grids` into the folder, in place of those of an earlier run."""
    if grids:
        own_folder(folder)
    elif folder.is_symlink():  # Those are another directory's.
        return
    written = _read_list(folder)
    for path in list(folder.glob("*.TextGrid")):
        if path.name in written and path.is_file() and written[path.name] == _digest(path):
            path.unlink()
    if not grids:
        (folder / _LIST).unlink(missing_ok=True)
        return
    taken = [grid for grid in grids if (folder / grid.name).is_file()]
    edited = [grid for grid in taken if not filecmp.cmp(grid, folder / grid.name, shallow=False)]
    back_up(folder, [folder / grid.name for grid in edited])
    digests = {grid.name: _digest(grid) for grid in sorted(grids)}
    write_text(folder / _LIST, json.dumps({"version": VERSION, "files": digests}))
    for grid in grids:
        copy_file(grid, folder / grid.name)


def _read_list(folder: Path) -> dict[str, str]:
    """Without a usable list, every file counts as the user's."""
    try:
        found = json.loads((folder / _LIST).read_bytes())
        return dict(found["files"]) if found["version"] == VERSION else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
