"""Our extractors as Lhotse's, for ``cuts.compute_and_store_features``."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from lhotse.features.base import FeatureExtractor, register_extractor
from lhotse.utils import compute_num_frames
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.features.extractor import Extractor
from kjuicer.features.mel import Fbank, Mfcc
from kjuicer.io.text import read_options


class _Adapter(FeatureExtractor):
    name: str
    config_type: type[Extractor]

    def __init__(self, config: str | Path | Extractor | None = None, **options: Any) -> None:
        """`config` is a Kaldi conf file. Keywords, such as ``num_mel_bins=40``, override it."""
        if not isinstance(config, Extractor):
            defaults = self.config_type()
            config = defaults if config is None else read_options(Path(config), defaults)
        super().__init__(dataclasses.replace(config, **options))

    @property
    def frame_shift(self) -> float:
        return self.config.frame_shift / 1000

    def feature_dim(self, sampling_rate: int) -> int:
        return self.extract(np.zeros(2 * sampling_rate), sampling_rate).shape[1]

    def extract(self, samples: Any, sampling_rate: int) -> NDArray[np.float32]:
        """[frames, dim], from [1, samples] or [samples].

        Lhotse demands one frame a shift, and Kaldi's --snip-edges=true gives about two fewer, so
        the last frame repeats. The others are Kaldi's.
        """
        signal = np.asarray(samples)
        if signal.size != signal.shape[-1]:
            raise KjuicerError(f"expected one channel of audio, not the shape {signal.shape}")
        features = self.config(signal.ravel(), sampling_rate)
        count = compute_num_frames(signal.size / sampling_rate, self.frame_shift, sampling_rate)
        return features[np.minimum(np.arange(count), len(features) - 1)]

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self.config) | {"feature_type": self.name}


@register_extractor
class MfccExtractor(_Adapter):
    """Kaldi's MFCC, with the options and defaults of compute-mfcc-feats."""

    name = "kjuicer-mfcc"
    config_type = Mfcc


@register_extractor
class FbankExtractor(_Adapter):
    """Kaldi's mel filterbanks, with the options and defaults of compute-fbank-feats."""

    name = "kjuicer-fbank"
    config_type = Fbank
