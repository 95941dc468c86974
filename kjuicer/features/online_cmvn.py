"""CMVN from the frames so far, as Kaldi's apply-cmvn-online has it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.features.transforms import CmvnOptions
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class OnlineCmvnOptions(CmvnOptions):
    reverse: bool = option(False, "Not supported online.", choices=[False])
    cmn_window: int = option(600, "Frames in the sliding window.", minimum=1)
    speaker_frames: int = option(
        600, "Most frames of the speaker's earlier utterances that fill the window.", minimum=0
    )
    global_frames: int = option(
        200, "Most frames of the global statistics that fill the window.", minimum=0
    )


class OnlineCmvn:
    """Normalizes the frames of one utterance, in pieces.

    A window that is not full is topped up from the speaker's `earlier` statistics, if there are
    any, and then from the `overall` ones.
    """

    def __init__(
        self, earlier: NDArray | None, overall: NDArray, options: OnlineCmvnOptions
    ) -> None:
        self._overall, self._options = overall, options
        self._fillers = [(overall, float(options.global_frames))]
        if earlier is not None and earlier.shape == overall.shape and earlier[0, -1] > 0:
            self._fillers.insert(0, (earlier, min(options.speaker_frames, earlier[0, -1])))
        # For each frame of the window, the sums from the start of x, 1 and, if needed, x squared.
        self._width = max(overall.size - 1, 0) if options.norm_vars else overall.shape[1]
        self._totals = np.zeros((1, self._width))

    def __call__(self, features: NDArray) -> NDArray:
        (frames, dim), options = features.shape, self._options
        if self._overall.shape != (2, dim + 1) or not self._overall[0, dim] > 0:
            raise KjuicerError(
                f"the global CMVN statistics are not those of {dim}-dimensional features"
            )
        if not options.norm_means or not frames:
            return features
        values = features.astype(np.float64)
        squares = [values * values] if options.norm_vars else []
        terms = np.hstack([values, np.ones((frames, 1)), *squares])
        totals = np.concatenate([self._totals, self._totals[-1] + np.cumsum(terms, axis=0)])
        rows = np.arange(len(self._totals), len(totals))
        sums = totals[rows] - totals[np.maximum(rows - options.cmn_window, 0)]
        self._totals = totals[-options.cmn_window :]
        for stats, most in self._fillers:
            count = np.clip(options.cmn_window - sums[:, dim], 0, most)
            sums += np.outer(count / stats[0, dim], stats.ravel()[: self._width])
        moments = sums / sums[:, [dim]]
        mean, deviation = moments[:, :dim], np.ones_like(values)
        if options.norm_vars:
            deviation = np.sqrt(np.maximum(moments[:, dim + 1 :] - mean * mean, 1e-20))
        skipped = [int(d) for d in options.skip_dims.split(":") if d]
        if max(skipped, default=0) >= dim:
            raise KjuicerError(f"--skip-dims={options.skip_dims} is beyond the dimension {dim}")
        mean[:, skipped], deviation[:, skipped] = 0, 1
        return ((values - mean) / deviation).astype(np.float32)


def apply_online_cmvn(
    features: NDArray, earlier: NDArray | None, overall: NDArray, options: OnlineCmvnOptions
) -> NDArray:
    return OnlineCmvn(earlier, overall, options)(features)


@dataclass(frozen=True, eq=False, kw_only=True)
class OnlineCmvnPipeline(FeaturePipeline):
    """Online CMVN comes first. Its `stats` are those of the speaker's earlier utterances."""

    overall: NDArray
    online: OnlineCmvnOptions = field(default_factory=OnlineCmvnOptions)

    def __call__(
        self, features: NDArray, stats: NDArray | None = None, transform: NDArray | None = None
    ) -> NDArray:
        features = np.asarray(features, dtype=np.float32)
        if features.ndim == 2 and features.size and np.isfinite(features).all():
            features = apply_online_cmvn(features, stats, self.overall, self.online)
        return super().__call__(features, None, transform)
