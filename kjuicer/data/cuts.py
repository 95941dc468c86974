"""Reading plain cuts from their JSON, without Lhotse.

A cut is plain if it is a span of one file or command, with no transform, or has no audio at all.
That is what Kaldi's wav.scp and segments can say. Lhotse interprets every other cut.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from kjuicer.data.manifest_files import Item, kind_of, partner_of, read_items
from kjuicer.data.storage import Segment
from kjuicer.data.supervisions import key_of
from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source
from kjuicer.io.text import Line

_SOURCE_TYPES = ("file", "command", "url", "memory", "shar", "shar_ptr")
_PLAIN_TYPES = ("MonoCut", "MultiCut", "Cut")  # The last is MonoCut's name before Lhotse 0.8.
ROUNDING = 1e-4  # Seconds by which times that mean the same may differ.


class Outline(NamedTuple):
    """What a cut holds. Times count from its start."""

    duration: float
    supervisions: list[Item]
    features: Item | None


@dataclass(frozen=True)
class CutUtterance:
    """The part of a supervision that lies in its cut."""

    line: Line
    cut: Item
    supervision: Item
    start: float  # In the cut.
    duration: float
    features: Item | None

    @property
    def is_whole(self) -> bool:
        return self.duration > self.supervision["duration"] - ROUNDING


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


def channel_among(channels: Any, supervision: Item) -> int:
    """A cut's only channel; or of several, the supervision's."""
    if (
        isinstance(channels, list)
        and (wanted := _first(supervision.get("channel", channels))) in channels
    ):
        return wanted
    return _first(channels)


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


def is_plain(cut: Item) -> bool:
    return cut["type"] in _PLAIN_TYPES and ("recording" not in cut or plain_source(cut) is not None)


def plain_outline(cut: Item) -> Outline:
    duration = seconds(cut["duration"])
    recording = cut.get("recording")
    if recording and cut.get("start", 0) + duration > recording["duration"] - ROUNDING:
        supervisions = cut.get("supervisions") or []
        # The audio tells where a recording ends, since its manifest may be wrong.
        duration = max([duration, *(x["start"] + x["duration"] for x in supervisions)])
    return Outline(duration, cut.get("supervisions") or [], cut.get("features"))


def samples_in(time: float, rate: int) -> int:
    """Lhotse rounds half a sample up."""
    return math.floor(round(time * rate, 8) + 0.5)


def _span(utterance: CutUtterance, rate: int | None) -> tuple[float, float]:
    """The start and end in the recording. Kaldi rounds those to samples, and Lhotse their parts."""
    parts = seconds(utterance.cut.get("start", 0)), utterance.start, utterance.duration
    if parts[0] < 0:
        raise ValueError(f"the start is {parts[0]:g}")
    times = []
    for count in (2, 3):
        time = round(sum(parts[:count]), 8)
        if rate is not None:
            sample = sum(samples_in(part, rate) for part in parts[:count])
            time = time if int(time * rate + 0.5) == sample else round(sample / rate, 8)
        times.append(time)
    return times[0], times[1]


def segment_of(key: str, utterance: CutUtterance) -> Segment:
    cut = utterance.cut
    if not is_plain(cut):
        return Segment(key)
    if "recording" not in cut:
        start, end = _span(utterance, None)
        name = key_of(utterance.supervision.get("recording_id", key))
        return Segment(key) if (name, start) == (key, 0) else Segment(name, start, end)
    recording = cut["recording"]
    start, end = _span(utterance, recording["sampling_rate"])
    name, channels = key_of(recording["id"]), recording["sources"][0]["channels"]
    wanted = channel_among(cut.get("channel", channels), utterance.supervision)
    channel = channels.index(wanted) if len(channels) > 1 else None
    # A recording's duration may be rounded, as in reco2dur, or be what a wrong header claims.
    is_whole = start == 0 and end > recording["duration"] - ROUNDING
    if name != key and utterance.features:  # They fix the end, with no need to open the audio.
        is_whole = False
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
