"""What a Kaldi data directory and a Lhotse manifest have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import NDArray

from kjuicer.data.audio import Audio, AudioReader
from kjuicer.errors import UtteranceError
from kjuicer.features.extractor import Extractor
from kjuicer.io.codecs import MATRIX
from kjuicer.io.streams import Source
from kjuicer.io.table import read_entry
from kjuicer.io.text import Line


@dataclass(frozen=True)
class Segment:
    """Where an utterance lies in a recording, in seconds. With no `end`, it runs to the end."""

    recording: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None


class Storage(ABC):
    """A data set on disk, seen as Kaldi's tables. The defaults suit one with nothing but audio."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.reader = AudioReader()

    @property
    @abstractmethod
    def segments(self) -> dict[str, Segment]:
        """The utterances, with or without features."""

    @property
    @abstractmethod
    def recordings(self) -> dict[str, Source]:
        """The recordings that wav.scp can name."""

    @property
    def rendered(self) -> list[str]:
        """The utterances whose audio is in no recording: it is mixed or transformed when read."""
        return []

    @property
    def table_names(self) -> list[str]:
        """Which of text, utt2*, spk2* and reco2* the data has."""
        return []

    def table(self, name: str) -> dict[str, str]:
        """One of those tables. Empty if the data lacks it."""
        return {}

    @property
    def feature_entries(self) -> dict[str, Line]:
        """The features that feats.scp can name."""
        return {}

    @property
    def cmvn_entries(self) -> dict[str, Line]:
        """The stored CMVN statistics of speakers."""
        return {}

    @property
    def featured(self) -> list[str]:
        """The utterances that have stored features."""
        return list(self.feature_entries)

    @property
    def extractor(self) -> Extractor | None:
        """How the stored features were made, if that is known."""
        return None

    @property
    def frame_shift(self) -> float | None:
        """In seconds, if the data says."""
        return None

    def source(self, recording: str) -> Source:
        if recording not in self.recordings:
            raise UtteranceError(f"{self.path} has no audio for the recording '{recording}'")
        return self.recordings[recording]

    def audio(self, utterance: str) -> Audio:
        segment = self.segments[utterance]
        source = self.source(segment.recording)
        return self.reader.read(source, segment.start, segment.end, segment.channel)

    def features(self, utterance: str) -> NDArray:
        return read_entry(utterance, self.feature_entries[utterance], MATRIX)
