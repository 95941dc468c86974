"""Kaldi's form of Hermansky's "Perceptual Linear Predictive (PLP) Analysis of Speech"."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.features.arrays import Array, floored_log, like, row_products, side_by_side
from kjuicer.features.mel import KEPT_TABLES, MelExtractor, hertz, lifter_gains
from kjuicer.options import option

_LEAST_WEIGHTED_POWER = 1e-20  # Gives silence a flat spectrum. Kaldi would make NaN of it.
_LEAST_SHRINKAGE = 1e-5  # Of the prediction error in one order, for a constant signal.


@dataclass(frozen=True, kw_only=True)
class Plp(MelExtractor):
    """The cepstra of an all-pole model of the mel spectrum, weighted and compressed as by ear."""

    kind: ClassVar[str] = "plp"

    lpc_order: int = option(12, "The order of linear prediction.", minimum=1, maximum=200)
    num_ceps: int = option(13, "Number of cepstra, with C0.", minimum=1)
    use_energy: bool = option(True, "Use the energy in place of C0.")
    compress_factor: float = option(0.33333, "The exponent for loudness.", above=0, maximum=1)
    cepstral_lifter: int = option(22, "Scales the cepstra. 0 turns it off.")
    cepstral_scale: float = option(1.0, "A factor on all cepstra.", minimum=-1e6, maximum=1e6)
    htk_compat: bool = option(False, "Put the energy or C0 last.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.lpc_order + 1:
            raise KjuicerError(f"--num-ceps must be at most --lpc-order + 1, {self.lpc_order + 1}")

    @property
    def dim(self) -> int:
        return self.num_ceps

    def from_filters(self, outputs: Array, energy: Array) -> Array:
        equal_loudness, inverse_dft, gains = _tables(self)
        weighted = (outputs * like(outputs, equal_loudness)).clip(_LEAST_WEIGHTED_POWER, None)
        correlations = row_products(weighted**self.compress_factor, inverse_dft)
        predictor, error = _durbin(list(correlations.T))
        columns = [floored_log(error, 1.0), *_cepstra(predictor[: self.num_ceps - 1])]
        cepstra = side_by_side(columns) * like(outputs, gains)
        first = self.log_energy(energy) if self.use_energy else cepstra[:, 0]
        return self.with_first(first, cepstra[:, 1:])


@lru_cache(KEPT_TABLES)
def _tables(options: Plp) -> tuple[NDArray, ...]:
    """Each filter's weight; [filters, lags] from a spectrum to its autocorrelation; the lifter."""
    squares = hertz(options.filter_edges()[1:-1]) ** 2
    equal_loudness = (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)
    # The spectrum's two ends repeat the outermost filters, and count half as much as the others.
    steps, lags = options.num_mel_bins + 1, np.arange(options.lpc_order + 1)
    cosines = np.cos(np.pi / steps * np.outer(np.arange(steps + 1), lags)) / steps
    cosines[[1, -2]] += cosines[[0, -1]] / 2
    gains = lifter_gains(options.num_ceps, options.cepstral_lifter) * options.cepstral_scale
    return tuple(table.astype(np.float32) for table in (equal_loudness, cosines[1:-1], gains))


def _durbin(correlations: list[Array]) -> tuple[list[Array], Array]:
    """The coefficients a of the model 1 / (1 + a[0] / z + a[1] / z^2 + ...), and its error.

    Each item of a list is a column, with a value for each frame.
    """
    predictor: list[Array] = []
    error = correlations[0]
    for order in range(1, len(correlations)):
        predicted = sum(a * correlations[order - 1 - i] for i, a in enumerate(predictor))
        reflection = (correlations[order] + predicted) / error
        error = error * (1 - reflection * reflection).clip(_LEAST_SHRINKAGE, None)
        pairs = zip(predictor, reversed(predictor), strict=True)
        predictor = [*(a - reflection * b for a, b in pairs), -reflection]
    return predictor, error


def _cepstra(predictor: list[Array]) -> list[Array]:
    """The model's cepstra from C1 on."""
    weighted: list[Array] = []  # Each cepstrum times its order.
    for order, coefficient in enumerate(predictor, 1):
        earlier = sum(a * c for a, c in zip(predictor, reversed(weighted), strict=False))
        weighted.append(-order * coefficient - earlier)
    return [value / order for order, value in enumerate(weighted, 1)]
