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


def apply_online_cmvn(
    features: NDArray, earlier: NDArray | None, overall: NDArray, options: OnlineCmvnOptions
) -> NDArray:
    """A window that is not full is topped up from the speaker's `earlier` statistics, if there are
    any, and then from the `overall` ones."""
    frames, dim = features.shape
    if overall.shape != (2, dim + 1) or not overall[0, dim] > 0:
        raise KjuicerError(
            f"the global CMVN statistics are not those of {dim}-dimensional features"
        )
    if not options.norm_means:
        return features
    values = features.astype(np.float64)
    sums = np.cumsum(np.hstack([values, np.ones((frames, 1)), values * values]), axis=0)
    sums[options.cmn_window :] -= sums[: max(0, frames - options.cmn_window)].copy()
    fillers = [(overall, float(options.global_frames))]
    if earlier is not None and earlier.shape == overall.shape and earlier[0, dim] > 0:
        fillers.insert(0, (earlier, min(options.speaker_frames, earlier[0, dim])))
    for stats, most in fillers:
        count = np.clip(options.cmn_window - sums[:, dim], 0, most)
        sums += np.outer(count / stats[0, dim], stats.ravel()[:-1])
    moments = sums / sums[:, [dim]]
    mean, deviation = moments[:, :dim], np.ones_like(values)
    if options.norm_vars:
        deviation = np.sqrt(np.maximum(moments[:, dim + 1 :] - mean * mean, 1e-20))
    skipped = [int(d) for d in options.skip_dims.split(":") if d]
    if max(skipped, default=0) >= dim:
        raise KjuicerError(f"--skip-dims={options.skip_dims} is beyond the dimension {dim}")
    mean[:, skipped], deviation[:, skipped] = 0, 1
    return ((values - mean) / deviation).astype(np.float32)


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
