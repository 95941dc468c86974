"""The forms in which a Python caller may give audio."""

import os
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kjuicer.data.audio import Audio, AudioReader, audio_blocks
from kjuicer.data.audio_files import utterance_name
from kjuicer.data.channels import Channel, Levels, checked_channel, chosen
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.extractor import FULL_SCALE
from kjuicer.io.streams import Source

_RATES = range(100, 1_000_001)
_MOST_CHANNELS = 64


class Recording(NamedTuple):
    """Samples in memory, or a file that has not been read yet."""

    name: str
    source: Audio | Source
    channel: Channel = None
    track: int | None = None
    levels: Levels | None = None  # It is shown all the channels, as the file is read.

    def audio(self) -> Audio:
        if isinstance(self.source, Audio):
            return self.source
        if self.track is None and self.levels is None:
            return AudioReader().read(self.source, channel=self.channel)
        blocks = list(audio_blocks(self.source, self.channel, self.track, self.levels))
        if not blocks:
            raise UtteranceError("the audio is empty")
        return Audio(np.concatenate([block.samples for block in blocks]), blocks[0].rate)


def recording_of(
    audio: Any, own_rate: int, channel: Any = None, track: int | None = None
) -> Recording:
    """`audio` is a file, (samples, rate), samples at `own_rate`, or Lhotse's cut or recording."""
    channel = checked_channel(channel)
    if isinstance(audio, str | os.PathLike):
        path = Path(audio)
        return Recording(
            utterance_name(path.stem), "-" if str(path) == "-" else path, channel, track
        )
    if track is not None:
        raise KjuicerError("track is for the file of a video")
    name, rate = "audio", own_rate
    if hasattr(audio, "load_audio"):
        if not getattr(audio, "has_recording", True):
            raise KjuicerError(f"the cut {audio.id} has no audio; use recognize_corpus")
        name, audio, rate = audio.id, audio.load_audio(), audio.sampling_rate
    elif isinstance(audio, tuple | list) and len(audio) == 2 and np.ndim(audio[1]) == 0:
        audio, rate = audio
    samples = _as_array(audio)
    if samples.ndim == 2 and 0 < min(samples.shape) <= _MOST_CHANNELS:
        samples = chosen(samples.T if samples.shape[0] < samples.shape[1] else samples, channel)
    elif samples.ndim == 1:
        samples = chosen(samples[:, None], channel)
    return Recording(name, Audio(checked_audio(samples, rate), int(rate)))


def checked_rate(rate: int) -> int:
    if not (isinstance(rate, Integral) and int(rate) in _RATES):
        raise KjuicerError(f"the rate must be a whole number of Hz, such as 16000, not {rate!r}")
    return int(rate)


def checked_audio(samples: ArrayLike, rate: int) -> NDArray[np.float32]:
    """One channel of floats between -1 and 1, or of 16-bit integers, as the former."""
    checked_rate(rate)
    audio = _as_array(samples)
    if audio.ndim != 1 or not (audio.dtype.kind == "f" or audio.dtype == np.int16):
        raise KjuicerError(
            "expected one channel of floats or 16-bit integers, "
            f"not {audio.dtype} of the shape {list(audio.shape)}"
        )
    if not np.isfinite(audio).all():
        raise KjuicerError("the audio has NaN or infinity")
    return audio.astype(np.float32) / (np.float32(1) if audio.dtype.kind == "f" else FULL_SCALE)


def _as_array(samples: Any) -> NDArray:
    if hasattr(samples, "detach"):
        samples = samples.detach().cpu()
        samples = samples.float() if samples.is_floating_point() else samples
    return np.asarray(samples)
