"""A folder of audio files, each with its transcript beside it, as a data set."""

import os
from collections.abc import Iterator
from pathlib import Path

from kjuicer.data.audio_files import AudioFiles, utterance_name
from kjuicer.data.manifest_files import manifests_in
from kjuicer.data.shar import shards_in
from kjuicer.data.storage import Segment
from kjuicer.errors import KjuicerError
from kjuicer.io.text import read_lines
from kjuicer.io.textgrids import read_textgrid
from kjuicer.log import logger

_AUDIO = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".m4a", ".sph", ".aiff")
_TEXT = (".lab", ".txt", ".TextGrid", ".textgrid")


def is_loose_folder(path: Path) -> bool:
    """Whether it is a folder, but neither Kaldi's data directory nor one of Lhotse's."""
    if not path.is_dir() or any((path / name).exists() for name in ("wav.scp", "feats.scp")):
        return False
    return not (shards_in(path) or manifests_in(path))


def has_transcribed_audio(folder: Path) -> bool:
    return any(map(_transcript_of, _audio_in(folder)))


def _audio_in(folder: Path) -> Iterator[Path]:
    """Hidden files are passed over. Links to folders are followed, each once."""
    seen = {os.path.realpath(folder)}
    for parent, folders, names in os.walk(folder, followlinks=True):
        reals = {os.path.realpath(Path(parent, x)): x for x in sorted(folders) if x[0] != "."}
        folders[:] = [name for real, name in reals.items() if real not in seen]
        seen.update(reals)
        for name in names:
            if name.lower().endswith(_AUDIO) and name[0] != ".":
                yield Path(parent, name)


def _transcript_of(audio: Path) -> Path | None:
    return next(filter(Path.is_file, map(audio.with_suffix, _TEXT)), None)


class TranscribedFiles(AudioFiles):
    """A corpus as the Montreal Forced Aligner takes it.

    a.wav has a.lab or a.txt, and the files of each subfolder are of one speaker. Or it has
    a.TextGrid, in which each tier is a speaker and each interval with text an utterance.

    Attributes:
        places: where each recording lies in the folder.
        transcripts: the file of each recording that has one.
        faults: what is wrong with each transcript that cannot be read.
    """

    def __init__(
        self, folder: Path, speaker_characters: int = 0, audio_folder: Path | None = None
    ) -> None:
        """The first `speaker_characters` of a file's name may name its speaker. The audio may lie
        in an `audio_folder` of the same layout."""
        root = audio_folder or folder
        files = sorted(_audio_in(root))
        if not files:
            raise KjuicerError(
                f"{root} has no audio; expected files such as a.wav with a.txt, or a wav.scp"
            )
        super().__init__(files, root)
        self.path = folder
        self.places = {
            x: file.relative_to(root) for x, file in zip(self._files, files, strict=True)
        }
        self.transcripts: dict[str, Path] = {}
        self.faults: dict[str, str] = {}
        self._tables: dict[str, dict[str, str]] = {"text": {}, "utt2spk": {}}
        for name, place in self.places.items():
            named = place.stem[:speaker_characters]
            own_folder = str(place.parent) if place.parent.name else folder.absolute().name
            self._tables["utt2spk"][name] = utterance_name(named or own_folder)
            if transcript := _transcript_of(folder / place):
                self.transcripts[name] = transcript
                try:
                    self._read(name, transcript, named)
                except (KjuicerError, OSError) as error:
                    logger.warning("%s; skipped", error)
                    self.faults[name] = str(error)
        self._segments = dict(sorted(self._segments.items()))

    def _read(self, name: str, transcript: Path, speaker: str) -> None:
        texts, speakers = self._tables["text"], self._tables["utt2spk"]
        if transcript.suffix.lower() != ".textgrid":
            texts[name] = " ".join(line.text for line in read_lines(transcript, words=False))
            return
        tiers = [tier for tier in read_textgrid(transcript) if tier[0].lower() != "notes"]
        if not any(intervals for _, intervals in tiers):
            raise KjuicerError(f"{transcript}: no interval has text")
        is_stereo = len(tiers) > 1 and self.reader.info(self._files[name]).num_channels == 2
        del self._segments[name], speakers[name]
        for number, (tier, intervals) in enumerate(tiers):
            # The later half of the tiers is of the second channel.
            channel = int(2 * number >= len(tiers)) if is_stereo else None
            own = utterance_name(speaker or tier)
            for place, interval in enumerate(intervals):
                key = f"{own}-{name}-{number}-{place:05}"
                self._segments[key] = Segment(name, max(interval.start, 0), interval.end, channel)
                texts[key] = " ".join(interval.text.split())
                speakers[key] = own

    @property
    def table_names(self) -> list[str]:
        return list(self._tables)

    def table(self, name: str) -> dict[str, str]:
        return self._tables.get(name, {})
