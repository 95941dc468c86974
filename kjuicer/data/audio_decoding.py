"""Choosing how to decode a file or a stream, so that all of its samples come out.

libsndfile is fast and can seek, and reads WAV, FLAC, Ogg, MP3, plain SPHERE and more. It gets the
files whose headers hold up. Other WAVs go to our own reader, and the rest to ffmpeg.
"""

import io
import mmap
import os
import re
import tempfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from kjuicer.data.audio_headers import HUGE_SIZE, MOST_PADDING, header_is_whole, next_flac
from kjuicer.data.audio_programs import SPHERE, decoded_file, decoded_live, has_ffmpeg
from kjuicer.data.wav_stream import (
    JOINED_UNLIKE,
    Block,
    Feed,
    warn_of_truncation,
    wav_blocks,
    wav_header,
)
from kjuicer.errors import KjuicerError
from kjuicer.lazy import resolve
from kjuicer.log import logger

Content = Path | bytes  # A regular file, or all of a pipe's output.

# Of HTK's waveform files, libsndfile knows one byte order, and takes 44.1 kHz for 44,247 Hz.
_HTK_AS_WAV = "interop.htk.waveform:waveform_as_wav"
_BLOCK_VALUES = 1 << 17
_LOSSY = ("OPUS", "VORBIS", "MPEG")
_LOSSY_START = re.compile(rb"OggS|ID3|\xff[\xe0-\xff]")
_SAMPLE_BYTES = {"PCM_S8": 1, "PCM_U8": 1, "ULAW": 1, "ALAW": 1, "PCM_16": 2, "PCM_24": 3}
_SAMPLE_BYTES |= {"PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_CUT_SHORT = re.compile(r"^data : ([0-9]+) \(should be ([0-9]+)\)", re.MULTILINE)
_LENGTH_TOLERANCE = 0.05  # Seconds.


class ReadShort(RuntimeError):
    """libsndfile gave up before the end, where ffmpeg may go on."""


class _Memory(io.BytesIO):
    def seek(self, offset: int, whence: int = 0) -> int:
        """A damaged header may point anywhere, and libsndfile's callback must not raise."""
        try:
            return super().seek(offset, whence)
        except (ValueError, OverflowError):
            return self.tell()


class SoundFile(soundfile.SoundFile):
    @classmethod
    def of(cls, content: Content, **layout: object) -> "SoundFile":
        return cls(
            _Memory(content) if isinstance(content, bytes) else os.fsencode(content), **layout
        )

    def seekable(self) -> bool:
        """Else soundfile seeks after each read, which fails in a FLAC of unknown length."""
        return False

    @property
    def has_length(self) -> bool:
        return self.frames < 2**40

    def blocks_between(self, first: int, last: int) -> Iterator[Block]:
        """In blocks, so that memory follows the data and not what the header claims."""
        yield Block(np.zeros((0, self.channels), np.float32), self.samplerate)
        if last == self.frames and (sizes := _CUT_SHORT.search(self.extra_info)):
            claimed, found = map(int, sizes.groups())
            if found < claimed < HUGE_SIZE:
                warn_of_truncation(found, claimed)
        position = self.seek(first) if first and self.has_length and super().seekable() else 0
        while position < last:
            count = min(last - position, _BLOCK_VALUES // self.channels)
            if len(samples := self.read(count, "float32", always_2d=True)) == 0:
                break
            wanted = samples[max(first - position, 0) :]
            position += len(samples)
            yield Block(
                _rounded(wanted) if self.subtype.startswith(_LOSSY) else wanted, self.samplerate
            )
        if self.has_length and last - position > _LENGTH_TOLERANCE * self.samplerate:
            if has_ffmpeg():
                raise ReadShort(f"it ends after {position} of {self.frames} samples")
            logger.warning("the audio ends after %d of its %d samples", position, self.frames)


def _rounded(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    """As lossy decoders write it for Kaldi. Left in, noise far below one bit fills each silence."""
    return np.rint(np.clip(samples, -1, 1) * np.float32(32767)) / np.float32(32768)


def _rounded_if_lossy(blocks: Iterable[Block], head: bytes) -> Iterator[Block]:
    for block in blocks:
        yield Block(_rounded(block.samples), block.rate) if _LOSSY_START.match(head) else block


@lru_cache(maxsize=256)
def _file_is_whole(path: Path, _identity: tuple[int, int, int]) -> bool | None:
    """Remembered, since a long recording is opened for each of its segments."""
    with path.open("rb") as stream:
        try:
            data = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
        except (OSError, ValueError):  # It is empty, or on a file system that cannot map it.
            return header_is_whole(stream.read())
        with data:
            return header_is_whole(data)


@contextmanager
def _feed_of(content: Content) -> Iterator[Feed]:
    with io.BytesIO(content) if isinstance(content, bytes) else content.open("rb") as stream:
        yield Feed(stream)


def _can_decode(content: Content) -> bool:
    with _feed_of(content) as feed:
        return wav_header(feed) is not None or has_ffmpeg()


def open_directly(content: Content) -> SoundFile | None:
    """With libsndfile. None if that cannot open it, or if `decoded` would give more."""
    if isinstance(content, Path):
        content = resolve(_HTK_AS_WAV)(content) or content
    if isinstance(content, bytes):
        size, is_whole = len(content), header_is_whole(content)
    else:
        status = content.stat()
        size = status.st_size
        is_whole = _file_is_whole(content, (status.st_ino, size, status.st_mtime_ns))
    if is_whole is False and _can_decode(content):
        return None
    try:
        file = SoundFile.of(content)
    except (RuntimeError, TypeError):  # TypeError: *.raw has no header.
        return None
    if is_whole is None:
        expected = file.frames * file.channels * _SAMPLE_BYTES.get(file.subtype, size)
        is_whole = size <= expected + 2 * MOST_PADDING and not file.subtype.startswith("MPEG")
    if file.frames <= 0 or (not is_whole and has_ffmpeg()):
        file.close()
        return None
    if not is_whole:
        logger.warning(
            "the audio's header may not count all of it, so only %g s are read; "
            "to be sure of the rest, put ffmpeg on PATH",
            file.frames / file.samplerate,
        )
    return file


@contextmanager
def _as_file(content: Path | Feed) -> Iterator[Path]:
    if isinstance(content, Path):
        yield content
        return
    with tempfile.NamedTemporaryFile() as copy:
        copy.writelines(iter(content.arrived, b""))
        copy.flush()
        yield Path(copy.name)


def decoded(content: Content, track: int | None = None) -> Iterator[Block]:
    """From start to end, without trust in the header."""
    with _feed_of(content) as feed:
        if not track and (header := wav_header(feed)):
            yield from wav_blocks(feed, header)
            return
        head, rate = feed.peek(12), None
        if not head.strip(b"\0"):
            raise KjuicerError("it is empty, or starts with zeros")
        if head.startswith(b"OggS"):  # ffmpeg gives Opus at 48 kHz, whatever was recorded.
            with suppress(RuntimeError, TypeError), SoundFile.of(content) as file:
                rate = file.samplerate
        with _as_file(content if isinstance(content, Path) else feed) as path:
            if head.startswith(b"fLaC") and not track and len(parts := _flac_parts(path)) > 1:
                yield from _joined_blocks(path, parts)
            else:
                yield from _rounded_if_lossy(decoded_file(path, head, rate, track), head)


def _flac_parts(path: Path) -> list[int]:
    """The sizes of the FLAC files that were joined. ffmpeg drops frames where they meet."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        starts = [0]
        while starts[-1] < len(data):
            starts.append(next_flac(data, starts[-1]))
    return [end - start for start, end in pairwise(starts)]


def _joined_blocks(path: Path, sizes: list[int]) -> Iterator[Block]:
    layouts = set()
    with path.open("rb") as stream:
        for size in sizes:
            for block in content_blocks(stream.read(size)):
                layouts.add((block.rate, block.samples.shape[1]))
                if len(layouts) > 1:
                    raise KjuicerError(JOINED_UNLIKE)
                yield block


def content_blocks(content: Content, track: int | None = None) -> Generator[Block, None, None]:
    """All of it. Where libsndfile fails half-way, ffmpeg takes over."""
    given = 0
    if not track and (file := open_directly(content)):
        try:
            with file:
                for block in file.blocks_between(0, file.frames):
                    given += len(block.samples)
                    yield block
            return
        except RuntimeError:
            if not has_ffmpeg():
                raise
    for block in decoded(content, track):
        yield Block(block.samples[given:], block.rate)
        given = max(given - len(block.samples), 0)


def stream_blocks(stream: io.BufferedIOBase, track: int | None = None) -> Iterator[Block]:
    """As they arrive, except in formats that only a whole file can be decoded from."""
    feed = Feed(stream)
    head = feed.peek(12)
    if not head.strip(b"\0"):  # No format starts so, and a device may never end.
        raise KjuicerError("it is empty, or starts with zeros")
    needs_seeking = head.startswith((SPHERE, b"caff")) or head[4:8] == b"ftyp"  # The last is MP4.
    if not track and (header := wav_header(feed)):
        yield from wav_blocks(feed, header)
    elif has_ffmpeg() and not needs_seeking:
        yield from _rounded_if_lossy(decoded_live(feed, head, track), head)
    else:
        with _as_file(feed) as path:
            yield from content_blocks(path, track)
