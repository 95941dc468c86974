"""Decoding audio with ffmpeg or sph2pipe."""

import os
import re
import select
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Event, Thread
from typing import IO, Any, cast

from kjuicer.data.audio_headers import BYTE_ORDERS
from kjuicer.data.wav_stream import Block, Feed, wav_blocks, wav_header
from kjuicer.errors import KjuicerError
from kjuicer.log import logger

SPHERE = b"NIST_1A"
# A playlist may name other sources, which must not be on the network.
_FFMPEG = ["ffmpeg", "-nostdin", "-v", "error", "-protocol_whitelist", "file,pipe"]
_TO_WAV = ["-vn", "-map_metadata", "-1", "-c:a", "pcm_f32le", "-f", "wav"]
_POLL_SECONDS = 0.1


def has_ffmpeg() -> bool:
    return shutil.which("ffmpeg") is not None


def decoded_file(path: Path, head: bytes, rate: int | None = None) -> Iterator[Block]:
    """`head` is the first bytes of the file. `rate` is for codecs that have none of their own."""
    name = str(path.absolute())
    is_sphere = head.startswith(SPHERE)
    if is_sphere and shutil.which("sph2pipe"):
        return _output_of(["sph2pipe", "-f", "wav", "-p", name])
    if not has_ffmpeg():
        tools = "sph2pipe or ffmpeg" if is_sphere else "ffmpeg"
        raise KjuicerError(f"it is damaged, not audio, or in a format that needs {tools} on PATH")
    reading = ["-ignore_length", "1"] if head[:4] in BYTE_ORDERS and head[8:12] == b"WAVE" else []
    writing = ["-ar", str(rate)] if rate else []
    return _output_of([*_FFMPEG, *reading, "-i", f"file:{name}", *writing, *_TO_WAV, "-"])


def decoded_live(feed: Feed) -> Iterator[Block]:
    """By default ffmpeg would study five seconds before it wrote any."""
    eager = ["-probesize", "2048", "-analyzeduration", "1", "-threads", "1", "-i", "pipe:0"]
    return _output_of([*_FFMPEG, *eager, *_TO_WAV, "-flush_packets", "1", "-"], feed)


def _pump(feed: Feed, target: IO[bytes], stop: Event) -> None:
    """It never blocks on the source for long, so that it can be stopped while that is silent."""

    def is_ready() -> bool:
        try:
            return feed.has_waiting or bool(select.select([feed.stream], [], [], _POLL_SECONDS)[0])
        except (OSError, ValueError):  # It is in memory.
            return True

    with suppress(OSError), target:  # The program has ended, and will say why.
        while not stop.is_set():
            if is_ready():
                if not (data := feed.arrived()):
                    return
                target.write(data)
                target.flush()


def _output_of(command: list[str], feed: Feed | None = None) -> Iterator[Block]:
    """Run a program that writes a WAV. What it complains of after any audio is a warning."""
    has_audio, stop = False, Event()
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile())
        stdin = subprocess.PIPE if feed else subprocess.DEVNULL
        process = subprocess.Popen(command, stdin=stdin, stdout=subprocess.PIPE, stderr=log)
        stack.callback(process.wait)
        output = Feed(stack.enter_context(cast(Any, process.stdout)))
        if feed:
            pump = Thread(target=_pump, args=(feed, process.stdin, stop), daemon=True)
            pump.start()
            stack.callback(pump.join)
            stack.callback(stop.set)
        stack.callback(process.kill)
        for block in wav_blocks(output, header) if (header := wav_header(output)) else ():
            has_audio = has_audio or len(block.samples) > 0
            yield block
        output.stream.close()
        status = process.wait()
        lines = os.pread(log.fileno(), 1000, 0).decode(errors="replace").strip().splitlines()
    complaint = re.sub(r"^\[.*?\] ", "", lines[0]) if lines else f"status {status}"
    if not has_audio and (status or lines or not header):
        raise KjuicerError(f"it is damaged or not audio; {command[0]} says: {complaint}")
    if status < 0:
        raise KjuicerError(f"{command[0]} was stopped by signal {-status}")
    if status or lines:
        logger.warning("some audio may be missing; %s says: %s", command[0], complaint)
