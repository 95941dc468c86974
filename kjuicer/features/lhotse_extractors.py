"""Our extractors as Lhotse's, for ``cuts.compute_and_store_features``."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lhotse.features.base import FeatureExtractor, register_extractor
from lhotse.utils import compute_num_frames
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.features.arrays import Array
from kjuicer.features.extractor import Extractor
from kjuicer.features.mel import LEAST_POWER, Fbank, Mfcc
from kjuicer.features.pitch import Pitch
from kjuicer.features.plp import Plp
from kjuicer.features.with_pitch import FbankPitch, MfccPitch, PlpPitch, WithPitch, append_pitch
from kjuicer.io.text import read_options


def _one_channel(samples: Array) -> Array:
    if math.prod(samples.shape) != samples.shape[-1]:
        raise KjuicerError(f"expected one channel of audio, not the shape {tuple(samples.shape)}")
    return samples.reshape(-1)


class Adapter(FeatureExtractor):
    """The Lhotse extractor of a kind of ours sets `name` and `config_type`."""

    name: str
    config_type: type[Extractor]

    def __init__(self, config: str | Path | Extractor | None = None, **options: Any) -> None:
        """An extractor for Lhotse.

        Args:
            config: a Kaldi conf file.
            **options: the options of such a file, with ``_`` for ``-``. They override it.
        """
        if not isinstance(config, Extractor):
            defaults = self.config_type()
            config = defaults if config is None else read_options(Path(config), defaults)
        super().__init__(dataclasses.replace(config, **options))

    @property
    def frame_shift(self) -> float:
        """Seconds between frames."""
        return self.config.frame_shift / 1000

    def feature_dim(self, sampling_rate: int) -> int:
        """The values in a frame, for audio of this `sampling_rate`."""
        return self.config.dim

    def extract(self, samples: Any, sampling_rate: int) -> NDArray[np.float32]:
        """[frames, dim], from [1, samples] or [samples].

        Lhotse demands one frame a shift, and Kaldi's --snip-edges=true gives about two fewer, so
        the last frame repeats. The others are Kaldi's.

        Args:
            samples: floats between -1 and 1.
            sampling_rate: their rate in Hz.
        """
        signal = _one_channel(np.asarray(samples))
        return self._one_a_shift(self.config(signal, sampling_rate), len(signal), sampling_rate)

    def extract_batch(self, samples: Any, sampling_rate: int, lengths: Any = None) -> Any:
        """The features of a list of signals, or of [batch, samples] with their `lengths`.

        Tensors on another device than the CPU, or that need a gradient, are computed together in
        torch, on their device. The result is stacked if all are of one length, and else a list.

        Args:
            samples, sampling_rate: as for `extract`, for each signal.
            lengths: the samples of each before padding.

        Example::

            features = extractor.extract_batch(waves.cuda(), 16000)  # [batch, frames, dim]
        """
        is_list = isinstance(samples, list)
        rows = samples if is_list or samples.ndim > 1 else [samples]
        if not any(
            torch.is_tensor(r) and (r.requires_grad or r.device.type != "cpu") for r in rows
        ):
            return super().extract_batch(samples, sampling_rate, lengths)  # The core is faster.
        signals = [_one_channel(torch.as_tensor(row)) for row in rows]
        if lengths is not None:
            signals = [row[: int(length)] for row, length in zip(signals, lengths, strict=True)]
        pairs = zip(self.config.batch(signals, sampling_rate), signals, strict=True)
        results = [self._one_a_shift(matrix, len(row), sampling_rate) for matrix, row in pairs]
        if len(results) == 1:  # As Lhotse has it.
            return results if is_list else results[0]
        return torch.stack(results) if len(set(map(len, results))) == 1 else results

    def _one_a_shift(self, features: Array, samples: int, rate: int) -> Array:
        count = compute_num_frames(samples / rate, self.frame_shift, rate)
        return features[np.minimum(np.arange(count), len(features) - 1)]

    def to_dict(self) -> dict[str, Any]:
        """The options, in the form that Lhotse's manifests store."""
        return dataclasses.asdict(self.config) | {"feature_type": self.name}


@register_extractor
class MfccExtractor(Adapter):
    """Kaldi's MFCC, with the options and defaults of compute-mfcc-feats.

    Example::

        features = cut.compute_features(kjuicer.MfccExtractor("conf/mfcc.conf"))
    """

    name = "kjuicer-mfcc"
    config_type = Mfcc


@register_extractor
class FbankExtractor(Adapter):
    """Kaldi's mel filterbanks, with the options and defaults of compute-fbank-feats.

    Example::

        features = cut.compute_features(kjuicer.FbankExtractor(num_mel_bins=80))
    """

    name = "kjuicer-fbank"
    config_type = Fbank

    # Lhotse mixes the stored features of cuts with these. They hold for log powers, the default.
    @staticmethod
    def mix(features_a: NDArray, features_b: NDArray, energy_scaling_factor_b: float) -> NDArray:
        """The power of `features_a` plus `energy_scaling_factor_b` times that of `features_b`."""
        power = np.exp(features_a) + energy_scaling_factor_b * np.exp(features_b)
        return np.log(np.maximum(power, LEAST_POWER))

    @staticmethod
    def compute_energy(features: NDArray) -> float:
        """The total power of the `features`."""
        return float(np.exp(features, dtype=float).sum())

    @staticmethod
    def scale(features: NDArray, energy_scaling_factor: float) -> NDArray:
        """The `features` of the same audio with `energy_scaling_factor` times the power."""
        return features + math.log(energy_scaling_factor)


@register_extractor
class PlpExtractor(Adapter):
    """Kaldi's PLP, with the options and defaults of compute-plp-feats.

    Example::

        features = cut.compute_features(kjuicer.PlpExtractor())
    """

    name = "kjuicer-plp"
    config_type = Plp


@register_extractor
class PitchExtractor(Adapter):
    """Kaldi's pitch, with the options and defaults of compute-and-process-kaldi-pitch-feats.

    Example::

        features = cut.compute_features(kjuicer.PitchExtractor())
    """

    name = "kjuicer-pitch"
    config_type = Pitch


class _PitchAdapter(Adapter):
    config_type: type[WithPitch]

    def __init__(
        self,
        config: str | Path | Extractor | None = None,
        pitch_config: str | Path | None = None,
        **options: Any,
    ) -> None:
        """An extractor for Lhotse.

        Args:
            config, pitch_config: the two conf files of Kaldi's script, such as conf/mfcc.conf and
                conf/pitch.conf.
            **options: the options of those files, with ``_`` for ``-``. They override them.
        """
        if pitch_config is not None:
            both = type(self)(config).config
            config = append_pitch(both.base, Path(pitch_config))
        super().__init__(config, **options)


@register_extractor
class MfccPitchExtractor(_PitchAdapter):
    """MFCC with pitch appended, as from steps/make_mfcc_pitch.sh.

    Example::

        features = cut.compute_features(kjuicer.MfccPitchExtractor())
    """

    name = "kjuicer-mfcc-pitch"
    config_type = MfccPitch


@register_extractor
class FbankPitchExtractor(_PitchAdapter):
    """Mel filterbanks with pitch appended, as from steps/make_fbank_pitch.sh.

    Example::

        features = cut.compute_features(kjuicer.FbankPitchExtractor())
    """

    name = "kjuicer-fbank-pitch"
    config_type = FbankPitch


@register_extractor
class PlpPitchExtractor(_PitchAdapter):
    """PLP with pitch appended, as from steps/make_plp_pitch.sh.

    Example::

        features = cut.compute_features(kjuicer.PlpPitchExtractor())
    """

    name = "kjuicer-plp-pitch"
    config_type = PlpPitch
