"""Finding the transcripts that do not fit their audio.

A wide beam aligns almost anything. But a wrong transcript forces frames on pdfs that score far
below the best one. An utterance's *gap* is that difference, averaged over its frames.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

_SMALLEST = 2.5
_TIMES_USUAL = 2.0
_DEVIATIONS = 5.0
_DEVIATIONS_OF_MEDIAN = 1.48  # A normal distribution's standard deviation over its median one.


def gap(scores: NDArray, pdfs: NDArray) -> float:
    """`pdfs` has the aligned pdf for each row of `scores`."""
    return float(np.mean(scores.max(axis=1) - scores[np.arange(len(pdfs)), pdfs]))


def misfits(gaps: Mapping[str, float]) -> dict[str, str]:
    """The utterances whose gap is far above the usual one, each with the reason to give."""
    values = np.array(list(gaps.values()) or [0.0])
    usual = np.median(values)
    spread = _DEVIATIONS_OF_MEDIAN * np.median(np.abs(values - usual))
    limit = max(_SMALLEST, _TIMES_USUAL * usual, usual + _DEVIATIONS * spread)
    return {
        utterance: f"the transcript does not fit the audio: it loses {value:.1f} a frame against "
        f"the best sounds, where {usual:.1f} is usual"
        for utterance, value in gaps.items()
        if value > limit
    }
