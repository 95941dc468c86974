"""The scores of the utterances of a corpus."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol

from kjuicer.asr.features import ModelFeatures
from kjuicer.asr.ivectors import IvectorSource
from kjuicer.data.corpus import Corpus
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
        features: ModelFeatures,
        ivectors: IvectorSource | None,
    ) -> None:
        self.model, self.features, self._ivectors = model, features, ivectors
        self.frame_shift = corpus.frame_shift * model.subsampling

    def scores(self, utterance: str) -> Iterator[Scores]:
        ivectors = None if self._ivectors is None else self._ivectors(utterance)
        yield from self.model.scores(self.features(utterance), ivectors)
