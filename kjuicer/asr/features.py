"""The one place where an utterance's features are put together for a model."""

from collections.abc import Mapping
from functools import lru_cache

from numpy.typing import NDArray

from kjuicer.data.corpus import Corpus
from kjuicer.data.second_stream import with_second_stream
from kjuicer.errors import UtteranceError
from kjuicer.features.online_cmvn import OnlineCmvnPipeline
from kjuicer.features.pipeline import FeaturePipeline, check_features
from kjuicer.features.transforms import cmvn_stats


class ModelFeatures:
    """A corpus's features after CMVN, the pipeline and any speaker's transform, with any second
    stream of `second_dim` values beside them. Threads may share one."""

    def __init__(
        self,
        corpus: Corpus,
        pipeline: FeaturePipeline,
        transforms: Mapping[str, NDArray] | None = None,
        second_dim: int = 0,
    ) -> None:
        self._corpus, self._pipeline = corpus, pipeline
        self._transforms, self._second_dim = transforms, second_dim
        self._earlier_stats = lru_cache(64)(self._sum_earlier_stats)

    def __call__(self, utterance: str) -> NDArray:
        corpus, stats, transform = self._corpus, None, None
        speaker, features = corpus.speaker_of[utterance], corpus.features(utterance)
        check_features(features)
        if isinstance(self._pipeline, OnlineCmvnPipeline):
            stats = self._earlier_stats(speaker).get(utterance)
        elif self._pipeline.cmvn.norm_means:
            stats = corpus.cmvn(speaker)
        if self._transforms is not None:
            transform = self._transforms.get(speaker)
            if transform is None:
                raise UtteranceError(f"there is no fMLLR transform for speaker '{speaker}'")
        features = self._pipeline(features, stats, transform)
        return with_second_stream(corpus, utterance, features, self._second_dim)

    def _sum_earlier_stats(self, speaker: str) -> dict[str, NDArray | None]:
        earlier: dict[str, NDArray | None] = {}
        total = None
        for utterance in self._corpus.speakers[speaker]:
            earlier[utterance] = total
            try:
                stats = cmvn_stats(self._corpus.features(utterance))
            except UtteranceError:
                continue  # It is named when its turn comes.
            if stats[0, -1] and (total is None or total.shape == stats.shape):
                total = stats if total is None else total + stats
        return earlier
