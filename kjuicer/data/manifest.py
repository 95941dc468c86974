"""Reading Lhotse cuts, or recordings with supervisions, as Kaldi's tables.

Each supervision is an utterance; so is a cut that has none. Lhotse itself is imported only for
what Kaldi has no name for: cuts that are not plain, and features in Lhotse's own formats.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from kjuicer.data.audio import Audio
from kjuicer.data.cuts import (
    ROUNDING,
    CutUtterance,
    checked,
    is_plain,
    plain_outline,
    plain_source,
    read_cuts,
    samples_in,
    seconds,
    segment_of,
)
from kjuicer.data.lhotse_cuts import LhotseLoader, lhotse_outline
from kjuicer.data.manifest_files import Item
from kjuicer.data.shar import shards_in
from kjuicer.data.storage import Segment, Storage
from kjuicer.data.supervisions import CMVN_ENTRY, FEATURE_OPTIONS, key_of, tables_of
from kjuicer.errors import located
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import unpack_extractor
from kjuicer.io.streams import Source
from kjuicer.io.text import Line, read_keyed
from kjuicer.log import logger

IN_MEMORY = Path("<cuts>")  # Stands for the file in messages.
_ROWS = re.compile(r"(.*)\[(?:([0-9]{1,10}):[0-9]+|:)(,[0-9:]+)?\]")


def _utterances_of(line: Line, cut: Item) -> Iterator[tuple[str, CutUtterance]]:
    with checked(line):
        outline = plain_outline(cut) if is_plain(cut) else lhotse_outline(line, cut)
        whole = {"id": cut["id"], "start": 0, "duration": outline.duration}
        for supervision in outline.supervisions or [whole]:
            if not isinstance(supervision.get("custom") or {}, dict):
                raise TypeError("custom must be a mapping")
            start, duration = seconds(supervision["start"]), seconds(supervision["duration"])
            if start < 0 or start + duration > outline.duration:
                end, start = min(start + duration, outline.duration), max(start, 0)
                duration = round(max(end - start, 0), 8)
            utterance = CutUtterance(line, cut, supervision, start, duration, outline.features)
            yield key_of(supervision["id"]), utterance


def _place(utterance: CutUtterance) -> object:
    """Where a supervision lies, in a form that is equal for two cuts with the same audio there."""
    cut = utterance.cut
    if "tracks" in cut:
        return utterance.line
    start = round((cut.get("start", 0) + utterance.supervision["start"]) / ROUNDING)
    return cut.get("recording"), utterance.supervision.get("channel"), start


def _only_one(key: str, found: list[CutUtterance]) -> CutUtterance:
    """Lhotse lists a supervision in each cut that it touches. Take one that holds it whole."""
    if len(found) == 1:
        return found[0]
    first, second = found[:2]
    with checked(second.line):
        whole = [utterance for utterance in found if utterance.is_whole]
        is_one = all(
            utterance.supervision.get(name) == first.supervision.get(name)
            for utterance in found
            for name in ("recording_id", "duration", "text")
        )
        if is_one and whole and all(_place(other) == _place(whole[0]) for other in whole):
            return min(whole, key=lambda utterance: utterance.cut.get("duration", 0))
    if is_one and not whole:
        raise second.line.error(
            f"the supervision '{key}' is split between this cut and line {first.line.number}; "
            "call trim_to_supervisions() before cutting, or drop_supervisions() after it"
        )
    raise second.line.error(
        f"the utterance '{key}' is already on line {first.line.number}; give each supervision its "
        "own id and one cut, as trim_to_supervisions(keep_overlapping=False) does"
    )


def _frames_in(duration: float, features: Item) -> int:
    """Lhotse rounds to samples, and then half a frame up."""
    rate = features["sampling_rate"]
    hop = round(features["frame_shift"] * rate)
    return (samples_in(duration, rate) + hop // 2) // hop


class Manifest(Storage):
    def __init__(self, path: Path, cuts: Iterable[tuple[Line, Item]] | None = None) -> None:
        """`path` is a manifest or a Shar directory. If `cuts` are given, it is only their name."""
        super().__init__(path)
        self._scripts: dict[str, dict[str, Line]] = {}
        self._lhotse = LhotseLoader()
        if cuts is None:
            files = shards_in(path) if path.is_dir() else [path]
            cuts = (cut for file in files for cut in read_cuts(file))
        found: dict[str, list[CutUtterance]] = {}
        for line, cut in cuts:
            for key, utterance in _utterances_of(line, cut):
                found.setdefault(key, []).append(utterance)
        self._utterances = {key: _only_one(key, found[key]) for key in sorted(found)}
        if clipped := [key for key, found in self._utterances.items() if not found.is_whole]:
            logger.warning(
                "%s: %d supervisions, such as %s, reach outside their cuts; only the audio inside "
                "is used, which may not match their text",
                *(path, len(clipped), clipped[0]),
            )

    @classmethod
    def from_cuts(cls, cuts: Iterable[Any]) -> "Manifest":
        """From Lhotse's objects."""
        items = ((Line(str(IN_MEMORY), n, ""), cut.to_dict()) for n, cut in enumerate(cuts, 1))
        return cls(IN_MEMORY, items)

    def _collect(self, value_of: Any) -> dict[str, Any]:
        values = {}
        for key, utterance in self._utterances.items():
            with checked(utterance.line):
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
        return self._collect(segment_of)

    @cached_property
    def recordings(self) -> dict[str, Source]:
        sources = self._collect(lambda _, utterance: plain_source(utterance.cut))
        return dict(sorted({self.segments[key].recording: sources[key] for key in sources}.items()))

    def supervision(self, utterance: str) -> Item:
        """As the manifest has it, with times from the start of the recording."""
        found = self._utterances[utterance]
        with checked(found.line):
            recording = (found.cut.get("recording") or found.cut)["id"]
            start = round(found.cut.get("start", 0) + found.start, 8)
            defaults = {"recording_id": recording, "channel": found.cut.get("channel", 0)}
        return defaults | found.supervision | {"start": start, "duration": found.duration}

    @property
    def rendered(self) -> list[str]:
        return list(self._collect(lambda _, utterance: not is_plain(utterance.cut) or None))

    @cached_property
    def _stored(self) -> dict[str, Item]:
        return self._collect(lambda _, utterance: utterance.features or None)

    @property
    def featured(self) -> list[str]:
        return list(self._stored)

    def feature_description(self, utterance: str) -> Item:
        """What the manifest says of an utterance's stored features."""
        return self._stored[utterance]

    def _feature_entry(self, _key: str, utterance: CutUtterance) -> Line | None:
        stored = utterance.cut.get("features")
        if not stored or stored["storage_type"] != "kaldiio":
            return None
        entry = utterance.line._replace(text=stored["storage_path"])
        if entry.text.endswith(".scp"):
            if entry.text not in self._scripts:
                self._scripts[entry.text] = read_keyed(Path(entry.text), words=False)
            entry = self._scripts[entry.text][stored["storage_key"]]
        offset = max(utterance.cut["start"] + utterance.start - stored["start"], 0)
        first, count = _frames_in(offset, stored), stored["num_frames"]
        end = first + _frames_in(utterance.duration, stored)
        if first == 0 and (end == count or utterance.duration >= stored["duration"]):
            return entry
        if end > count:
            return None  # Lhotse may repeat the last frame.
        ranged = _ROWS.fullmatch(entry.text)  # An entry can have only one range.
        name, before, columns = ranged.groups("") if ranged else (entry.text, "", "")
        first, end = first + int(before or 0), end + int(before or 0)
        return entry._replace(text=f"{name}[{first}:{end - 1}{columns}]")

    @cached_property
    def feature_entries(self) -> dict[str, Line]:
        return self._collect(self._feature_entry)

    def _notes(self, field: str) -> dict[str, Line]:
        """A custom field that convert-data wrote, of the cuts that still have the same features."""

        def note(key: str, utterance: CutUtterance) -> Line | None:
            text = (utterance.cut.get("custom") or {}).get(field)
            if text is None or key not in self.feature_entries:
                return None
            is_lhotses = self._stored[key]["storage_path"].endswith(".scp")
            return None if is_lhotses else utterance.line._replace(text=text.strip())

        return self._collect(note)

    @cached_property
    def cmvn_entries(self) -> dict[str, Line]:
        entries: dict[str, set[str]] = {}
        notes, speaker_of = self._notes(CMVN_ENTRY), self.table("utt2spk")
        for key in self._stored:
            entries.setdefault(speaker_of[key], set()).add(notes[key].text if key in notes else "")
        return {
            speaker_of[key]: x for key, x in notes.items() if len(entries[speaker_of[key]]) == 1
        }

    @cached_property
    def extractor(self) -> Extractor | None:
        for line in self._notes(FEATURE_OPTIONS).values():
            with located(line.place):
                return unpack_extractor(line.text)
        return None

    @cached_property
    def frame_shift(self) -> float | None:
        for key, stored in self._stored.items():
            with checked(self._utterances[key].line):
                if (shift := seconds(stored["frame_shift"])) <= 0:
                    raise ValueError(f"the frame shift is {shift:g}")
                return shift
        return None

    def audio(self, utterance: str) -> Audio:
        if is_plain(self._utterances[utterance].cut):
            return super().audio(utterance)
        return self._lhotse.audio(self._utterances[utterance])

    def features(self, utterance: str) -> NDArray:
        if utterance in self.feature_entries:
            return super().features(utterance)
        return self._lhotse.features(self._utterances[utterance])
