"""The scores of the utterances of a corpus."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.asr.features import ModelFeatures
from kjuicer.asr.options import DecodeSettings
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.pipeline import FeaturePipeline, read_transforms
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_entry
from kjuicer.io.text import read_int, read_keyed, read_lines
from kjuicer.search.scores import Scores

if TYPE_CHECKING:
    from kjuicer.acoustic.model import AcousticModel


class ScoreSource(Protocol):
    """Threads share one."""

    @property
    def frame_shift(self) -> float:
        """Seconds between frames of scores."""

    def scores(self, utterance: str) -> Iterator[Scores]:
        """The scores in chunks, computed when they are asked for."""


class ModelScores:
    """Those of an acoustic model, on features that went through its directory's pipeline."""

    def __init__(
        self,
        corpus: Corpus,
        model: "AcousticModel",
        pipeline: FeaturePipeline,
        model_dir: Path,
        settings: DecodeSettings,
    ) -> None:
        options = settings.decode
        self.model, self.frame_shift = model, corpus.frame_shift * model.subsampling
        transforms = read_transforms(Path(options.transform_dir)) if options.transform_dir else None
        self.features = ModelFeatures(corpus, pipeline, transforms, model.second_dim)
        self._ivectors = None
        if options.online_ivector_dir:
            self._ivectors = _OnlineIvectors(Path(options.online_ivector_dir), model_dir)

    def scores(self, utterance: str) -> Iterator[Scores]:
        ivectors = None if self._ivectors is None else self._ivectors.of(utterance)
        yield from self.model.scores(self.features(utterance), ivectors)


class _OnlineIvectors:
    def __init__(self, directory: Path, model_dir: Path) -> None:
        self._script = directory / "ivector_online.scp"
        self._entries = read_keyed(self._script, words=False)
        self._period = read_int(directory / "ivector_period")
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
        return Ivectors(vectors, self._period)
