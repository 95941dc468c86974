"""Lhotse's Shar format: shards of cuts, with their audio and features in tar files beside them.

Lhotse reads a shard from start to end. Jobs need any utterance at any time, so we index the tars.
"""

import json
import re
import tarfile
from pathlib import Path
from threading import Lock

from kjuicer.data.manifest_files import Item
from kjuicer.errors import KjuicerError

_SHARD = re.compile(r"cuts(\.[0-9]+)?\.jsonl(\.gz)?")


def shards_in(directory: Path) -> list[Path]:
    """The numbered files of cuts in a directory."""
    matches = ((file, _SHARD.fullmatch(file.name)) for file in directory.iterdir())
    return sorted(file for file, match in matches if match and match[1])


def is_in_tar(description: Item) -> bool:
    """Whether a cut's recording or features are only a placeholder."""
    kinds = [source["type"] for source in description.get("sources", [])]
    return "shar" in (*kinds, description.get("storage_type"))


class Tars:
    """Reads the members of tar files in any order. Threads may share it."""

    def __init__(self) -> None:
        self._members: dict[Path, dict[str, list[tarfile.TarInfo]]] = {}
        self._lock = Lock()

    def read(self, shard: Path, field: str, cut_id: str) -> tuple[Item, str, bytes]:
        """The description, the file name and the data of a cut's "recording" or "features"."""
        if not (match := _SHARD.fullmatch(shard.name)):
            raise KjuicerError("the cut is from a Shar directory; name that directory")
        path = shard.with_name(f"{field}{match[1] or ''}.tar")
        try:
            with tarfile.open(path) as tar:
                members = self._index(path, tar).get(cut_id, [])
                if len(members) != 2:
                    raise KjuicerError(f"{path} lacks the cut '{cut_id}'; is it truncated?")
                data, description = (tar.extractfile(x).read() for x in members)  # type: ignore[union-attr]
                return json.loads(description), members[0].name, data
        except (OSError, EOFError, ValueError, tarfile.TarError) as error:
            cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
            raise KjuicerError(f"{path}: cannot read this part of the Shar: {cause}") from None

    def _index(self, path: Path, tar: tarfile.TarFile) -> dict[str, list[tarfile.TarInfo]]:
        with self._lock:
            if path not in self._members:
                by_cut: dict[str, list[tarfile.TarInfo]] = {}
                for member in filter(tarfile.TarInfo.isfile, tar):
                    by_cut.setdefault(member.name.rpartition(".")[0], []).append(member)
                self._members[path] = by_cut
            return self._members[path]
