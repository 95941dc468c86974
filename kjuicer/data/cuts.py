"""What the fields of a Lhotse cut mean, read from its JSON."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kjuicer.data.manifest_files import Item, kind_of, partner_of, read_items
from kjuicer.data.storage import Segment
from kjuicer.data.supervisions import key_of
from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source
from kjuicer.io.text import Line

_SOURCE_TYPES = ("file", "command", "url", "memory", "shar", "shar_ptr")


@dataclass(frozen=True)
class CutUtterance:
    line: Line
    cut: Item
    supervision: Item
    start: float  # In the cut.
    duration: float


@contextmanager
def checked(line: Line) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise line.error(f"the field {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
        raise line.error(f"a field has the wrong kind of value: {error}") from None


def seconds(value: Any) -> float:
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"{repr(value)[:40]} is not a number of seconds")
    return float(value)


def _first(channels: Any) -> int:
    return int(channels[0] if isinstance(channels, list) else channels)


def _audible(cut: Item) -> list[Item]:
    return [track for track in cut["tracks"] if not track.get("mute")] or cut["tracks"]


def supervisions_of(cut: Item) -> list[Item]:
    """With times from the cut's start, also where the cut is a mix of others."""
    if "tracks" not in cut:
        return cut.get("supervisions") or []
    return [
        supervision | {"start": supervision["start"] + track.get("offset", 0)}
        for track in _audible(cut)
        for supervision in supervisions_of(track["cut"])
    ]


def duration_of(cut: Item) -> float:
    if "tracks" not in cut:
        return seconds(cut["duration"])
    return max(track.get("offset", 0) + duration_of(track["cut"]) for track in _audible(cut))


def plain_source(cut: Item) -> Source | None:
    """The cut's recording as wav.scp would name it, if it can."""
    recording = cut.get("recording")
    if not recording or recording.get("transforms") or len(recording["sources"]) != 1:
        return None
    (source,) = recording["sources"]
    if source["type"] not in _SOURCE_TYPES:
        raise ValueError(
            f"a source's type is {repr(source['type'])[:40]}, not file, command or url"
        )
    if source["type"] == "command":
        return source["source"].strip() + " |"
    return Path(source["source"]) if source["type"] == "file" else None


def is_rendered(cut: Item) -> bool:
    return "tracks" in cut or ("recording" in cut and plain_source(cut) is None)


def channel_row(utterance: CutUtterance) -> int:
    """Which of the channels that Lhotse loads for the cut is the supervision's."""
    channels = utterance.cut.get("channel")
    if not isinstance(channels, list):
        return 0
    return channels.index(_first(utterance.supervision.get("channel", channels)))


def frames_in(duration: float, features: Item) -> int:
    """Lhotse rounds to samples, and then half a frame up."""
    rate = features["sampling_rate"]
    hop = round(features["frame_shift"] * rate)
    return (round(duration * rate) + hop // 2) // hop


def segment_of(key: str, utterance: CutUtterance) -> Segment:
    cut = utterance.cut
    if is_rendered(cut):
        return Segment(key)
    start = round(seconds(cut.get("start", 0)) + utterance.start, 8)
    if start < 0:
        raise ValueError(f"the start is {start:g}")
    end = round(start + utterance.duration, 8)
    if "recording" not in cut:
        name = key_of(utterance.supervision.get("recording_id", key))
        return Segment(key) if (name, start) == (key, 0) else Segment(name, start, end)
    recording = cut["recording"]
    name, channels = key_of(recording["id"]), recording["sources"][0]["channels"]
    wanted = _first(utterance.supervision.get("channel", cut.get("channel", channels)))
    channel = channels.index(wanted) if len(channels) > 1 else None
    # A recording's duration may have been rounded, as it is in reco2dur.
    is_whole = name == key and start == 0 and end > recording["duration"] - 1e-4
    return Segment(name, start, None if is_whole else end, channel)


def read_cuts(path: Path) -> Iterator[tuple[Line, Item]]:
    """Recordings with supervisions become a cut for each supervision."""
    items = list(read_items(path))
    kind = kind_of(items[0][1]) if items else "cuts"
    if kind == "other":
        raise KjuicerError(f"{path}: expected cuts, recordings or supervisions")
    if kind == "cuts":
        yield from items
        return
    partner = partner_of(path, kind)
    others = list(read_items(partner)) if partner != path and partner.exists() else None
    if kind == "supervisions" and others is None:
        raise KjuicerError(
            f"{path}: supervisions need their recordings beside them, in a file of the same name "
            "with 'recordings' for 'supervisions'"
        )
    recordings, supervisions = (items, others) if kind == "recordings" else (others or [], items)
    cuts = {}
    for line, recording in recordings:
        with checked(line):
            if recording["id"] in cuts:
                raise line.error(f"the recording '{recording['id']}' appears twice; remove one")
            cut = {name: recording[name] for name in ("id", "duration")}
            cut |= {"start": 0, "channel": _first(recording["sources"][0]["channels"])}
            cuts[recording["id"]] = cut = cut | {"type": "MonoCut", "recording": recording}
        if supervisions is None:
            yield line, cut
    for line, supervision in supervisions or []:
        with checked(line):
            if (name := supervision["recording_id"]) not in cuts:
                raise line.error(f"there is no recording '{name}'; add it, or remove this line")
            channel = _first(supervision.get("channel", 0))
        yield line, cuts[name] | {"supervisions": [supervision], "channel": channel}
