"""Reading a WAV from start to end as it arrives, whatever length its header claims."""

import io
import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray

from kjuicer.data.audio_headers import BYTE_ORDERS, HUGE_SIZE, MOST_PADDING, metadata_size
from kjuicer.errors import KjuicerError
from kjuicer.log import logger

BLOCK_BYTES = 1 << 18
JOINED_UNLIKE = "it is joined from files of different formats; join them with sox or ffmpeg"
_LONGEST_HEADER = 1 << 24
_EXTENSIBLE = 0xFFFE  # The real encoding then comes later in the chunk.
# By WAV's number for the encoding, and the bytes of a sample.
_SUBTYPES = {(1, 1): "PCM_U8", (1, 2): "PCM_16", (1, 3): "PCM_24", (1, 4): "PCM_32"}
_SUBTYPES |= {(3, 4): "FLOAT", (3, 8): "DOUBLE", (6, 1): "ALAW", (7, 1): "ULAW"}


class Block(NamedTuple):
    """[samples, channels]. A decoder's first block may be empty, to tell the rate."""

    samples: NDArray[np.float32]
    rate: int


class Feed:
    """A stream with a look-ahead of any length. It waits for no more bytes than are asked for."""

    def __init__(self, stream: io.BufferedIOBase) -> None:
        self.stream, self._ahead = stream, b""

    @property
    def has_waiting(self) -> bool:
        return bool(self._ahead)

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size and (more := self.stream.read1(BLOCK_BYTES)):
            self._ahead += more
        return self._ahead[:size]

    def arrived(self, most: float = math.inf) -> bytes:
        """Some bytes, or none at the end."""
        self.peek(1)
        size = int(min(most, len(self._ahead)))
        taken, self._ahead = self._ahead[:size], self._ahead[size:]
        return taken

    def skip(self, size: int) -> None:
        while size > 0 and (taken := self.arrived(size)):
            size -= len(taken)


class WavHeader(NamedTuple):
    order: str
    subtype: str
    channels: int
    rate: int
    frame_bytes: int
    size: int  # Of the header.
    claimed: int  # Bytes of samples.


def wav_header(feed: Feed) -> WavHeader | None:
    """Look at the header that comes next. None if it is no WAV, or is compressed as ADPCM is."""
    head = feed.peek(12)
    if head[:4] not in BYTE_ORDERS or head[8:] != b"WAVE":
        return None
    order, position, layout = BYTE_ORDERS[head[:4]], 12, None
    while position < _LONGEST_HEADER and len(head := feed.peek(position + 8)) == position + 8:
        name, size = struct.unpack_from(order + "4sI", head, position)
        position += 8
        if name == b"data":
            return WavHeader(order, *layout, position, size) if layout else None
        if name == b"fmt ":
            chunk = feed.peek(position + min(size, 26))[position:].ljust(26, b"\0")
            code, channels, rate, _, frame_bytes, real = struct.unpack(order + "HHIIH10xH", chunk)
            width, rest = divmod(frame_bytes, max(channels, 1))
            subtype = _SUBTYPES.get((real if code == _EXTENSIBLE else code, width))
            if subtype and channels and not rest and 0 < rate < 2**31:
                layout = subtype, channels, rate, frame_bytes
        position += size + size % 2
    return None


def _sample_bytes(feed: Feed, header: WavHeader) -> Iterator[bytes]:
    """Up to the end of the stream, or to the header of a WAV that was joined to this one."""
    feed.skip(header.size)
    if header.claimed < HUGE_SIZE:
        left = header.claimed
        while left and (data := feed.arrived(left)):
            left -= len(data)
            yield data
        if left:
            warn_of_truncation(header.claimed - left, header.claimed)
        if header.claimed % 2 and feed.peek(1) == b"\0":
            feed.skip(1)
        while size := metadata_size(feed.peek(12), header.order):
            feed.skip(size)
        if feed.peek(4) in BYTE_ORDERS:
            return
        if header.claimed:
            if len(feed.peek(MOST_PADDING)) < MOST_PADDING:
                return
            logger.warning("the audio goes on past the length in its header; using all of it")
    yield from iter(feed.arrived, b"")


def warn_of_truncation(found: int, claimed: int) -> None:
    logger.warning("the audio has %d of its %d bytes; is it truncated?", found, claimed)


def wav_blocks(feed: Feed, first: WavHeader) -> Iterator[Block]:
    yield Block(np.zeros((0, first.channels), np.float32), first.rate)
    header: WavHeader | None = first
    while header and (header.rate, header.channels) == (first.rate, first.channels):
        layout = {"samplerate": header.rate, "channels": header.channels, "subtype": header.subtype}
        layout |= {"format": "RAW", "endian": "LITTLE" if header.order == "<" else "BIG"}
        partial = b""
        for data in _sample_bytes(feed, header):
            data = partial + data
            whole = len(data) - len(data) % header.frame_bytes
            partial = data[whole:]
            if whole:
                raw = io.BytesIO(data[:whole])
                yield Block(*soundfile.read(raw, dtype="float32", always_2d=True, **layout))
        if feed.peek(4) not in BYTE_ORDERS:
            return
        header = wav_header(feed)
    raise KjuicerError(JOINED_UNLIKE)
