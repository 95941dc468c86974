"""HTK's waveform files, and its way of giving a sampling rate as a period."""

import struct
from pathlib import Path

import numpy as np

TICKS = 1e7  # HTK's unit of time is 100 ns. This many make a second.
_USUAL_RATES = (6000, 11025, 12000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 192000)
_HEADER_SIZE, _SAMPLE_SIZE = 12, 2
_PLAIN, _WITH_CHECKSUM = 0, 0o10000  # The codes of WAVEFORM and WAVEFORM_K.


def rate_of(period: float) -> float:
    """In Hz. A period that is a usual rate's, rounded up or down, stands for that rate."""
    return next((rate for rate in _USUAL_RATES if abs(TICKS / rate - period) < 1), TICKS / period)


def waveform_header(path: Path) -> tuple[str, int, int] | None:
    """The byte order, the number of samples and their period, if this is a waveform file.

    The format has no mark, so the header must account for the file's size.
    """
    with path.open("rb") as stream:
        head = stream.read(_HEADER_SIZE)
    for order in "><" if len(head) == _HEADER_SIZE else ():
        count, period, size, code = struct.unpack(f"{order}iihH", head)
        if size == _SAMPLE_SIZE and code in (_PLAIN, _WITH_CHECKSUM) and 0 < period < TICKS:
            items = count + (code == _WITH_CHECKSUM)
            if count >= 0 and path.stat().st_size == _HEADER_SIZE + items * size:
                return order, count, period
    return None


def waveform_as_wav(path: Path) -> bytes | None:
    """A waveform file of either byte order as a WAV. None for any other file."""
    if (header := waveform_header(path)) is None:
        return None
    order, count, period = header
    data = np.fromfile(path, f"{order}i2", count, offset=_HEADER_SIZE).astype("<i2").tobytes()
    rate = round(rate_of(period))
    mono_pcm = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, rate, rate * _SAMPLE_SIZE, 2, 16)
    chunks = b"WAVE" + mono_pcm + struct.pack("<4sI", b"data", len(data))
    return struct.pack("<4sI", b"RIFF", len(chunks) + len(data)) + chunks + data
