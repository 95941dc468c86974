"""From audio to features: what every kind of extractor offers."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.arrays import as_array
from kjuicer.features.resample import Resampler, resample
from kjuicer.features.streams import Blockwise, Stream
from kjuicer.log import logger
from kjuicer.options import Options, flag, option, spell

if TYPE_CHECKING:
    from torch import Tensor

FULL_SCALE = np.float32(32768)  # Kaldi's samples have the range of 16-bit integers.

# For the stream of a kind that has none of its own.
_BLOCK_FRAMES = 25
_MARGIN_MILLISECONDS = 150


@dataclass(frozen=True, kw_only=True)
class Extractor(Options):
    """The fields are the options of a conf file.

    A new kind sets `kind`, defines `compute`, and joins the list in kinds.py. If each frame
    depends only on a window of samples, it is better made a `FramedExtractor`.
    """

    kind: ClassVar[str]

    sample_frequency: float = option(16000.0, "The audio's rate in Hz.", minimum=100, maximum=1e6)
    frame_shift: float = option(10.0, "Milliseconds between frames.", above=0, maximum=10_000)
    allow_downsample: bool = option(False, "Resample audio of a higher rate.")
    allow_upsample: bool = option(False, "Resample audio of a lower rate.")

    @property
    def parameter_kind(self) -> str | None:
        """HTK's name for these features, such as MFCC_E_D_A, if they are HTK's."""
        return None

    @property
    def first_center(self) -> float | None:
        """The time of the middle of the first frame's window, in seconds, if that is known."""
        return None

    def compute(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """[frames, dim], from samples at `sample_frequency` in the range of 16-bit integers."""
        raise NotImplementedError

    def compute_stream(self) -> Stream:
        """`compute` as a stream.

        This default calls it on overlapping blocks. That equals one call if frames are a whole
        number of samples apart, and each depends on no more than 150 ms on either side.
        """
        shift = max(1, int(self.sample_frequency * self.frame_shift / 1000 + 1e-6))
        margin = math.ceil(_MARGIN_MILLISECONDS / self.frame_shift)
        empty = np.zeros((0, self.dim), np.float32)
        return Blockwise(self.compute, (shift, 1), margin, _BLOCK_FRAMES, empty)

    @property
    def dim(self) -> int:
        """The values in a frame."""
        return self.compute(np.ones(2 * round(self.sample_frequency), np.float32)).shape[1]

    def __call__(self, samples: NDArray, rate: int) -> NDArray[np.float32]:
        """[frames, dim], from one channel of samples between -1 and 1."""
        self.check_rate(rate)
        signal = resample(np.asarray(samples, np.float32), rate, round(self.sample_frequency))
        features = self.compute(signal * FULL_SCALE)
        if len(features) == 0:
            raise too_short(len(samples), rate)
        return features

    def stream(self, rate: int) -> "FeatureStream":
        """The features of audio at `rate` that comes in pieces.

        Example::

            stream = extractor.stream(16000)
            frames = [stream.accept(piece) for piece in pieces] + [stream.finish()]
        """
        self.check_rate(rate)
        own = round(self.sample_frequency)
        return FeatureStream(None if rate == own else Resampler(rate, own), self.compute_stream())

    def batch(self, signals: Sequence["Tensor"], rate: int) -> list["Tensor"]:
        """The features of each tensor of samples between -1 and 1, on the same device.

        This default computes them on the CPU, with no gradient.
        """
        import torch

        features = (self(as_array(signal), rate) for signal in signals)
        return [torch.from_numpy(matrix).to(signals[0].device) for matrix in features]

    def check_rate(self, rate: int) -> None:
        if remedy := self.rate_remedy(rate):
            raise UtteranceError(f"the audio is at {rate} Hz, {remedy}")
        if rate < round(self.sample_frequency):
            _warn_of_upsampling(rate, self.sample_frequency)

    def rate_remedy(self, rate: int) -> str | None:
        """What to tell the user about audio at `rate`, if it cannot be used."""
        higher = rate > self.sample_frequency
        allowed = self.allow_downsample if higher else self.allow_upsample
        if allowed or rate == round(self.sample_frequency):
            return None
        return (
            f"but the features are for {self.sample_frequency:g} Hz; in their conf file, change "
            f"--sample-frequency or add --allow-{'down' if higher else 'up'}sample=true"
        )

    def settings(self) -> list[str]:
        """The lines of a conf file: the rate, and each option that is not at its default."""
        return [
            f"{flag(field.name)}={spell(value).removesuffix('.0')}"
            for field in dataclasses.fields(self)
            if (value := getattr(self, field.name)) != field.default
            or field.name == "sample_frequency"
        ]

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Extractor":
        """Lhotse calls this when it reads an extractor's YAML."""
        return cls(**fields)

    def packed(self) -> str:
        """The kind and the settings, on one line."""
        return " ".join([self.kind, *self.settings()])


@cache  # So that it warns once.
def _warn_of_upsampling(rate: int, wanted: float) -> None:
    logger.warning(
        "The audio is at %d Hz, but the features are for %g Hz; it lacks the upper band, "
        "so expect more errors",
        *(rate, wanted),
    )


def too_short(samples: int, rate: int) -> UtteranceError:
    return UtteranceError(f"the audio lasts {samples / rate:g} s, less than a frame")


class FeatureStream:
    """The features of one stretch of audio. The sizes of its pieces change nothing."""

    def __init__(self, resampler: Resampler | None, frames: Stream) -> None:
        self._resampler, self._frames = resampler, frames
        self._is_finished = False

    def accept(self, samples: NDArray) -> NDArray[np.float32]:
        """[frames, dim]: those that any number of further samples, between -1 and 1, complete."""
        self._check_open()
        signal = np.asarray(samples, np.float32)
        if signal.ndim != 1:
            raise KjuicerError(f"expected one channel of audio, not the shape {signal.shape}")
        if self._resampler is not None:
            signal = self._resampler.accept(signal)
        return self._frames.accept(signal * FULL_SCALE)

    def finish(self) -> NDArray[np.float32]:
        """[frames, dim]: those that waited for the end. Audio shorter than a frame gives none."""
        self._check_open()
        self._is_finished = True
        if self._resampler is None:
            return self._frames.finish()
        last = self._frames.accept(self._resampler.finish() * FULL_SCALE)
        return np.concatenate([last, self._frames.finish()])

    def _check_open(self) -> None:
        if self._is_finished:
            raise KjuicerError("the stream is finished; open a new one for more audio")
