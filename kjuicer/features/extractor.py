"""From audio to features: what every kind of extractor offers."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import UtteranceError
from kjuicer.features.resample import resample
from kjuicer.options import Options, flag, option, spell

FULL_SCALE = np.float32(32768)  # Kaldi's samples have the range of 16-bit integers.


@dataclass(frozen=True, kw_only=True)
class Extractor(Options):
    """The fields are the options of a conf file.

    A new kind sets `kind`, defines `compute`, and joins the list in kinds.py.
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

    def compute(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """[frames, dim], from samples at `sample_frequency` in the range of 16-bit integers."""
        raise NotImplementedError

    def __call__(self, samples: NDArray, rate: int) -> NDArray[np.float32]:
        """[frames, dim], from one channel of samples between -1 and 1."""
        if remedy := self.rate_remedy(rate):
            raise UtteranceError(f"the audio is at {rate} Hz, {remedy}")
        signal = resample(np.asarray(samples, np.float32), rate, round(self.sample_frequency))
        features = self.compute(signal * FULL_SCALE)
        if len(features) == 0:
            raise UtteranceError(f"the audio lasts {len(samples) / rate:g} s, less than a frame")
        return features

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
