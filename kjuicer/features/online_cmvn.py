"""CMVN from the frames so far, as Kaldi's apply-cmvn-online has it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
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
        self._earlier = earlier
        self._overall = overall
        self._options = options
        self._core: _core.OnlineCmvn | None = None

    def __call__(self, features: NDArray) -> NDArray:
        if self._core is None or features.shape[1] != self._overall.shape[1] - 1:
            self._core = self.native(features.shape[1])
        return self._core.normalize(features).reshape(features.shape)

    def native(self, dim: int) -> _core.OnlineCmvn:
        """The core's normalizer, at the start of the utterance."""
        earlier, overall, options = self._earlier, self._overall, self._options
        if overall.shape != (2, dim + 1) or not overall[0, dim] > 0:
            raise KjuicerError(
                f"the global CMVN statistics are not those of {dim}-dimensional features"
            )
        skipped = [int(d) for d in options.skip_dims.split(":") if d]
        if max(skipped, default=0) >= dim:
            raise KjuicerError(f"--skip-dims={options.skip_dims} is beyond the dimension {dim}")
        is_normalized = np.full(dim, options.norm_means, np.uint8)
        is_normalized[skipped] = False
        fillers = [(overall.ravel(), float(options.global_frames))]
        if earlier is not None and earlier.shape == overall.shape and earlier[0, -1] > 0:
            fillers.insert(0, (earlier.ravel(), min(options.speaker_frames, earlier[0, -1])))
        return _core.OnlineCmvn(is_normalized, options.norm_vars, options.cmn_window, fillers)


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
