"""Extracting i-vectors from features that come in pieces, or whole."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.acoustic.ivector.files import IvectorModel
from kjuicer.errors import UtteranceError
from kjuicer.features.context import ContextStream
from kjuicer.features.online_cmvn import OnlineCmvn
from kjuicer.features.pipeline import check_features
from kjuicer.features.transforms import apply_transform, cmvn_stats, splice

SOLVER_STEPS = 15  # Of conjugate gradients, from the previous i-vector, as in Kaldi.
REVISABLE_FRAMES = 600  # How far back `IvectorStream.estimate` can change a weight.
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
        self._model, self._before = model, speaker or Speaker.unheard(model)
        self._sums, self._heard = self._before.sums.copy(), self._before.cmvn
        self._ivector = np.zeros(model.dim)
        self._ivector[0] = model.prior_offset
        self._cmvn = OnlineCmvn(self._before.cmvn, model.global_stats, model.cmvn)
        left, right = model.splicing.left_context, model.splicing.right_context
        self._projecting = ContextStream(self._project, left, right)
        self._num_selected = min(model.config.num_gselect, model.ubm.shape[1])
        # For the latest frames: the likeliest Gaussians, the features and the weight so far.
        self._selected = np.zeros((0, 2 * self._num_selected), np.int32)
        self._features = np.zeros((0, len(model.lda)), np.float32)
        self._weights = np.zeros(0, np.float32)
        self._first = 0

    def accept(self, features: NDArray, is_last: bool = False) -> None:
        model = self._model
        if len(features):
            model.check_features(features.shape[1])
        raw = np.asarray(features[:, : model.feature_dim], np.float32).reshape(
            -1, model.feature_dim
        )
        self._heard = cmvn_stats(raw) + (0 if self._heard is None else self._heard)
        ready = self._projecting.accept(np.hstack([self._cmvn(raw), raw]), is_last)
        if ready is None:
            return
        normalized, plain = np.hsplit(ready, 2)
        powers = np.hstack([normalized, normalized**2, np.ones((len(ready), 1), np.float32)])
        best = _core.select_gaussians(powers @ model.ubm, self._num_selected).reshape(
            len(ready), -1
        )
        dropped = max(len(self._weights) - REVISABLE_FRAMES, 0)
        self._first += dropped
        self._selected = np.concatenate([self._selected[dropped:], best])
        used = normalized if model.config.online_cmvn_iextractor else plain
        self._features = np.concatenate([self._features[dropped:], used])
        self._weights = np.concatenate([self._weights[dropped:], np.zeros(len(used), np.float32)])

    def _project(self, both: NDArray) -> NDArray:
        model = self._model
        spliced = (splice(half, model.splicing) for half in np.hsplit(both, 2))
        return np.hstack([apply_transform(frames, model.lda) for frames in spliced])

    @property
    def num_frames(self) -> int:
        """The frames that have the context to be counted."""
        return self._first + len(self._weights)

    def estimate(self, first: int, weights: NDArray, ends: NDArray | None = None) -> NDArray:
        """Give the frames from `first` these weights, in place of any that they had.

        Returns an i-vector after each of `ends` of those frames; by default one, after them all.
        """
        model, config = self._model, self._model.config
        skipped = max(self._first - first, 0)
        weights = weights[skipped:]
        rows = slice(first + skipped - self._first, first + skipped - self._first + len(weights))
        changes = (weights - self._weights[rows]).astype(np.float32)
        self._weights[rows] = weights
        ivectors = _core.estimate_ivectors(
            *(model.linear, model.quadratic, self._selected[rows].ravel(), self._features[rows]),
            changes,
            np.array([len(changes)] if ends is None else ends, np.int32),
            (self._num_selected, config.min_post, config.posterior_scale, config.max_count),
            *(model.prior_offset, SOLVER_STEPS, self._sums, self._ivector),
        )
        if not np.isfinite(ivectors).all():
            raise UtteranceError("the i-vector has NaN or infinity; check the features")
        return ivectors.reshape(-1, model.dim)

    @property
    def speaker(self) -> Speaker:
        """For the speaker's next utterance. Old data fades, so that the speaker may change."""
        config, result = self._model.config, Speaker(self._sums.copy(), self._heard)
        most = config.max_remembered_frames
        if self._heard is not None and self._heard[0, -1] > most:
            result = replace(result, cmvn=self._heard * (most / self._heard[0, -1]))
        if self._sums[0] > most * config.posterior_scale:
            result = replace(
                result, sums=self._sums * (most * config.posterior_scale / self._sums[0])
            )
        return result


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
