"""The lines of wav.scp that call sph2pipe, where that program of Kaldi's tools/ was never built."""

import io
import re
import shutil
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from kjuicer.data.audio_decoding import content_blocks
from kjuicer.errors import KjuicerError

_PLAIN = r"[^\s|;&<>$`'\"\\*?~]"  # A character that means nothing to the shell.
_COMMAND = re.compile(
    rf"(?P<program>(?:{_PLAIN}*/)?sph2pipe)"
    r"(?:\s+(?:-f\s+(?P<wav>wav|rif)|-p|-c\s+(?P<channel>[12])))+"
    rf"\s+(?P<file>{_PLAIN}+)\s*\|"
)
_FULL_SCALE = 32768


def wav_bytes(samples: NDArray[np.float32], rate: int) -> bytes:
    """A WAV file of 16 bits. `samples` is [frames] or [frames, channels]."""
    whole = np.clip(np.round(samples * _FULL_SCALE), -_FULL_SCALE, _FULL_SCALE - 1)
    buffer = io.BytesIO()
    soundfile.write(buffer, whole.astype(np.int16), rate, format="WAV")
    return buffer.getvalue()


def in_place_of_sph2pipe(source: object) -> bytes | None:
    """What a plain call of a missing sph2pipe would write. None for any other source."""
    call = _COMMAND.fullmatch(source.strip()) if isinstance(source, str) else None
    if not (call and call["wav"]) or shutil.which(call["program"]):
        return None
    if not Path(call["file"]).is_file():
        raise KjuicerError(f"{call['file']}: no such file")
    blocks = list(content_blocks(Path(call["file"])))
    if not blocks:
        raise KjuicerError(f"{call['file']}: it has no samples")
    samples = np.concatenate([block.samples for block in blocks])
    if call["channel"] and samples.shape[1] > 1:
        samples = samples[:, int(call["channel"]) - 1]
    return wav_bytes(samples, blocks[0].rate)
