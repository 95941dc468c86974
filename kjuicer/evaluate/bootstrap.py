"""How far a WER could move on another sample of utterances.

The method is Bisani and Ney's, "Bootstrap estimates for confidence intervals in ASR performance
evaluation". It is seeded, so equal inputs give equal results.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.evaluate.wer import ErrorCounts

REPLICATIONS = 10_000
_BLOCK = 500

Words = Sequence[str]


@dataclass(frozen=True)
class Interval:
    """The mean over the resamples, and a 95% confidence interval around it, in percent."""

    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, rates: NDArray[np.float64]) -> "Interval":
        mean, reach = float(rates.mean()), 1.96 * float(rates.std())
        return cls(mean, mean - reach, mean + reach)

    def line(self, number: int) -> str:
        """As compute-wer-bootci prints it."""
        bounds = f"[ {self.low:.2f}, {self.high:.2f} ]"
        return f"Set{number}: %WER {self.mean:.2f} 95% Conf Interval {bounds}"


@dataclass(frozen=True)
class Comparison:
    """Two systems on the same resamples."""

    first: Interval
    second: Interval
    improvement: float  # The share of resamples, from 0 to 1, where the second has fewer errors.


def wer_interval(rows: Iterable[Sequence[Words]], replications: int = REPLICATIONS) -> Interval:
    """Take the reference and the hypothesis of each utterance."""
    return Interval.of(_resampled_rates(rows, replications)[0])


def compare(rows: Iterable[Sequence[Words]], replications: int = REPLICATIONS) -> Comparison:
    """Take the reference and the two systems' hypotheses of each utterance."""
    first, second = _resampled_rates(rows, replications)
    intervals = Interval.of(first), Interval.of(second)
    return Comparison(*intervals, float(np.mean(second < first)))


def _resampled_rates(rows: Iterable[Sequence[Words]], replications: int) -> NDArray[np.float64]:
    """The WER of each system in each resample."""
    counts = [
        [len(reference), *(ErrorCounts.of(reference, words).errors for words in hypotheses)]
        for reference, *hypotheses in rows
    ]
    if not counts:
        raise KjuicerError("there are no utterances to resample")
    # Utterances with equal counts are interchangeable, so only their number is drawn.
    kinds, sizes = np.unique(counts, axis=0, return_counts=True)
    generator = np.random.default_rng(0)
    blocks = [min(_BLOCK, replications - done) for done in range(0, replications, _BLOCK)]
    totals = np.concatenate(
        [generator.multinomial(len(counts), sizes / len(counts), block) @ kinds for block in blocks]
    ).T
    return 100 * totals[1:] / np.maximum(totals[0], 1)
