"""MFCC from the longest window over which the signal is stationary.

The method is Tyagi, Wellekens and Bourlard's, "On Variable-Scale Piecewise Stationary Spectral
Analysis of Speech Signals for ASR".
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.methods.variable_scale.baselines import WindowedMfcc, hamming
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class VariableScale(WindowedMfcc):
    """A frame's shortest window lies around its center, and grows while the signal is stationary.

    The defaults are the paper's. For a test that accepts stationary signals, and windows that stay
    in place, use ``VariableScale(statistic="covariance", threshold=20, centered=True)``.
    """

    kind: ClassVar[str] = "variable-scale"

    lp_order: int = option(14, "The order of linear prediction.", minimum=0, maximum=100)
    min_window: float = option(20.0, "Milliseconds in the shortest window.", above=0, maximum=1000)
    max_window: float = option(60.0, "Milliseconds in the longest window.", above=0, maximum=1000)
    window_step: float = option(1.25, "Milliseconds that a window grows by.", above=0, maximum=1000)
    right_window: float = option(
        12.5, "Milliseconds after the window that it is tested against.", above=0, maximum=1000
    )
    threshold: float = option(
        3.5, "The log-likelihood ratio that ends a window. Higher gives longer windows."
    )
    statistic: str = option(
        "autocorrelation",
        "The method of linear prediction. With covariance, set --threshold near 20.",
        choices=("autocorrelation", "covariance"),
    )
    centered: bool = option(False, "Grow a window at both ends, and not only into the future.")
    normalize_c0: bool = option(True, "Make C0 independent of the window's length.")

    def __post_init__(self) -> None:
        super().__post_init__()
        shortest, longest = self.sizes
        if shortest > longest:
            raise KjuicerError("--min-window must not exceed --max-window")
        if self.samples_in(self.window_step) < 1:
            raise KjuicerError("--window-step is less than a sample: give milliseconds")
        if min(shortest, self._right) <= self.lp_order:
            raise KjuicerError("--min-window and --right-window need more samples than --lp-order")

    @property
    def sizes(self) -> list[int]:
        return [self.samples_in(ms) for ms in (self.min_window, self.max_window)]

    @property
    def _right(self) -> int:
        return self.samples_in(self.right_window)

    @property
    def reach(self) -> int:
        longest = max(self.sizes)
        history = self.lp_order if self._covariance else 0
        return (longest - longest // 2 if self.centered else longest) + self._right + history

    @property
    def _covariance(self) -> bool:
        return self.statistic == "covariance"

    def windows(self, samples: NDArray[np.float32]) -> tuple[NDArray, NDArray]:
        """The first sample and the length of each frame's window, for samples as in `compute`."""
        signal, centers = self.prepared(samples)
        starts, lengths = self._windows_around(signal, centers)
        return starts - (len(signal) - len(samples)) // 2, lengths

    def change_ratios(self, samples: NDArray[np.float32]) -> NDArray[np.float64]:
        """Equation 3 for a change before each sample. It is 0 within a right window of the ends."""
        return _core.change_ratios(samples, self.lp_order, self._right, self._covariance)

    def _windows_around(self, signal: NDArray, centers: NDArray) -> tuple[NDArray, NDArray]:
        shortest, longest = self.sizes
        starts = centers - shortest // 2
        search = (shortest, longest, self.samples_in(self.window_step), self._right)
        lengths = _core.choose_windows(
            signal, starts, self.lp_order, self.threshold, *search, self._covariance, self.centered
        )
        return centers - lengths // 2 if self.centered else starts, lengths

    def frames_around(self, signal: NDArray, centers: NDArray) -> NDArray:
        shortest, longest = self.sizes
        starts, lengths = self._windows_around(signal, centers)
        order, parts = np.argsort(lengths, kind="stable"), []
        for size in np.unique(lengths).tolist():
            power = self.power(signal, starts[lengths == size], size, longest)
            if self.normalize_c0:  # A stationary signal's power grows with the window's energy.
                power *= np.square(hamming(shortest)).sum() / np.square(hamming(size)).sum()
            parts.append(power)
        return self.cepstra(np.concatenate(parts))[np.argsort(order)]
