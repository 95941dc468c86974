"""Loose audio files as a data set: each is one utterance, of a speaker of its own."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from kjuicer.data.storage import Segment, Storage
from kjuicer.data.supervisions import key_of
from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source


class AudioFiles(Storage):
    def __init__(self, files: Sequence[Path]) -> None:
        """An utterance is named by its file's stem, or if that is shared, by the whole path."""
        super().__init__(Path())
        stems = Counter(key_of(file.stem) for file in files)
        self._files: dict[str, Source] = {}
        for file in files:
            name = str(file if stems[key_of(file.stem)] > 1 else file.stem)
            name = "stdin" if name == "-" else name
            key = key_of(name.encode(errors="replace").decode()) or "_"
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
