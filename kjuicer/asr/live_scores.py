"""From pieces of audio to scores, in fixed blocks, so that the pieces' sizes do not matter."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.acoustic.ivector.stream import IvectorStream, Speaker
from kjuicer.asr.stream_options import StreamOptions
from kjuicer.features.context import ContextStream
from kjuicer.features.extractor import Extractor
from kjuicer.features.online_cmvn import OnlineCmvn, OnlineCmvnPipeline
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.features.transforms import cmvn_stats
from kjuicer.search.scores import Scores

if TYPE_CHECKING:
    from kjuicer.acoustic.model import AcousticModel

_WARM_UP = 200  # Frames that are heard before the first are normalized.
_MEMORY = 3000  # Frames over which the CMVN statistics fade.


class ScoreStream:
    """The scores of one stream of audio, computed when they are asked for.

    After `finish`, the next `accept` starts a new recording of the same speaker.

    Attributes:
        speech_weights: if the search sets it, it gives the number of a frame of scores, and what
            that frame and the later ones that have been searched count for in the i-vector.
    """

    speech_weights: Callable[[], tuple[int, NDArray]] | None = None

    def accept(self, samples: NDArray[np.float32]) -> Iterator[Scores]:
        raise NotImplementedError

    def finish(self) -> Iterator[Scores]:
        raise NotImplementedError

    def forget_speaker(self) -> None:
        """After `finish`: the next recording is another speaker's."""


class LiveScores(ScoreStream):
    """Features, CMVN, i-vectors and an acoustic model, each of which keeps its state.

    A model that was trained with a speaker's CMVN gets that of the audio so far, weighted towards
    the latest.

    Attributes:
        stats: the CMVN statistics of the audio so far.
    """

    def __init__(
        self,
        rate: int,
        extractor: Extractor,
        pipeline: FeaturePipeline,
        model: "AcousticModel",
        ivector_model: IvectorModel | None,
        options: StreamOptions,
    ) -> None:
        self._rate, self._extractor, self._pipeline = rate, extractor, pipeline
        self._model, self._ivector_model = model, ivector_model
        self._block = -(-options.block_frames // model.subsampling) * model.subsampling
        self._speaker: Speaker | None = None
        self.stats: NDArray | None = None
        self._begin()

    def _begin(self) -> None:
        pipeline, self._features = self._pipeline, self._extractor.stream(self._rate)
        self._waiting: list[NDArray] = []  # Frames that do not fill a block yet.
        self._unnormalized: list[NDArray] = []  # Blocks that wait for the statistics.
        self._online = None
        if isinstance(pipeline, OnlineCmvnPipeline):
            self._online = OnlineCmvn(self.stats, pipeline.overall, pipeline.online)
        self._transforming = ContextStream(
            lambda frames: FeaturePipeline.__call__(pipeline, frames, self.stats), *pipeline.context
        )
        self._scoring, self._ivectors, self._weighed = self._model.stream(), None, 0
        if self._ivector_model is not None:
            self._ivectors = IvectorStream(self._ivector_model, self._speaker)

    def accept(self, samples: NDArray[np.float32]) -> Iterator[Scores]:
        self._waiting.append(self._features.accept(samples))
        frames = np.concatenate(self._waiting)
        whole = len(frames) // self._block * self._block
        self._waiting = [frames[whole:]]
        for first in range(0, whole, self._block):
            yield from self._scores(frames[first : first + self._block], is_last=False)

    def finish(self) -> Iterator[Scores]:
        yield from self._scores(np.concatenate([*self._waiting, self._features.finish()]), True)
        if self._ivectors is not None:
            self._speaker = self._ivectors.speaker
        self._begin()

    def forget_speaker(self) -> None:
        self._speaker = self.stats = None
        self._begin()

    def _scores(self, block: NDArray, is_last: bool) -> Iterator[Scores]:
        ivector = self._ivector(block, is_last)
        frames = self._transforming.accept(self._normalizable(block, is_last), is_last)
        if frames is not None and len(scores := self._scoring.accept(frames, ivector)):
            yield scores
        if is_last and len(scores := self._scoring.finish(ivector)):
            yield scores

    def _normalizable(self, block: NDArray, is_last: bool) -> NDArray:
        """The frames that there are statistics for. Online CMVN is applied here."""
        if self._online is not None:
            self.stats = cmvn_stats(block) + (0 if self.stats is None else self.stats)
            return self._online(block)
        if not self._pipeline.cmvn.norm_means:
            return block
        kept = 0 if self.stats is None else self.stats * math.exp(-len(block) / _MEMORY)
        self.stats = kept + cmvn_stats(block)
        self._unnormalized.append(block)
        if self.stats[0, -1] < _WARM_UP and not is_last:
            return block[:0]
        ready, self._unnormalized = np.concatenate(self._unnormalized), []
        return ready

    def _ivector(self, block: NDArray, is_last: bool) -> NDArray | None:
        if self._ivectors is None:
            return None
        self._ivectors.accept(block, is_last)
        first, end = self._weighed, self._ivectors.num_frames
        weights = np.ones(end - first)
        if self.speech_weights is not None:
            # A frame that has not been searched yet counts as the latest that has.
            frame, searched = self.speech_weights()
            step = self._model.subsampling
            first = min(frame * step, first)
            weights = searched[np.clip(np.arange(first, end) // step - frame, 0, len(searched) - 1)]
        self._weighed = end
        return self._ivectors.estimate(first, weights)[0]
