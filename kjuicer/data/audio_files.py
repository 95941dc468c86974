"""Loose audio files as a data set: each is one utterance, of a speaker of its own."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from kjuicer.data.audio import Audio
from kjuicer.data.manifest_files import is_manifest_name
from kjuicer.data.storage import Segment, Storage
from kjuicer.data.supervisions import key_of
from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source

_MEDIA = frozenset(
    [
        ".wav",
        ".flac",
        ".mp3",
        ".ogg",
        ".oga",
        ".opus",
        ".m4a",
        ".m4b",
        ".aac",
        ".ac3",
        ".wma",
        ".aif",
        ".aiff",
        ".au",
        ".caf",
        ".amr",
        ".sph",
        ".mka",
        ".mp4",
        ".m4v",
        ".mov",
        ".mkv",
        ".webm",
        ".avi",
        ".wmv",
        ".flv",
        ".ts",
        ".mts",
        ".m2ts",
        ".mpg",
        ".mpeg",
        ".ogv",
        ".3gp",
        ".mxf",
    ]
)
_TABLES = ("wav.scp", "feats.scp", "utt2spk", "cuts*.json*", "recordings*.json*")


def utterance_name(stem: str) -> str:
    return "stdin" if stem == "-" else key_of(stem.encode(errors="replace").decode()) or "_"


def is_data_set(path: Path) -> bool:
    return path.is_dir() or is_manifest_name(path)


def media_files(path: Path) -> list[Path]:
    """The sound and video in a folder and below it, unless it is a data set."""
    if not path.is_dir() or any(any(path.glob(pattern)) for pattern in _TABLES):
        return []
    files = (file for file in path.rglob("[!.]*") if file.suffix.lower() in _MEDIA)
    return sorted(file for file in files if file.is_file())


def with_folders(inputs: Sequence[Path]) -> list[tuple[Path, Path]]:
    """Each input, or each of its `media_files`, with its path within the input."""
    found = []
    for path in inputs:
        inside = [(file, file.relative_to(path)) for file in media_files(path)]
        found += inside or [(path, Path(path.name))]
    return found


class Waveform(Storage):
    """Samples in memory, as a data set of one utterance."""

    def __init__(self, name: str, audio: Audio) -> None:
        super().__init__(Path())
        self._name = name
        self._audio = audio

    @property
    def segments(self) -> dict[str, Segment]:
        return {self._name: Segment(self._name)}

    @property
    def recordings(self) -> dict[str, Source]:
        return {}

    def audio(self, utterance: str) -> Audio:
        return self._audio


class AudioFiles(Storage):
    def __init__(self, files: Sequence[Path], root: Path | None = None) -> None:
        """An utterance is named by its file's stem, or if that is shared, by the whole path, less
        any `root`."""
        super().__init__(Path())
        stems = Counter(key_of(file.stem) for file in files)
        self._files: dict[str, Source] = {}
        for file in files:
            path = file.relative_to(root) if root else file
            key = utterance_name(str(path if stems[key_of(file.stem)] > 1 else file.stem))
            if key in self._files:
                raise KjuicerError(f"{file} and {self._files[key]} would both be named '{key}'")
            self._files[key] = "-" if str(file) == "-" else file
        self._segments = {key: Segment(key) for key in self._files}

    @property
    def segments(self) -> dict[str, Segment]:
        return self._segments

    @property
    def recordings(self) -> dict[str, Source]:
        return self._files
