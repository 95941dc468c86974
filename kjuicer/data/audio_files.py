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


def utterance_name(stem: str) -> str:
    return "stdin" if stem == "-" else key_of(stem.encode(errors="replace").decode()) or "_"


def is_data_set(path: Path) -> bool:
    return path.is_dir() or is_manifest_name(path)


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
    def __init__(self, files: Sequence[Path]) -> None:
        """An utterance is named by its file's stem, or if that is shared, by the whole path."""
        super().__init__(Path())
        stems = Counter(key_of(file.stem) for file in files)
        self._files: dict[str, Source] = {}
        for file in files:
            key = utterance_name(str(file if stems[key_of(file.stem)] > 1 else file.stem))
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
