"""Reading audio from files and pipes: spans of it, or all of it in blocks."""

import io
import os
import struct
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.audio_decoding import (
    Content,
    SoundFile,
    content_blocks,
    decoded,
    open_directly,
    stream_blocks,
)
from kjuicer.data.audio_headers import BYTE_ORDERS, HUGE_SIZE
from kjuicer.data.audio_programs import has_ffmpeg
from kjuicer.data.channels import Channel, Levels, chosen
from kjuicer.data.sphere_pipes import in_place_of_sph2pipe
from kjuicer.data.wav_stream import Block
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.pipes import REFUSE_PIPES
from kjuicer.io.streams import Source, describe, open_input, read_exactly
from kjuicer.io.text import existing_form
from kjuicer.log import logger

T = TypeVar("T")

MAX_OVERSHOOT = 0.5  # Seconds that a segment may run past its recording, as in Kaldi.
_RATES = range(100, 1_000_001)


@dataclass(frozen=True, eq=False)
class Audio:
    """One channel. The samples are float32, between -1 and 1."""

    samples: NDArray[np.float32]
    rate: int

    @property
    def duration(self) -> float:
        return len(self.samples) / self.rate


@dataclass(frozen=True)
class AudioInfo:
    rate: int
    num_samples: int
    num_channels: int


def is_pipe(source: Source) -> bool:
    return isinstance(source, str) and source.rstrip().endswith("|")


def pipes_are_off() -> bool:
    return os.environ.get(REFUSE_PIPES, "0") not in ("", "0")


def read_wav_bytes(stream: io.BufferedReader) -> bytes:
    """One recording from an archive. If its size is not given, all that is left of the stream."""
    head = stream.read(6)
    if head[:5] == b"AUDIO" and head[5:]:  # kaldiio's: how many bytes the size takes, and the size.
        size = int.from_bytes(read_exactly(stream, head[5]), "little")
        return bytes(read_exactly(stream, size))
    head += stream.read(2)
    if not head.strip(b"\0"):  # No format starts so, and a device may never end.
        return head
    order = BYTE_ORDERS.get(head[:4]) if len(head) == 8 else None
    size = struct.unpack(order + "I", head[4:])[0] if order else 0
    return head + (read_exactly(stream, size) if 36 < size < HUGE_SIZE else stream.read())


def sample_span(start: float, end: float | None, rate: int, num_samples: int) -> tuple[int, int]:
    """The first sample of a segment and one past its last."""
    duration = num_samples / rate
    if start > duration or (end or 0) > duration + MAX_OVERSHOOT:
        raise UtteranceError(
            f"the segment from {start:g} to {end or duration:g} s is outside its recording, "
            f"which lasts {duration:g} s"
        )
    last = num_samples if end is None else min(int(end * rate + 0.5), num_samples)
    return min(int(start * rate + 0.5), last), last


def _regular_file(source: Source) -> Path | None:
    if source == "-" or is_pipe(source):
        return None
    return Path(name) if os.path.isfile(name := existing_form(str(source))) else None


def _is_in_archive(source: Source) -> bool:
    return isinstance(source, str) and not is_pipe(source) and source.rpartition(":")[2].isdecimal()


def _without_sph2pipe(source: Source) -> bytes | None:
    return None if pipes_are_off() else in_place_of_sph2pipe(source)


def _bytes_of(source: Source) -> bytes:
    with open_input(source) as stream:
        is_silent = not stream.peek(8)[:8].strip(b"\0")  # A device of zeros never ends.
        return read_wav_bytes(stream) if _is_in_archive(source) or is_silent else stream.read()


def _refuse_pipe_if_off(source: Source | bytes) -> None:
    """The refusal stops the job, not one utterance."""
    if isinstance(source, str) and is_pipe(source) and pipes_are_off():
        with open_input(source):
            pass


@contextmanager
def _naming_faults(source: Source | bytes) -> Iterator[None]:
    _refuse_pipe_if_off(source)
    name = "the audio" if isinstance(source, bytes) else describe(source)
    try:
        yield
    except (RuntimeError, OSError, KjuicerError) as error:
        cause = getattr(error, "error_string", None) or getattr(error, "strerror", None) or error
        if str(cause).startswith((f"{name}:", "the command", "the segment")):
            raise UtteranceError(str(cause)) from None
        raise UtteranceError(f"{name}: cannot read the audio: {cause}") from None


def _checked_rate(rate: int) -> int:
    if rate not in _RATES:
        raise KjuicerError(f"a rate of {rate} Hz; it is damaged")
    return rate


def _one_channel(blocks: Iterable[Block], channel: Channel) -> Iterator[Audio]:
    for number, (samples, rate) in enumerate(blocks):
        count = samples.shape[1]
        if number == 0 and channel is None and count > 1:
            logger.warning("the audio has %d channels; using the first", count)
        one = chosen(samples, channel)
        if not np.isfinite(one).all():
            raise KjuicerError("it has samples that are NaN or infinite")
        yield Audio(one, _checked_rate(rate))


def audio_blocks(
    source: Source, channel: Channel = None, track: int | None = None, levels: Levels | None = None
) -> Iterator[Audio]:
    """Read audio of any length in blocks, none of them empty, with memory for only one.

    From a pipe, a block is whatever has arrived. A fault raises `UtteranceError`. Closing the
    iterator ends any program that it started.

    Args:
        source: a file, an entry of wav.scp such as ``"arecord -r 16000 -f S16_LE |"``, or "-".
        channel: counted from 0, or "mix". By default the first, with a warning if there are more.
        track: the sound track of a video, counted from 0.
        levels: it is shown all the channels.

    Example:
        seconds = sum(block.duration for block in audio_blocks("lecture.mp3"))
    """
    with _naming_faults(source):
        blocks = levels.passing(_blocks(source, track)) if levels else _blocks(source, track)
        yield from (x for x in _one_channel(blocks, channel) if len(x.samples))


def all_channels(source: Source, track: int | None = None) -> Generator[Block, None, None]:
    """As `audio_blocks`, but [samples, channels]."""
    with _naming_faults(source):
        yield from (block for block in _blocks(source, track) if len(block.samples))


def _blocks(source: Source, track: int | None) -> Iterator[Block]:
    if content := _regular_file(source) or _without_sph2pipe(source):
        yield from content_blocks(content, track)
        return
    with open_input(source) as stream:
        if _is_in_archive(source):
            yield from content_blocks(read_wav_bytes(stream))
        else:
            yield from stream_blocks(stream, track)


class _Samples(NamedTuple):
    """Decoded audio: float32, with the channels interleaved."""

    data: bytes
    rate: int
    channels: int

    @classmethod
    def of(cls, content: Content) -> "_Samples":
        data, rate, channels = io.BytesIO(), 0, 0
        for samples, rate in decoded(content):  # noqa: B007
            data.write(samples.tobytes())
            channels = samples.shape[1]
        return cls(data.getvalue(), rate, channels)

    def open(self) -> SoundFile:
        layout = {"samplerate": self.rate, "channels": self.channels}
        return SoundFile.of(self.data, format="RAW", subtype="FLOAT", **layout)


class AudioReader:
    """Reads spans of recordings.

    A source is a path or an entry of wav.scp. A fault raises `UtteranceError`. Each thread keeps
    the last recording that came from a pipe or from ffmpeg, for its other segments.
    """

    def __init__(self) -> None:
        self._last = threading.local()

    def _content(self, source: Source | bytes) -> Content | _Samples:
        if getattr(self._last, "source", None) == source:
            return self._last.content
        if isinstance(source, bytes):
            return source
        if file := _regular_file(source):
            return file
        data = _without_sph2pipe(source) or _bytes_of(source)
        self._last.source, self._last.content = source, data
        return data

    def _use(self, source: Source | bytes, action: Callable[[SoundFile], T]) -> T:
        with _naming_faults(source):
            content = self._content(source)
            if not isinstance(content, _Samples):
                if file := open_directly(content):
                    try:
                        with file:
                            return action(file)
                    except RuntimeError:  # It is damaged part of the way.
                        if not has_ffmpeg():
                            raise
                content = _Samples.of(content)
                self._last.source, self._last.content = source, content
            with content.open() as file:
                return action(file)

    def info(self, source: Source | bytes) -> AudioInfo:
        def measure(file: SoundFile) -> AudioInfo:
            blocks = file.blocks_between(0, file.frames)
            frames = file.frames if file.has_length else sum(len(x.samples) for x in blocks)
            return AudioInfo(_checked_rate(file.samplerate), frames, file.channels)

        return self._use(source, measure)

    def rate(self, source: Source) -> int:
        """Unlike `info`, it decodes no more of a file than its start."""
        if not (file := _regular_file(source)):
            return self.info(source).rate
        with _naming_faults(source), closing(content_blocks(file)) as blocks:
            return _checked_rate(next(blocks).rate)

    def read(
        self,
        source: Source | bytes,
        start: float = 0,
        end: float | None = None,
        channel: Channel = None,
    ) -> Audio:
        """Read from `start` to `end` seconds. With no `channel`, the first, as in Kaldi."""

        def read_span(file: SoundFile) -> Audio:
            rate = _checked_rate(file.samplerate)
            blocks = file.blocks_between(*sample_span(start, end, rate, file.frames))
            return Audio(np.concatenate([x.samples for x in _one_channel(blocks, channel)]), rate)

        return self._use(source, read_span)
