"""Reading Lhotse cuts, or recordings with supervisions, as Kaldi's tables.

Each supervision is an utterance; so is a cut that has none. Lhotse itself is imported only for
what Kaldi has no name for: mixed or transformed audio, and features in Lhotse's own formats.
"""

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.audio import Audio, pipes_are_off
from kjuicer.data.manifest_files import Item, kind_of, partner_of, read_items
from kjuicer.data.storage import Segment, Storage
from kjuicer.data.supervisions import FEATURE_OPTIONS, key_of, tables_of
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import unpack_extractor
from kjuicer.io.streams import Source
from kjuicer.io.text import Line, read_keyed

_COMMAND = re.compile(r'"type": "command"|"(source|storage_path)": "(pipe:|[^"]*\|\s*")')


@dataclass(frozen=True)
class _Utterance:
    line: Line
    cut: Item
    supervision: Item
    start: float  # In the cut.
    duration: float


@contextmanager
def _checked(line: Line) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise line.error(f"the field {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError) as error:
        raise line.error(f"a field has the wrong kind of value: {error}") from None


def _seconds(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a time")
    return float(value)


def _first(channels: Any) -> int:
    return int(channels[0] if isinstance(channels, list) else channels)


def _supervisions(cut: Item) -> list[Item]:
    """With times from the cut's start, also where the cut is a mix of others."""
    if "tracks" not in cut:
        return cut.get("supervisions") or []
    return [
        supervision | {"start": supervision["start"] + track.get("offset", 0)}
        for track in cut["tracks"]
        for supervision in _supervisions(track["cut"])
    ]


def _duration(cut: Item) -> float:
    if "tracks" not in cut:
        return _seconds(cut["duration"])
    return max(track.get("offset", 0) + _duration(track["cut"]) for track in cut["tracks"])


def _plain_source(cut: Item) -> Source | None:
    """The cut's recording as wav.scp would name it, if it can."""
    recording = cut.get("recording")
    if not recording or recording.get("transforms") or len(recording["sources"]) != 1:
        return None
    (source,) = recording["sources"]
    if source["type"] == "command":
        return source["source"].strip() + " |"
    return Path(source["source"]) if source["type"] == "file" else None


def _is_rendered(cut: Item) -> bool:
    return "tracks" in cut or ("recording" in cut and _plain_source(cut) is None)


def _segment(key: str, utterance: _Utterance) -> Segment:
    cut = utterance.cut
    if _is_rendered(cut):
        return Segment(key)
    start = round(_seconds(cut.get("start", 0)) + utterance.start, 8)
    if start < 0:
        raise ValueError(f"the start is {start:g}")
    end = round(start + utterance.duration, 8)
    if "recording" not in cut:
        return Segment(key_of(utterance.supervision.get("recording_id", key)), start, end)
    recording = cut["recording"]
    name, channels = key_of(recording["id"]), recording["sources"][0]["channels"]
    wanted = _first(utterance.supervision.get("channel", cut.get("channel", channels)))
    channel = channels.index(wanted) if len(channels) > 1 else None
    # A recording's duration may have been rounded, as it is in reco2dur.
    is_whole = name == key and start == 0 and end > recording["duration"] - 1e-4
    return Segment(name, start, None if is_whole else end, channel)


def _read_cuts(path: Path) -> Iterator[tuple[Line, Item]]:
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
        with _checked(line):
            if recording["id"] in cuts:
                raise line.error(f"the recording '{recording['id']}' appears twice; remove one")
            cut = {name: recording[name] for name in ("id", "duration")}
            cut |= {"start": 0, "channel": _first(recording["sources"][0]["channels"])}
            cuts[recording["id"]] = cut = cut | {"type": "MonoCut", "recording": recording}
        if supervisions is None:
            yield line, cut
    for line, supervision in supervisions or []:
        with _checked(line):
            if (name := supervision["recording_id"]) not in cuts:
                raise line.error(f"there is no recording '{name}'; add it, or remove this line")
            channel = _first(supervision.get("channel", 0))
        yield line, cuts[name] | {"supervisions": [supervision], "channel": channel}


class Manifest(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._utterances: dict[str, _Utterance] = {}
        self._scripts: dict[str, dict[str, Line]] = {}
        for line, cut in _read_cuts(path):
            with _checked(line):
                whole = {"id": cut["id"], "start": 0, "duration": _duration(cut)}
                for supervision in _supervisions(cut) or [whole]:
                    self._add(line, cut, supervision)
        self._utterances = dict(sorted(self._utterances.items()))

    def _add(self, line: Line, cut: Item, supervision: Item) -> None:
        key = key_of(supervision["id"])
        if key in self._utterances:
            raise line.error(
                f"the utterance '{key}' is already on line {self._utterances[key].line.number}; "
                "give each supervision one cut and its own id"
            )
        if not isinstance(supervision.get("custom") or {}, dict):
            raise TypeError("custom must be a mapping")
        span = _seconds(supervision["start"]), _seconds(supervision["duration"])
        self._utterances[key] = _Utterance(line, cut, supervision, *span)

    def _collect(self, value_of: Any) -> dict[str, Any]:
        values = {}
        for key, utterance in self._utterances.items():
            with _checked(utterance.line):
                if (value := value_of(key, utterance)) is not None:
                    values[key] = value
        return values

    @cached_property
    def _tables(self) -> dict[str, dict[str, str]]:
        supervisions = {key: utterance.supervision for key, utterance in self._utterances.items()}
        return tables_of(supervisions, self.segments)

    @property
    def table_names(self) -> list[str]:
        return sorted(self._tables)

    def table(self, name: str) -> dict[str, str]:
        return self._tables.get(name, {})

    @cached_property
    def segments(self) -> dict[str, Segment]:
        return self._collect(_segment)

    @cached_property
    def recordings(self) -> dict[str, Source]:
        sources = self._collect(lambda _, utterance: _plain_source(utterance.cut))
        return dict(sorted({self.segments[key].recording: sources[key] for key in sources}.items()))

    def supervision(self, utterance: str) -> Item:
        """As the manifest has it, with times from the start of the recording."""
        found = self._utterances[utterance]
        with _checked(found.line):
            recording = (found.cut.get("recording") or found.cut)["id"]
            start = round(found.cut.get("start", 0) + found.start, 8)
            defaults = {"recording_id": recording, "channel": found.cut.get("channel", 0)}
        return defaults | found.supervision | {"start": start}

    @property
    def rendered(self) -> list[str]:
        return list(self._collect(lambda _, utterance: _is_rendered(utterance.cut) or None))

    @cached_property
    def _stored(self) -> dict[str, Item]:
        def stored(cut: Item) -> Item | None:
            return stored(cut["tracks"][0]["cut"]) if "tracks" in cut else cut.get("features")

        return self._collect(lambda _, utterance: stored(utterance.cut))

    @property
    def featured(self) -> list[str]:
        return list(self._stored)

    def _feature_entry(self, _key: str, utterance: _Utterance) -> Line | None:
        stored = utterance.cut.get("features")
        if not stored or stored["storage_type"] != "kaldiio":
            return None
        entry = utterance.line._replace(text=stored["storage_path"])
        if entry.text.endswith(".scp"):
            if entry.text not in self._scripts:
                self._scripts[entry.text] = read_keyed(Path(entry.text), normalize=False)
            entry = self._scripts[entry.text][stored["storage_key"]]
        shift, count = stored["frame_shift"], stored["num_frames"]
        first = max(round((utterance.cut["start"] + utterance.start - stored["start"]) / shift), 0)
        end = min(first + round(utterance.duration / shift), count)
        if (first, end) == (0, count) or (first == 0 and utterance.duration >= stored["duration"]):
            return entry
        return entry._replace(text=f"{entry.text}[{first}:{end - 1}]")

    @cached_property
    def feature_entries(self) -> dict[str, Line]:
        return self._collect(self._feature_entry)

    @cached_property
    def extractor(self) -> Extractor | None:
        for key in self._stored:
            utterance = self._utterances[key]
            with _checked(utterance.line), located(utterance.line.place):
                packed = (utterance.cut.get("custom") or {}).get(FEATURE_OPTIONS)
                return None if packed is None else unpack_extractor(packed)
        return None

    @cached_property
    def frame_shift(self) -> float | None:
        for key, stored in self._stored.items():
            with _checked(self._utterances[key].line):
                if (shift := _seconds(stored["frame_shift"])) <= 0:
                    raise ValueError(f"the frame shift is {shift:g}")
                return shift
        return None

    @contextmanager
    def _lhotse_cut(self, key: str) -> Iterator[Any]:
        from lhotse.cut.set import deserialize_cut

        utterance = self._utterances[key]
        text = json.dumps(utterance.cut, default=str)
        if pipes_are_off() and _COMMAND.search(text):
            raise utterance.line.error("refusing to run the cut's command: pipes are off")
        try:
            cut = deserialize_cut(json.loads(text))  # A copy, since Lhotse takes it apart.
            if utterance.start > 0 or utterance.duration < cut.duration:
                cut = cut.truncate(offset=max(utterance.start, 0), duration=utterance.duration)
            yield cut
        except Exception as error:  # Lhotse's readers raise errors of every type.
            cause = str(error).strip().partition("\n")[0]
            raise UtteranceError(f"{utterance.line.place}: Lhotse failed: {cause}") from None

    def audio(self, utterance: str) -> Audio:
        if not _is_rendered(self._utterances[utterance].cut):
            return super().audio(utterance)
        with self._lhotse_cut(utterance) as cut:
            return Audio(cut.load_audio()[0].astype(np.float32), cut.sampling_rate)

    def features(self, utterance: str) -> NDArray:
        if utterance in self.feature_entries:
            return super().features(utterance)
        with self._lhotse_cut(utterance) as cut:
            return np.array(cut.load_features(), np.float32)
