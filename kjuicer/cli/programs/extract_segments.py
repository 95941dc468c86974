"""Cut segments out of recordings, as WAV files of 16 bits.

A line of SEGMENTS has the utterance, the recording, the start and end in seconds, and optionally a
channel from 0. An end of -1 is that of the recording.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.recordings import WAV, recordings
from kjuicer.cli.tables import for_entries
from kjuicer.data.audio import MAX_OVERSHOOT, AudioReader
from kjuicer.data.sphere_pipes import wav_bytes
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.spelling import EitherForm
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import Line, keyed_lines
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class SegmentOptions(Options):
    min_segment_length: float = option(0.1, "Skip segments of fewer seconds.", minimum=0)
    max_overshoot: float = option(
        MAX_OVERSHOOT, "Skip segments that end more seconds after their recording.", minimum=0
    )


ARGUMENTS = "WAV_RSPECIFIER SEGMENTS WAV_WSPECIFIER"
OPTIONS = (SegmentOptions(),)


def _parse(line: Line) -> tuple[str, float, float, int | None]:
    fields = line.text.split()
    try:
        if len(fields) not in (3, 4):
            raise line.error("expected an utterance, a recording, a start and an end")
        channel = line.to_int(fields[3]) if fields[3:] else None
        start, end = line.to_float(fields[1]), line.to_float(fields[2])
        if not (start >= 0 and (end == -1 or end > start) and (channel or 0) >= 0):
            raise line.error("the times or the channel are out of range")
    except KjuicerError as error:
        raise UtteranceError(str(error)) from None
    return fields[0], start, end, channel


def run(call: Call) -> None:
    (source, segments, target), options = call.arguments, call[SegmentOptions]
    known, reader = EitherForm(recordings(source)), AudioReader()
    with table_writer(target, WAV) as write:

        def cut(key: str, line: Line) -> None:
            name, start, end, channel = _parse(line)
            if (recording := known.get(name)) is None:
                raise UtteranceError(f"the recording '{name}' is not in {source}")
            info = reader.info(recording)
            duration = info.num_samples / info.rate
            if start > duration or end > duration + options.max_overshoot:
                raise UtteranceError(f"it goes past the {duration:g} s of its recording")
            end = duration if end < 0 else min(end, duration)
            if end - start < options.min_segment_length:
                raise UtteranceError(f"it lasts {end - start:g} s, less than --min-segment-length")
            if channel is None and info.num_channels > 1:
                raise line.error("the recording has several channels; add one as a fifth field")
            audio = reader.read(recording, start, end, channel)
            write(key, wav_bytes(audio.samples, audio.rate))

        for_entries(keyed_lines(segments), segments, cut)
