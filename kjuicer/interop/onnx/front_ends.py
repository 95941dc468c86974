"""From samples to the inputs of a network, for each family of ONNX models."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import FULL_SCALE
from kjuicer.features.mel import Fbank

RATE = 16000
# From samples between -1 and 1 to a value for each input, by name.
FrontEnd = Callable[[NDArray[np.float32]], Mapping[str, NDArray]]

_NEMO = ("EncDecCTCModel", "EncDecCTCModelBPE", "EncDecHybridRNNTCTCBPEModel")
_SAMPLE_SCALES = {"zipformer2_ctc": 1.0, "wenet_ctc": float(FULL_SCALE)}
_USUAL_BINS, _MOST_BINS = 80, 256
_WINDOW, _HOP, _FFT = 400, 160, 512


def filterbank_front_end(metadata: Mapping[str, str], inputs: Sequence[Any]) -> FrontEnd:
    """By the metadata that sherpa-onnx's exports have. NeMo's own have none."""
    kind, names = metadata.get("model_type", ""), [own.name for own in inputs]
    is_nemo = kind in _NEMO or (not kind and names[:1] == ["audio_signal"])
    is_known = (is_nemo or kind in _SAMPLE_SCALES) and metadata.get("is_giga_am", "0") == "0"
    if not is_known or len(inputs) not in (1, 2) or len(inputs[0].shape) != 3:
        raise KjuicerError(
            f"its model_type is {kind!r} and it takes {', '.join(names[:4])}, so its features are "
            "not known. Use a non-streaming CTC model of NeMo, icefall or WeNet, or Hugging Face's "
            "export with its JSON files; or run it yourself, and use kjuicer.CtcDecoder"
        )
    bins = inputs[0].shape[1 if is_nemo else 2]
    bins = bins if isinstance(bins, int) and 0 < bins <= _MOST_BINS else _USUAL_BINS
    if is_nemo:
        normalization = metadata.get("normalize_type", "per_feature")
        if normalization not in ("per_feature", "", "NA"):
            raise KjuicerError(
                f"its normalize_type is {normalization!r}; only per_feature is known"
            )
        compute = partial(nemo_features, bins=bins, normalizes=normalization == "per_feature")
    else:
        fbank = Fbank(num_mel_bins=bins, dither=0, snip_edges=False, high_freq=-400)
        compute = partial(_kaldi_features, fbank, _SAMPLE_SCALES[kind])

    def front_end(samples: NDArray[np.float32]) -> dict[str, NDArray]:
        rows = compute(samples)
        values = (rows.T if is_nemo else rows)[None], np.array([len(rows)])
        return dict(zip(names, values, strict=False))

    return front_end


def _kaldi_features(fbank: Fbank, scale: float, samples: NDArray[np.float32]) -> NDArray:
    return fbank.compute(samples * np.float32(scale))


def nemo_features(samples: NDArray[np.float32], bins: int, normalizes: bool) -> NDArray:
    """[frames, bins], as NeMo's AudioToMelSpectrogramPreprocessor makes them by default."""
    emphasized = np.append(samples[:1], samples[1:] - np.float32(0.97) * samples[:-1])
    padded = np.pad(emphasized, _WINDOW // 2)
    frames = np.lib.stride_tricks.sliding_window_view(padded, _WINDOW)[::_HOP][
        : len(samples) // _HOP
    ]
    power = np.abs(np.fft.rfft(frames * np.hanning(_WINDOW), _FFT)) ** 2
    rows = np.log(power @ _slaney_filters(bins) + 2.0**-24)
    return (rows - rows.mean(0)) / (rows.std(0, ddof=1) + 1e-5) if normalizes else rows


@cache
def _slaney_filters(bins: int) -> NDArray[np.float64]:
    """Triangles of equal area, on a scale that is linear up to 1 kHz and then logarithmic."""
    knee, step = 15.0, np.log(6.4) / 27
    mels = np.linspace(0, knee + np.log(RATE / 2 / 1000) / step, bins + 2)
    edges = 1000 * np.where(mels < knee, mels / knee, np.exp(step * (mels - knee)))
    hertz = np.fft.rfftfreq(_FFT, 1 / RATE)
    corners = np.lib.stride_tricks.sliding_window_view(edges, 3)
    return np.array([np.interp(hertz, x, [0, 2 / (x[2] - x[0]), 0]) for x in corners]).T
