"""Reading audio from files and pipes.

libsndfile reads WAV, FLAC, Ogg, MP3, plain SPHERE and more. For other files we call ffmpeg or
sph2pipe, if installed, as Lhotse does.
"""

import io
import os
import re
import shutil
import struct
import subprocess
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import soundfile
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.pipes import REFUSE_PIPES
from kjuicer.io.streams import Source, describe, open_input, read_exactly
from kjuicer.io.text import existing_form
from kjuicer.log import logger

T = TypeVar("T")

MAX_OVERSHOOT = 0.5  # Seconds that a segment may run past its recording, as in Kaldi.
_RATES = range(100, 1_000_001)
_LOSSY = ("OPUS", "VORBIS", "MPEG")
_BLOCK = 1 << 20
# Programs that write to a pipe put 0 in place of a size, or a number near 2^31 or 2^32.
_UNKNOWN_SIZES = (0, 0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000)
_HUGE_SIZE = 0x7FFF0000
_BYTE_ORDERS = {b"RIFF": "<", b"RIFX": ">"}
_CUT_SHORT = re.compile(r"^data : ([0-9]+) \(should be ([0-9]+)\)", re.MULTILINE)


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


class _File(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Else soundfile seeks after each read, which fails in a FLAC of unknown length."""
        return False

    @property
    def has_length(self) -> bool:
        return self.frames < 2**40

    def skip_to(self, sample: int) -> None:
        if sample and self.has_length and super().seekable():
            self.seek(sample)
        else:
            _read_channel(self, 0, sample)


class _Memory(io.BytesIO):
    def seek(self, offset: int, whence: int = 0) -> int:
        """A damaged header may point anywhere, and libsndfile's callback must not raise."""
        try:
            return super().seek(offset, whence)
        except (ValueError, OverflowError):
            return self.tell()


def is_pipe(source: Source) -> bool:
    return isinstance(source, str) and source.rstrip().endswith("|")


def pipes_are_off() -> bool:
    return os.environ.get(REFUSE_PIPES, "0") not in ("", "0")


def with_true_sizes(data: bytes) -> bytes:
    """Fill in the sizes of a WAV that was written to a pipe. Other data stays as it is."""
    position, order = 12, _BYTE_ORDERS.get(data[:4])
    while order and position + 8 <= len(data):
        name, size = struct.unpack_from(order + "4sI", data, position)
        position += 8
        if name == b"data":
            if size not in _UNKNOWN_SIZES and size <= max(len(data) - position, _HUGE_SIZE):
                break
            sizes = [struct.pack(order + "I", min(len(data) - n, 2**32 - 1)) for n in (8, position)]
            return b"".join([data[:4], sizes[0], data[8 : position - 4], sizes[1], data[position:]])
        position += size + size % 2
    return data


def read_wav_bytes(stream: io.BufferedReader) -> bytes:
    """One recording from an archive. If its size is not given, all that is left of the stream."""
    head = stream.read(6)
    if head[:5] == b"AUDIO" and head[5:]:  # kaldiio's: how many bytes the size takes, and the size.
        size = int.from_bytes(read_exactly(stream, head[5]), "little")
        return bytes(read_exactly(stream, size))
    head += stream.read(2)
    if not head.strip(b"\0"):  # No format starts so, and a device may never end.
        return head
    order = _BYTE_ORDERS.get(head[:4]) if len(head) == 8 else None
    size = struct.unpack(order + "I", head[4:])[0] if order else 0
    return head + (read_exactly(stream, size) if 36 < size < _HUGE_SIZE else stream.read())


def _converted(path: Path) -> bytes:
    """A file that libsndfile cannot read, as a WAV from another program."""
    name = str(path.absolute())
    commands = [["ffmpeg", "-nostdin", "-i", f"file:{name}", "-c:a", "pcm_f32le", "-f", "wav", "-"]]
    with path.open("rb") as stream:
        if stream.read(7) == b"NIST_1A":
            commands.insert(0, ["sph2pipe", "-f", "wav", "-p", name])
    for command in commands:
        if shutil.which(command[0]):
            done = subprocess.run(command, capture_output=True, check=False)
            if done.returncode == 0:
                return done.stdout
    tools = " or ".join(command[0] for command in commands)
    raise KjuicerError(f"{path}: damaged, not audio, or in a format that needs {tools} on PATH")


class AudioReader:
    """Reads spans of recordings. Each thread keeps the output of its last pipe, for its segments.

    A source is a path or an entry of wav.scp. A fault raises `UtteranceError`.
    """

    def __init__(self) -> None:
        self._last = threading.local()

    def _bytes(self, source: Source) -> bytes:
        if getattr(self._last, "source", None) != source:
            if isinstance(source, Path) and source.is_file():
                data = source.read_bytes()
                data = data if data[:4] in _BYTE_ORDERS and _opens(data) else _converted(source)
            else:
                with open_input(source) as stream:
                    data = stream.read() if is_pipe(source) else read_wav_bytes(stream)
            self._last.source, self._last.data = source, data
        return self._last.data

    def _open(self, source: Source | bytes) -> _File:
        if isinstance(source, bytes):
            return _File(_Memory(with_true_sizes(source)))
        if not is_pipe(source) and os.path.isfile(name := existing_form(str(source))):
            source = Path(name)
        if isinstance(source, Path) and source.is_file():
            try:
                file = _File(os.fsencode(source))
                if file.frames > 0:
                    return file
                file.close()
            except (RuntimeError, TypeError):  # TypeError: *.raw has no header.
                pass
        return self._open(self._bytes(source))

    def _use(self, source: Source | bytes, action: Callable[[_File], T]) -> T:
        name = "the audio" if isinstance(source, bytes) else describe(source)
        if isinstance(source, str) and is_pipe(source) and pipes_are_off():
            self._bytes(source)  # The refusal stops the job, not one utterance.
        try:
            with self._open(source) as file:
                if file.samplerate not in _RATES:
                    raise KjuicerError(f"{name}: a rate of {file.samplerate} Hz; it is damaged")
                return action(file)
        except (RuntimeError, OSError) as error:
            cause = getattr(error, "error_string", None) or getattr(error, "strerror", error)
            raise UtteranceError(f"{name}: cannot read the audio: {cause}") from None
        except KjuicerError as error:
            raise UtteranceError(str(error)) from None

    def info(self, source: Source) -> AudioInfo:
        def measure(file: _File) -> AudioInfo:
            frames = file.frames if file.has_length else len(_read_channel(file, 0, 2**62))
            return AudioInfo(file.samplerate, frames, file.channels)

        return self._use(source, measure)

    def read(
        self,
        source: Source | bytes,
        start: float = 0,
        end: float | None = None,
        channel: int | None = None,
    ) -> Audio:
        """Read from `start` to `end` seconds. With no `channel`, the first, as in Kaldi."""
        return self._use(source, lambda file: _read_span(file, start, end, channel))


def _opens(data: bytes) -> bool:
    try:
        soundfile.info(_Memory(with_true_sizes(data)))
    except RuntimeError:
        return False
    return True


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


def _read_span(file: _File, start: float, end: float | None, channel: int | None) -> Audio:
    if channel is None and file.channels > 1:
        logger.warning("the audio has %d channels; using the first", file.channels)
    if (channel or 0) >= file.channels:
        raise KjuicerError(f"no channel {channel}: the audio has {file.channels}, counted from 0")
    first, last = sample_span(start, end, file.samplerate, file.frames)
    if last == file.frames and (sizes := _CUT_SHORT.search(file.extra_info)):
        promised, found = map(int, sizes.groups())
        if found < promised < _HUGE_SIZE:
            logger.warning("the audio has %d of its %d bytes; is it truncated?", found, promised)
    file.skip_to(first)
    samples = _read_channel(file, channel or 0, last - first)
    if not np.isfinite(samples).all():
        raise KjuicerError("the audio has samples that are NaN or infinite")
    if file.subtype.startswith(_LOSSY):
        # As their decoders write it for Kaldi. Left in, noise far below one bit fills each silence.
        samples = np.rint(np.clip(samples, -1, 1) * np.float32(32767)) / np.float32(32768)
    return Audio(samples, file.samplerate)


def _read_channel(file: _File, channel: int, count: int) -> NDArray[np.float32]:
    """In blocks, so that memory follows the data and not what the header claims."""
    blocks = [np.zeros(0, np.float32)]
    while count > 0:
        block = file.read(min(count, _BLOCK // file.channels), "float32", always_2d=True)
        if len(block) == 0:
            break
        blocks.append(np.ascontiguousarray(block[:, channel]))
        count -= len(block)
    return np.concatenate(blocks)
