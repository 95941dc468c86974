"""A folder of audio files, each with its transcript beside it, as a data set."""

from pathlib import Path

from kjuicer.data.audio_files import AudioFiles
from kjuicer.data.manifest_files import manifests_in
from kjuicer.data.shar import shards_in
from kjuicer.errors import KjuicerError
from kjuicer.io.text import read_lines

_AUDIO = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".m4a", ".sph")
_TEXT = (".txt", ".lab")


def is_loose_folder(path: Path) -> bool:
    """Whether it is a folder, but neither Kaldi's data directory nor one of Lhotse's."""
    if not path.is_dir() or any((path / name).exists() for name in ("wav.scp", "feats.scp")):
        return False
    return not (shards_in(path) or manifests_in(path))


class TranscribedFiles(AudioFiles):
    """a.wav has a.txt or a.lab. The files of each subfolder are of one speaker."""

    def __init__(self, folder: Path) -> None:
        files = sorted(path for path in folder.rglob("*") if path.suffix.lower() in _AUDIO)
        if not files:
            raise KjuicerError(
                f"{folder} has no audio; expected files such as a.wav with a.txt, or a wav.scp"
            )
        super().__init__(files)
        self.path = folder
        self._tables: dict[str, dict[str, str]] = {"text": {}, "utt2spk": {}}
        for name, file in zip(self.segments, files, strict=True):
            speaker = "_".join(str(file.parent.relative_to(folder)).split())
            self._tables["utt2spk"][name] = speaker
            if text := next(filter(Path.exists, map(file.with_suffix, _TEXT)), None):
                self._tables["text"][name] = " ".join(line.text for line in read_lines(text))

    @property
    def table_names(self) -> list[str]:
        return list(self._tables)

    def table(self, name: str) -> dict[str, str]:
        return self._tables.get(name, {})
