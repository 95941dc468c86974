"""Perceptual linear prediction (Hermansky, 1990) from mel filters, in HTK's variant."""

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import UtteranceError

Values = NDArray[np.float64]


def plp_cepstra(energies: Values, centres: Values, order: int, compression: float) -> Values:
    """[frames, order + 1]: the log gain, which serves as C0, and then the cepstra.

    `energies` is [frames, filters], and `centres` has the filters' frequencies in Hz. Weighted
    and compressed as by the ear, and with the first and last repeated at 0 Hz and at Nyquist,
    they are a power spectrum. Its inverse transform is an autocorrelation, to which an all-pole
    filter is fitted.
    """
    loudness = (np.maximum(energies, 1) * _equal_loudness(centres)) ** compression
    correlations = np.fft.irfft(np.pad(loudness, ((0, 0), (1, 1)), mode="edge"))
    predictor, error = _levinson_durbin(correlations[:, : order + 1])
    cepstra = np.empty_like(predictor)
    cepstra[:, 0] = np.log(error)
    for n in range(1, order + 1):
        earlier = (cepstra[:, 1:n] * predictor[:, n - 1 : 0 : -1]) @ np.arange(1, n)
        cepstra[:, n] = -predictor[:, n] - earlier / n
    return cepstra


def _equal_loudness(hertz: Values) -> Values:
    squared = hertz**2
    return (squared / (squared + 400**2)) ** 2 * (squared + 1200**2) / (squared + 3100**2)


def _levinson_durbin(correlations: Values) -> tuple[Values, Values]:
    """Each frame's prediction-error filter, whose first tap is 1, and the error's power."""
    taps, error = np.zeros_like(correlations), correlations[:, 0].copy()
    taps[:, 0] = 1
    for n in range(1, correlations.shape[1]):
        reflection = -(taps[:, :n] * correlations[:, n:0:-1]).sum(axis=1) / error
        taps[:, : n + 1] += reflection[:, None] * taps[:, n::-1]
        error *= 1 - reflection**2
        if not (error > 0).all():
            raise UtteranceError("linear prediction fails; lower LPCORDER or COMPRESSFACT")
    return taps, error
