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
# MPEG's transport and program streams, and FLV, which tell of their sound only when it comes.
_BROADCAST = re.compile(rb"(....)?G[\x00-\x1f\x40-\x5f]|\0\0\1\xba|FLV", re.DOTALL)
# Matroska, MP4, AVI, ASF and MXF. Like those, they give each packet a time.
_TIMED = re.compile(
    rb"\x1aE\xdf\xa3|....(ftyp|moov|mdat|wide)|RIFF....AVI|0&\xb2u|\x06\x0e\+4", re.DOTALL
)
# Silence fills a late start and each gap. A step back, or of over an hour, is taken for damage.
_STEP, _HOUR = "PTS-PREV_INPTS", "3600/TB"
_ON_THE_CLOCK = (
    f"asetpts='if(isnan(PREV_INPTS),min(PTS,{_HOUR}),"
    f"PREV_OUTPTS+if(between({_STEP},0,{_HOUR}),{_STEP},NB_SAMPLES/SR/TB))',"
    "aresample=async=1:first_pts=0"
)
_POLL_SECONDS = 0.1


def has_ffmpeg() -> bool:
    return shutil.which("ffmpeg") is not None


def has_clock(head: bytes) -> bool:
    """Whether a file that starts so gives its packets times."""
    return bool(_BROADCAST.match(head) or _TIMED.match(head))


def decoded_file(
    path: Path, head: bytes, rate: int | None = None, track: int | None = None
) -> Iterator[Block]:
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
    return _output_of([*_FFMPEG, *reading, "-i", f"file:{name}", *writing, *_outputs(head, track)])


def decoded_live(feed: Feed, head: bytes, track: int | None = None) -> Iterator[Block]:
    """By default ffmpeg would study five seconds before it wrote any."""
    eager = [] if _BROADCAST.match(head) else ["-probesize", "2048", "-analyzeduration", "1"]
    reading = [*eager, "-threads", "1", "-i", "pipe:0"]
    return _output_of([*_FFMPEG, *reading, "-flush_packets", "1", *_outputs(head, track)], feed)


def _outputs(head: bytes, track: int | None) -> list[str]:
    choice = [] if track is None else ["-map", f"0:a:{track}"]
    if not has_clock(head):
        return [*choice, *_TO_WAV, "-"]
    # ffmpeg starts a broadcast's clock with the first stream that it uses, so it gets the picture.
    picture = ["-map", "0:v:0?", "-map", "0:a:0?", "-c", "copy", "-f", "null", "-"]
    sound = [*choice, "-af", _ON_THE_CLOCK, *_TO_WAV, "-"]
    return sound + picture if _BROADCAST.match(head) else sound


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
    if not has_audio and (track := re.search(r"'0:a:([0-9]+)' matches no", complaint)):
        raise KjuicerError(f"it has no sound track {track[1]}; they are counted from 0")
    if not has_audio and (status or lines or not header):
        raise KjuicerError(f"it is damaged or not audio; {command[0]} says: {complaint}")
    if status < 0:
        raise KjuicerError(f"{command[0]} was stopped by signal {-status}")
    if status or lines:
        logger.warning("some audio may be missing; %s says: %s", command[0], complaint)
