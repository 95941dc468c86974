"""The i-vectors of an utterance."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError

_FRAMES_MISSING = 50  # Kaldi lets the i-vectors end this much before the features.


@dataclass(frozen=True)
class Ivectors:
    """[count, dim] `vectors`, one for each `period` frames; with no period, one for all frames."""

    vectors: NDArray
    period: int = 0

    def at(self, frames: NDArray) -> NDArray:
        vectors = np.atleast_2d(self.vectors)
        if vectors.size == 0 or not np.isfinite(vectors).all():
            raise UtteranceError("the i-vectors are empty, or have NaN or infinity")
        rows = frames // self.period if self.period else np.zeros_like(frames)
        if (rows.max() - len(vectors) + 1) * self.period > _FRAMES_MISSING:
            raise KjuicerError(
                f"{len(vectors)} i-vectors with a period of {self.period} do not reach frame "
                f"{frames.max()}: the period is wrong, or they are of other data"
            )
        return vectors[np.minimum(rows, len(vectors) - 1)]
