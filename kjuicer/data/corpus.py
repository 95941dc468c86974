"""A Kaldi data directory."""

from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_entry
from kjuicer.io.text import Line, read_keyed, read_lines


class Corpus:
    """The utterances of a data set, with their speakers, transcripts and features.

    Files are read when first needed. Threads may share a corpus.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if not self.path.is_dir():
            raise KjuicerError(f"{path}: no such data directory")

    def _script(self, name: str, remedy: str) -> dict[str, Line]:
        if not (self.path / name).exists():
            raise KjuicerError(f"{self.path / name}: no such file; {remedy}")
        return read_keyed(self.path / name, normalize=False)

    @cached_property
    def _features(self) -> dict[str, Line]:
        return self._script("feats.scp", "extract the features first")

    @cached_property
    def _cmvn(self) -> dict[str, Line]:
        return self._script("cmvn.scp", "compute the CMVN statistics first")

    @cached_property
    def utterances(self) -> list[str]:
        """The utterances that have features, sorted."""
        return list(self._features)

    @cached_property
    def speaker_of(self) -> dict[str, str]:
        """Without utt2spk, each utterance is its own speaker."""
        if not (self.path / "utt2spk").exists():
            return {utterance: utterance for utterance in self.utterances}
        return {key: line.text for key, line in read_keyed(self.path / "utt2spk").items()}

    @cached_property
    def speakers(self) -> dict[str, list[str]]:
        """The utterances of each speaker."""
        speakers: dict[str, list[str]] = {}
        for utterance in self.utterances:
            if utterance not in self.speaker_of:
                raise KjuicerError(f"{self.path / 'utt2spk'}: no speaker for '{utterance}'; add it")
            speakers.setdefault(self.speaker_of[utterance], []).append(utterance)
        return dict(sorted(speakers.items()))

    @cached_property
    def text(self) -> dict[str, list[str]]:
        """The words of each utterance. Empty if the data has no transcripts."""
        if not (self.path / "text").exists():
            return {}
        return {key: line.text.split() for key, line in read_keyed(self.path / "text").items()}

    @cached_property
    def frame_shift(self) -> float:
        """Seconds between feature frames."""
        if (self.path / "frame_shift").exists():
            for line in read_lines(self.path / "frame_shift"):
                return line.to_float(line.text)
        return 0.01

    def features(self, utterance: str) -> NDArray:
        return read_entry(utterance, self._features[utterance], MATRIX)

    def cmvn(self, speaker: str) -> NDArray:
        if speaker not in self._cmvn:
            raise KjuicerError(
                f"{self.path / 'cmvn.scp'}: no statistics for the speaker '{speaker}'; "
                "compute them again"
            )
        return read_entry(speaker, self._cmvn[speaker], MATRIX)

    def split(self, count: int) -> list[list[str]]:
        """Share the speakers among up to `count` jobs, in order, by number of utterances."""
        groups = list(self.speakers.values())
        if not groups:
            raise KjuicerError(f"{self.path}: the data has no utterances")
        count = min(count, len(groups))
        sizes = np.array([len(group) for group in groups])
        middles = np.cumsum(sizes) - sizes / 2
        jobs, first = [], 0
        for job in range(1, count + 1):
            ideal = int(np.searchsorted(middles, sizes.sum() * job / count))
            end = min(max(ideal, first + 1), len(groups) - (count - job))
            jobs.append(sorted(utterance for group in groups[first:end] for utterance in group))
            first = end
        return jobs
