"""A data set: a Kaldi data directory or a Lhotse manifest."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.audio import Audio, is_pipe
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.data.lhotse_cuts import UnmixableFeatures
from kjuicer.data.live_features import LiveFeatures
from kjuicer.data.manifest import Manifest
from kjuicer.data.manifest_files import manifests_in
from kjuicer.data.shar import shards_in
from kjuicer.data.splitting import split_speakers
from kjuicer.data.storage import Segment, Storage
from kjuicer.data.supervisions import by_speaker
from kjuicer.data.transcribed_files import TranscribedFiles, has_transcribed_audio
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import find_extractor
from kjuicer.features.transforms import cmvn_stats
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_entry
from kjuicer.log import logger

if TYPE_CHECKING:
    from lhotse.cut import Cut, CutSet

_PIPES_TO_PROBE = 20


def _open(path: Path) -> Storage:
    if not path.exists():
        raise KjuicerError(f"{path}: no such data directory or manifest")
    if not path.is_dir():
        return Manifest(path)
    is_kaldi = any((path / name).exists() for name in ("feats.scp", "wav.scp", "utt2spk"))
    if not is_kaldi and shards_in(path):
        return Manifest(path)
    manifests = [] if is_kaldi else manifests_in(path)
    if len(manifests) > 1:
        raise KjuicerError(f"{path} has several manifests; name one, such as {manifests[0]}")
    if manifests:
        return Manifest(manifests[0])
    is_loose = not is_kaldi and has_transcribed_audio(path)
    return TranscribedFiles(path) if is_loose else KaldiDir(path)


def _of_cuts(cuts: "CutSet | Cut | Iterable[Cut]") -> Storage:
    from lhotse.cut import Cut

    def checked(cut: object) -> object:
        if not isinstance(cut, Cut):
            raise KjuicerError(f"expected a path or Lhotse cuts, not a {type(cut).__name__}")
        return cut

    is_many = isinstance(cuts, Iterable) and not isinstance(cuts, Cut)
    return Manifest.from_cuts(map(checked, cuts if is_many else [cuts]))


class Corpus:
    """The utterances of a data set, with their speakers, transcripts, audio and features.

    Files are read when first needed. Threads may share a corpus.
    """

    def __init__(
        self,
        path: "str | Path | Storage | CutSet | Cut",
        model_dir: str | Path | None = None,
        *,
        extractor: Extractor | None = None,
    ) -> None:
        """`path` is a data directory, a manifest, a directory of manifests or Shar, a folder of
        audio files with their transcripts, or Lhotse's `CutSet` or `Cut` itself.

        If a manifest stores no features, they are extracted as `model_dir` records, or else as
        conf/mfcc.conf says. With an `extractor`, they always come from the audio.
        """
        if isinstance(path, str | os.PathLike):
            self.path = Path(path)
            self.storage = _open(self.path)
        else:
            self.storage = path if isinstance(path, Storage) else _of_cuts(path)
            self.path = self.storage.path
        self._extractor = extractor
        self._model_dir = None if model_dir is None else Path(model_dir)
        self._summed: dict[str, NDArray] = {}

    @property
    def _is_live(self) -> bool:
        may_lack_features = isinstance(self.storage, Manifest | TranscribedFiles)
        return self._extractor is not None or (
            may_lack_features and self.storage.frame_shift is None
        )

    @cached_property
    def _live(self) -> LiveFeatures | None:
        if not self._is_live or self.extractor is None:
            return None
        self.check_rates(self.extractor)
        return LiveFeatures(self.storage, self.extractor)

    @cached_property
    def extractor(self) -> Extractor | None:
        """How the features are made, if that is known."""
        if not self._is_live:
            return self.storage.extractor
        with located(f"{self.path} stores no features"):
            return self._extractor or find_extractor(self._model_dir)

    @cached_property
    def utterances(self) -> list[str]:
        """The utterances that have features, sorted."""
        if self._live is not None:
            return list(self.segments)
        if isinstance(self.storage, KaldiDir) and not (self.path / "feats.scp").exists():
            raise KjuicerError(
                f"{self.path / 'feats.scp'}: no such file; "
                "extract the features first, with kjuicer make-features"
            )
        featured = self.storage.featured
        if isinstance(self.storage, Manifest) and (rest := set(self.segments) - set(featured)):
            logger.warning(
                "%s: %d utterances, such as %s, are left out: unlike the others they store no "
                "features",
                *(self.path, len(rest), min(rest)),
            )
        return featured

    @property
    def segments(self) -> dict[str, Segment]:
        """Where each utterance lies in its recording, whether or not it has features."""
        return self.storage.segments

    @cached_property
    def speaker_of(self) -> dict[str, str]:
        """Without utt2spk, each utterance is its own speaker."""
        return self.storage.table("utt2spk") or {
            utterance: utterance for utterance in (*self.storage.featured, *self.segments)
        }

    def by_speaker(self, utterances: Iterable[str]) -> dict[str, list[str]]:
        speakers: dict[str, list[str]] = {}
        for utterance in utterances:
            if utterance not in self.speaker_of:
                raise KjuicerError(f"{self.path / 'utt2spk'}: no speaker for '{utterance}'; add it")
            speakers.setdefault(self.speaker_of[utterance], []).append(utterance)
        return dict(sorted(speakers.items()))

    @cached_property
    def speakers(self) -> dict[str, list[str]]:
        """The utterances of each speaker."""
        return self.by_speaker(self.utterances)

    def speaker_attribute(self, name: str) -> dict[str, str]:
        """Each speaker's value in spk2NAME, such as "gender" or "age". Empty if there is none.

        Lhotse exports utt2gender instead. That serves if all of a speaker's utterances agree.
        """
        if table := self.storage.table(f"spk2{name}"):
            return table
        return by_speaker(self.storage.table(f"utt2{name}"), self.speaker_of) or {}

    @cached_property
    def text(self) -> dict[str, list[str]]:
        """The words of each utterance. Empty if the data has no transcripts."""
        return {key: text.split() for key, text in self.storage.table("text").items()}

    @cached_property
    def frame_shift(self) -> float:
        """Seconds between feature frames."""
        if self._is_live and self.extractor is not None:
            return self.extractor.frame_shift / 1000
        return self.storage.frame_shift or 0.01

    def audio(self, utterance: str) -> Audio:
        """Raises `UtteranceError` if the audio is missing or unreadable."""
        return self.storage.audio(utterance)

    def features(self, utterance: str) -> NDArray:
        if self._live is not None:
            return self._live(utterance)
        try:
            return self.storage.features(utterance)
        except UnmixableFeatures:
            return self._features_of_mixed_audio(utterance)

    def _features_of_mixed_audio(self, utterance: str) -> NDArray:
        """Stands in for stored features that cannot be mixed, such as MFCC, if they are ours."""
        assert isinstance(self.storage, Manifest)
        stored = self.storage.feature_description(utterance)
        fault = f"the cut is a mix, and features of the type '{stored.get('type')}' cannot be mixed"
        with located(fault):
            extractor = self.storage.extractor or find_extractor(self._model_dir)
        if stored.get("type") == f"kjuicer-{extractor.kind}":
            audio = self.audio(utterance)
            features = extractor(audio.samples, audio.rate)
            layout = features.shape[1], extractor.frame_shift / 1000
            if layout == (stored["num_features"], stored["frame_shift"]):
                return features
        raise UtteranceError(f"{fault}; in Lhotse, compute the features after mixing")

    def cmvn(self, speaker: str) -> NDArray:
        """Statistics that a manifest does not store are summed on first use."""
        if not self._is_live and speaker in self.storage.cmvn_entries:
            return read_entry(speaker, self.storage.cmvn_entries[speaker], MATRIX)
        if not self._is_live and isinstance(self.storage, KaldiDir):
            script = self.path / "cmvn.scp"
            if not script.exists():
                raise KjuicerError(f"{script}: no such file; compute the CMVN statistics first")
            raise KjuicerError(
                f"{script}: no statistics for the speaker '{speaker}'; compute them again"
            )
        if speaker not in self._summed:
            self._summed[speaker] = self.sum_cmvn(speaker)
        return self._summed[speaker]

    def sum_cmvn(self, speaker: str) -> NDArray:
        """The statistics of the speaker's utterances, less those that cannot be read."""
        parts, fault = [], None
        for utterance in self.speakers[speaker]:
            try:
                parts.append(cmvn_stats(self.features(utterance)))
            except UtteranceError as error:
                fault = error
        if not parts:
            raise UtteranceError(f"no utterance of the speaker '{speaker}' can be read: {fault}")
        if len({part.shape for part in parts}) > 1:
            raise KjuicerError(f"{self.path}: the features of '{speaker}' differ in dimension")
        return np.sum(parts, axis=0)

    def check_rates(self, extractor: Extractor) -> None:
        """Report audio at a rate that `extractor` refuses: of all files, and of some pipes."""
        if extractor.allow_downsample and extractor.allow_upsample:
            return
        sources = self.storage.recordings
        pipes = [name for name, source in sources.items() if is_pipe(source)]
        files = [name for name, source in sources.items() if not is_pipe(source)]
        names_at: dict[int, list[str]] = {}
        for name in files + pipes[:: len(pipes) // _PIPES_TO_PROBE + 1]:
            with suppress(UtteranceError):  # It is named when its turn comes.
                names_at.setdefault(self.storage.reader.rate(sources[name]), []).append(name)
        if remedy := next(filter(None, map(extractor.rate_remedy, names_at)), None):
            rates = (f"{rate} Hz ({len(ids)}, such as {ids[0]})" for rate, ids in names_at.items())
            raise KjuicerError(f"{self.path} has recordings at {' and '.join(rates)}, {remedy}")

    def split(self, count: int) -> list[list[str]]:
        """The utterances of up to `count` jobs, as Kaldi's utils/split_data.sh shares them.

        Like that script, it counts the utterances that lack features too, unless a job would then
        be left with none.
        """
        if not self.speakers:
            raise KjuicerError(f"{self.path}: the data has no utterances")
        count, wanted = min(count, len(self.speakers)), set(self.utterances)
        jobs = split_speakers(self.speaker_of, count)
        jobs = [[utterance for utterance in job if utterance in wanted] for job in jobs]
        if all(jobs):
            return jobs
        return split_speakers({key: self.speaker_of[key] for key in wanted}, count)
