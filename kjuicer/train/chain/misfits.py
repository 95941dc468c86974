"""Finding the transcripts that do not fit their audio.

A wide beam aligns almost anything. But a wrong transcript forces frames on pdfs that score far
below the best one. An utterance's *gap* is that difference, averaged over its frames.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Limits(NamedTuple):
    """A misfit's gap is over all of these."""

    smallest: float
    times_usual: float
    deviations: float  # Above the usual one.


OF_GMMS = Limits(2.5, 2.0, 5.0)
OF_CHAIN_MODELS = Limits(1.0, 2.0, 3.5)  # Their scores lie closer together.
_DEVIATIONS_OF_MEDIAN = 1.48  # A normal distribution's standard deviation over its median one.


def gap(scores: NDArray, pdfs: NDArray) -> float:
    """`pdfs` has the aligned pdf for each row of `scores`."""
    return float(np.mean(scores.max(axis=1) - scores[np.arange(len(pdfs)), pdfs]))


def misfits(gaps: Mapping[str, float], limits: Limits) -> dict[str, str]:
    """The utterances whose gap is far above the usual one, each with the reason to give."""
    values = np.array(list(gaps.values()) or [0.0])
    usual = np.median(values)
    spread = _DEVIATIONS_OF_MEDIAN * np.median(np.abs(values - usual))
    limit = max(limits.smallest, limits.times_usual * usual, usual + limits.deviations * spread)
    return {
        utterance: f"the transcript does not fit the audio: it loses {value:.1f} a frame against "
        f"the best sounds, where {usual:.1f} is usual"
        for utterance, value in gaps.items()
        if value > limit
    }
