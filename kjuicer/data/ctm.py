"""Reading word times from a CTM file."""

import math
from pathlib import Path

from kjuicer.data.storage import Segment
from kjuicer.io.spelling import normalized, spelled_as
from kjuicer.io.streams import Source
from kjuicer.io.text import read_lines
from kjuicer.io.words import Word


def _depth(time: float, segment: Segment) -> float:
    """How far inside the segment a time lies. Negative outside it."""
    return min(time - segment.start, math.inf if segment.end is None else segment.end - time)


def _recordings_by_channel(data: Path | None) -> dict[tuple[str, str], str]:
    recordings = {}
    if data is not None and (path := data / "reco2file_and_channel").is_file():
        for line in read_lines(path):
            if len(fields := line.text.split()) != 3:
                raise line.error("expected a recording, a file and a channel")
            recordings[normalized(fields[1]), fields[2]] = fields[0]
    return recordings


def read_ctm(
    name: Source, segments: dict[str, Segment], data: Path | None = None
) -> dict[str, list[Word]]:
    """The words of each utterance, timed from its start.

    Lines name utterances, recordings, or the files and channels of data/reco2file_and_channel.
    """
    recordings = _recordings_by_channel(data)
    parts: dict[str, list[str]] = {}
    for utterance, segment in segments.items():
        parts.setdefault(segment.recording, []).append(utterance)
    words: dict[str, list[Word]] = {}
    spelling = spelled_as([*segments, *parts])
    for line in read_lines(name):
        if line.text.startswith(";;"):
            continue
        fields = line.text.split()
        if len(fields) not in (5, 6):
            raise line.error("expected a name, a channel, a start, a duration and a word")
        key, start, duration = (
            spelling(recordings.get((normalized(fields[0]), fields[1]), fields[0])),
            line.to_float(fields[2]),
            line.to_float(fields[3]),
        )
        score = line.to_float(fields[5]) if len(fields) == 6 else None
        if not math.isfinite(start + duration + (score or 0)):
            raise line.error("times and confidences must be finite")
        if key not in segments:
            if key not in parts:
                raise line.error(f"the data has no utterance or recording '{key}'")
            depths = {part: _depth(start + duration / 2, segments[part]) for part in parts[key]}
            key = max(depths, key=depths.__getitem__)
            start -= segments[key].start
        words.setdefault(key, []).append(Word(fields[4], start, round(start + duration, 9), score))
    return {key: sorted(found, key=lambda word: word.start) for key, found in words.items()}
