"""From pieces of audio to scores, in fixed blocks, so that the pieces' sizes do not matter."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.acoustic.ivector.stream import IvectorStream, Speaker
from kjuicer.asr.live.options import StreamOptions, phones_in
from kjuicer.asr.live.search import LiveSearch
from kjuicer.errors import UtteranceError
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
_FRAMES_AHEAD = 768  # Scored before they are searched, if that many are at hand.
_REVISED_FRAMES = 100  # Of scores: how far back the i-vector follows a change of the best path.


class ScoreStream(ABC):
    """The scores of one stream of audio, computed when they are asked for.

    After `finish`, the next `accept` starts a new recording of the same speaker. A stream holds no
    reference cycle, so that its memory is freed as soon as it is dropped.

    Attributes:
        follows_search: whether its scores depend on what the search has found so far.
    """

    follows_search = False

    @abstractmethod
    def accept(self, samples: NDArray[np.float32]) -> Iterator[Scores]: ...

    @abstractmethod
    def finish(self) -> Iterator[Scores]: ...

    def forget_speaker(self) -> None:  # noqa: B027
        """After `finish`: the next recording is another speaker's."""

    def follow(self, search: LiveSearch) -> None:  # noqa: B027
        """This is the search that the scores go to."""


class FrontEnd(NamedTuple):
    """The parts of a system between its audio and its scores."""

    extractor: Extractor
    pipeline: FeaturePipeline
    model: "AcousticModel"
    ivector_model: IvectorModel | None


@dataclass
class _Normalizer:
    """The pipeline, with the CMVN statistics of the audio so far."""

    pipeline: FeaturePipeline
    stats: NDArray | None = None

    def __call__(self, frames: NDArray) -> NDArray:
        return FeaturePipeline.__call__(self.pipeline, frames, self.stats)


class LiveScores(ScoreStream):
    """Features, CMVN, i-vectors and an acoustic model, each of which keeps its state.

    A model that was trained with a speaker's CMVN gets that of the audio so far, weighted towards
    the latest. Frames that the search finds silent may count less for the i-vector.
    """

    def __init__(
        self, rate: int, front: FrontEnd, options: StreamOptions, silence: Sequence[int] = ()
    ) -> None:
        """`silence` is the phones that count as such where the options name none."""
        self._rate = rate
        self._extractor, self._pipeline, self._model, self._ivector_model = front
        self._options = options
        self._block = -(-options.block_frames // self._model.subsampling) * self._model.subsampling
        self._normalizer = _Normalizer(self._pipeline)
        self._speaker: Speaker | None = None
        self._search: LiveSearch | None = None
        self._weak_phones = phones_in(options.ivector_silence_weighting_silence_phones) or silence
        self._begin()

    def follow(self, search: LiveSearch) -> None:
        if self._options.ivector_silence_weighting_silence_weight != 1:
            self._is_weak = np.isin(self._model.transitions.phone, self._weak_phones)
            self._search = search
            self.follows_search = True

    def _begin(self) -> None:
        pipeline, self._features = self._pipeline, self._extractor.stream(self._rate)
        self._waiting: list[NDArray] = []  # Frames that do not fill a block yet.
        self._unnormalized: list[NDArray] = []  # Blocks that wait for the statistics.
        self._online = None
        if isinstance(pipeline, OnlineCmvnPipeline):
            self._online = OnlineCmvn(self._normalizer.stats, pipeline.overall, pipeline.online)
        self._transforming = ContextStream(self._normalizer, *pipeline.context)
        self._scoring, self._ivectors, self._weighed = self._model.stream(), None, 0
        if self._ivector_model is not None:
            self._ivectors = IvectorStream(self._ivector_model, self._speaker)

    def accept(self, samples: NDArray[np.float32]) -> Iterator[Scores]:
        self._waiting.append(self._features.accept(samples))
        frames = np.concatenate(self._waiting)
        whole = len(frames) // self._block * self._block
        self._waiting = [frames[whole:]]
        # Taking turns with the search for each block would push the weights out of the cache.
        ahead = 1 if self.follows_search else max(_FRAMES_AHEAD // self._block, 1)
        starts = range(0, whole, self._block)
        for turn in range(0, len(starts), ahead):
            blocks = (frames[first : first + self._block] for first in starts[turn : turn + ahead])
            yield from [scores for block in blocks for scores in self._scores(block, is_last=False)]

    def finish(self) -> Iterator[Scores]:
        yield from self._scores(np.concatenate([*self._waiting, self._features.finish()]), True)
        if self._ivectors is not None:
            self._speaker = self._ivectors.speaker
        self._begin()

    def forget_speaker(self) -> None:
        self._speaker = self._normalizer.stats = None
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
        before = self._normalizer.stats
        if self._online is not None:
            self._normalizer.stats = cmvn_stats(block) + (0 if before is None else before)
            return self._online(block)
        if not self._pipeline.cmvn.norm_means:
            return block
        kept = 0 if before is None else before * math.exp(-len(block) / _MEMORY)
        self._normalizer.stats = stats = kept + cmvn_stats(block)
        self._unnormalized.append(block)
        if stats[0, -1] < _WARM_UP and not is_last:
            return block[:0]
        ready, self._unnormalized = np.concatenate(self._unnormalized), []
        return ready

    def _ivector(self, block: NDArray, is_last: bool) -> NDArray | None:
        if self._ivectors is None:
            return None
        self._ivectors.accept(block, is_last)
        first, end = self._weighed, self._ivectors.num_frames
        weights = np.ones(end - first)
        if self._search is not None:
            # A frame that has not been searched yet counts as the latest that has.
            frame, searched = self._speech_weights(self._search)
            step = self._model.subsampling
            first = min(frame * step, first)
            weights = searched[np.clip(np.arange(first, end) // step - frame, 0, len(searched) - 1)]
        self._weighed = end
        return self._ivectors.estimate(first, weights)[0]

    def _speech_weights(self, live: LiveSearch) -> tuple[int, NDArray]:
        """The number of a frame of scores, and what it and the later ones that have been searched
        count for. Before any speech is found, all is silence."""
        weight = self._options.ivector_silence_weighting_silence_weight
        end = live.first_frame + live.search.num_frames
        try:
            ids = live.search.latest_alignment(_REVISED_FRAMES)
        except UtteranceError:
            ids = np.zeros(0, np.int32)
        if not len(ids):
            return end, np.array([weight])
        is_weak = self._is_weak[ids]
        if (longest := self._options.ivector_silence_weighting_max_state_duration) > 0:
            runs = np.cumsum(np.diff(ids, prepend=ids[0]) != 0)
            is_weak |= np.bincount(runs)[runs] >= longest
        return end - len(ids), np.where(is_weak, weight, 1.0)
