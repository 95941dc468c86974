"""Where the scores of a decode step come from."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.model_dir import NNET3_SEARCH, is_nnet3, read_subsampling
from kjuicer.asr.posteriors import (
    PosteriorSource,
    has_only_transitions,
    listed_utterances,
    network_files,
)
from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.data.second_stream import with_second_stream
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.online_cmvn import OnlineCmvnPipeline
from kjuicer.features.pipeline import read_transforms
from kjuicer.features.transforms import cmvn_stats
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_entry
from kjuicer.io.text import read_int, read_keyed, read_lines
from kjuicer.lattice.decode_dir import numbered_files
from kjuicer.log import logger
from kjuicer.search.scores import Scores
from kjuicer.steps.decode_options import DecodeSettings, model_path, settings_dir


class ScoreSource(Protocol):
    """Threads share one."""

    @property
    def transitions(self) -> TransitionModel:
        """It maps the graph's input labels to the columns of the scores."""

    @property
    def frame_shift(self) -> float:
        """Seconds between frames of scores."""

    def scores(self, utterance: str) -> Iterator[Scores]:
        """The scores in chunks, computed when they are asked for."""


def open_corpus(data: Path, decode_dir: Path, settings: DecodeSettings) -> Corpus:
    corpus = Corpus(data, settings_dir(decode_dir, settings.decode))
    if settings.network.posteriors:  # No features are needed.
        if isinstance(corpus.storage, KaldiDir) and not _has_audio_or_features(data):
            keys = corpus.text or listed_utterances(settings.network)
            corpus.speaker_of = corpus.storage.table("utt2spk") or {key: key for key in keys}
        corpus.utterances = corpus.storage.featured or sorted(corpus.speaker_of)
        if not corpus.utterances:
            raise KjuicerError(f"{data}: it names no utterances; list them in utt2spk or text")
    return corpus


def _has_audio_or_features(data: Path) -> bool:
    return (data / "wav.scp").exists() or (data / "feats.scp").exists()


def open_source(corpus: Corpus, decode_dir: Path, settings: DecodeSettings) -> ScoreSource:
    path = model_path(decode_dir, settings.decode)
    if settings.network.posteriors:
        if settings.decode.transform_dir or settings.decode.online_ivector_dir:
            raise KjuicerError(
                "--posteriors are final: leave out --transform-dir and --online-ivector-dir"
            )
        factor = read_subsampling(settings_dir(decode_dir, settings.decode))
        shift = corpus.storage.frame_shift or 0.01
        return PosteriorSource(path, settings.network, shift * factor, corpus.utterances)
    if not settings.network.network and has_only_transitions(path):
        raise KjuicerError(f"{path} has HMMs but scores no frames; give --posteriors or --network")
    is_sat = path.name != "final.alimdl" and path.with_name("final.alimdl").exists()
    if is_sat and not (settings.decode.transform_dir or settings.network.is_given):
        logger.warning("%s is a SAT model, and has no transforms; use decode-fmllr", path)
    return ModelSource(corpus, decode_dir, settings)


def source_files(decode_dir: Path, settings: DecodeSettings) -> list[Path]:
    """What the scores depend on, apart from the data."""
    options = settings.decode
    files = [model_path(decode_dir, options), settings_dir(decode_dir, options), Path("conf")]
    files += network_files(settings.network)
    if options.transform_dir:
        files += numbered_files(Path(options.transform_dir), "trans.JOB").values()
    return files + ([Path(options.online_ivector_dir)] if options.online_ivector_dir else [])


def script_defaults(decode_dir: Path, settings: DecodeSettings) -> dict[str, Any]:
    """The options in which Kaldi's script for this kind of model differs from steps/decode.sh."""
    if settings.network.is_given:
        return {}
    return NNET3_SEARCH if is_nnet3(model_path(decode_dir, settings.decode)) else {}


class ModelSource:
    """A Kaldi model, on features that went through its directory's pipeline."""

    def __init__(self, corpus: Corpus, decode_dir: Path, settings: DecodeSettings) -> None:
        from kjuicer.acoustic.hybrid_model import NetworkModel
        from kjuicer.acoustic.kinds import load_model
        from kjuicer.acoustic.model import AcousticModel

        options = settings.decode
        path, directory = model_path(decode_dir, options), settings_dir(decode_dir, options)
        self.corpus = corpus
        self.model: AcousticModel
        factor = read_subsampling(directory)
        if settings.network.network:
            self.model = NetworkModel.load(path, settings.network, options.device, factor)
        else:
            self.model = load_model(path, options.device, factor)
        self.transitions = self.model.transitions
        self.frame_shift = corpus.frame_shift * self.model.subsampling
        self._pipeline = self.model.pipeline(directory)
        self._earlier_stats = lru_cache(64)(self._sum_earlier_stats)
        self._transforms, self._ivectors = None, None
        if options.transform_dir:
            self._transforms = read_transforms(Path(options.transform_dir))
        if options.online_ivector_dir:
            chunk = settings.chunks.frames_per_chunk
            self._ivectors = _OnlineIvectors(Path(options.online_ivector_dir), directory, chunk)
        wants_full_scale = self.model.search_defaults.get("acoustic_scale") == 1
        if wants_full_scale and settings.search.acoustic_scale < 0.5:
            logger.warning("%s is a chain model; use --acwt 1.0 --post-decode-acwt 10.0", path)

    def features(self, utterance: str) -> NDArray:
        """What the model takes."""
        speaker = self.corpus.speaker_of[utterance]
        stats, transform = None, None
        if isinstance(self._pipeline, OnlineCmvnPipeline):
            stats = self._earlier_stats(speaker).get(utterance)
        elif self._pipeline.cmvn.norm_means:
            stats = self.corpus.cmvn(speaker)
        if self._transforms is not None:
            transform = self._transforms.get(speaker)
            if transform is None:
                raise UtteranceError(f"--transform-dir has no transform for speaker '{speaker}'")
        features = self._pipeline(self.corpus.features(utterance), stats, transform)
        return with_second_stream(self.corpus, utterance, features, self.model.second_dim)

    def scores(self, utterance: str) -> Iterator[Scores]:
        ivectors = None if self._ivectors is None else self._ivectors.of(utterance)
        yield from self.model.scores(self.features(utterance), ivectors)

    def _sum_earlier_stats(self, speaker: str) -> dict[str, NDArray | None]:
        earlier: dict[str, NDArray | None] = {}
        total = None
        for utterance in self.corpus.speakers[speaker]:
            earlier[utterance] = total
            try:
                stats = cmvn_stats(self.corpus.features(utterance))
            except UtteranceError:
                continue  # It is named when its turn comes.
            if stats[0, -1] and (total is None or total.shape == stats.shape):
                total = stats if total is None else total + stats
        return earlier


class _OnlineIvectors:
    def __init__(self, directory: Path, model_dir: Path, frames_per_chunk: int) -> None:
        self._script = directory / "ivector_online.scp"
        self._entries = read_keyed(self._script, normalize=False)
        self._period, self._chunk = read_int(directory / "ivector_period"), frames_per_chunk
        if self._period < 1:
            raise KjuicerError(f"{directory / 'ivector_period'}: the period must be at least 1")
        ids = [folder / "final.ie.id" for folder in (directory, model_dir)]
        if len({line.text for path in ids if path.exists() for line in read_lines(path)}) > 1:
            raise KjuicerError(
                f"{ids[0]} and {ids[1]} differ: extract the i-vectors with the model's extractor"
            )

    def of(self, utterance: str) -> Ivectors:
        if utterance not in self._entries:
            raise UtteranceError(f"{self._script} has no i-vectors for it")
        vectors = read_entry(utterance, self._entries[utterance], MATRIX)
        return Ivectors(vectors, self._period, self._chunk)
