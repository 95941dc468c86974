"""Extracting i-vectors from features that come in pieces, or whole."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.errors import UtteranceError
from kjuicer.features.online_cmvn import OnlineCmvn
from kjuicer.features.pipeline import check_features

_BLOCK_FRAMES = 400


@dataclass(frozen=True, eq=False)
class Speaker:
    """What a speaker's earlier utterances have left.

    `sums` is the count, then the linear term, then the packed quadratic term, without the prior.
    """

    sums: NDArray[np.float64]
    cmvn: NDArray | None = None

    @classmethod
    def unheard(cls, model: IvectorModel) -> "Speaker":
        return cls(np.zeros(1 + model.dim + model.quadratic.shape[1]))


class IvectorStream:
    """One utterance. `accept` its features, and ask for an `estimate` whenever one is needed."""

    def __init__(self, model: IvectorModel, speaker: Speaker | None = None) -> None:
        self._model = model
        self._before = speaker or Speaker.unheard(model)
        cmvn = OnlineCmvn(self._before.cmvn, model.global_stats, model.cmvn)
        self._core = _core.IvectorStream(
            model.native, cmvn.native(model.feature_dim), self._before.sums
        )

    def accept(self, features: NDArray, is_last: bool = False) -> None:
        if len(features):
            self._model.check_features(features.shape[1])
        self._core.accept(features, is_last)

    @property
    def num_frames(self) -> int:
        """The frames that have the context to be counted."""
        return self._core.num_frames

    def estimate(self, first: int, weights: NDArray, ends: NDArray | None = None) -> NDArray:
        """Give the frames from `first` these weights, in place of any that they had.

        Returns an i-vector after each of `ends` of those frames; by default one, after them all.
        """
        ends = np.array([len(weights)]) if ends is None else ends
        ivectors = self._core.estimate(first, weights, ends)
        if not np.isfinite(ivectors).all():
            raise UtteranceError("the i-vector has NaN or infinity; check the features")
        return ivectors.reshape(-1, self._model.dim)

    @property
    def speaker(self) -> Speaker:
        """For the speaker's next utterance. Old data fades, so that the speaker may change."""
        config = self._model.config
        sums = self._core.sums()
        heard = self._core.heard().reshape(2, -1)
        if self._before.cmvn is not None:
            heard += self._before.cmvn
        most = config.max_remembered_frames
        if heard[0, -1] > most:
            heard *= most / heard[0, -1]
        if sums[0] > most * config.posterior_scale:
            sums *= most * config.posterior_scale / sums[0]
        return Speaker(sums, heard)


def extract(
    model: IvectorModel,
    features: NDArray,
    speaker: Speaker | None = None,
    weights: NDArray | None = None,
    count_all: bool = False,
) -> tuple[NDArray[np.float32], Speaker]:
    """The i-vector at frame 0 and at every period after it, and the speaker after the utterance.

    As in Kaldi, the frames after the last i-vector are not counted, unless `count_all`.
    A greedy extractor counts all, and gives each period the same i-vector.
    """
    check_features(features)
    stream, period, parts, done = IvectorStream(model, speaker), model.config.ivector_period, [], 0
    weights = np.ones(len(features)) if weights is None else weights
    is_greedy = model.config.greedy_ivector_extractor
    count_all = count_all or is_greedy
    counted = len(features) if count_all else (len(features) - 1) // period * period + 1
    for first in range(0, len(features), _BLOCK_FRAMES):
        end = first + _BLOCK_FRAMES
        stream.accept(features[first:end], is_last=end >= len(features))
        ready = max(min(stream.num_frames, counted), done)
        times = np.arange(-(-done // period) * period, ready, period)
        ends = times[:0] if is_greedy else times + 1 - done
        parts.append(stream.estimate(done, weights[done:ready], ends))
        done = ready
    if is_greedy:
        parts = [stream.estimate(done, weights[:0])] * math.ceil(len(features) / period)
    return np.concatenate(parts), stream.speaker
