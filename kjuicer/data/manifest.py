"""Reading Lhotse cuts, or recordings with supervisions, as Kaldi's tables.

Each supervision is an utterance; so is a cut that has none. Lhotse itself is imported only for
what Kaldi has no name for: mixed or transformed audio, and features in Lhotse's own formats.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.audio import Audio
from kjuicer.data.cuts import (
    CutUtterance,
    channel_row,
    checked,
    duration_of,
    frames_in,
    is_rendered,
    plain_source,
    read_cuts,
    seconds,
    segment_of,
    supervisions_of,
)
from kjuicer.data.lhotse_guard import check_cut
from kjuicer.data.manifest_files import Item
from kjuicer.data.storage import Segment, Storage
from kjuicer.data.supervisions import CMVN_ENTRY, FEATURE_OPTIONS, key_of, tables_of
from kjuicer.errors import UtteranceError, located
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import unpack_extractor
from kjuicer.io.streams import Source
from kjuicer.io.text import Line, read_keyed

_ROWS = re.compile(r"(.*)\[(?:([0-9]{1,10}):[0-9]+|:)(,[0-9:]+)?\]")


class Manifest(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._utterances: dict[str, CutUtterance] = {}
        self._scripts: dict[str, dict[str, Line]] = {}
        for line, cut in read_cuts(path):
            with checked(line):
                whole = {"id": cut["id"], "start": 0, "duration": duration_of(cut)}
                for supervision in supervisions_of(cut) or [whole]:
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
        span = seconds(supervision["start"]), seconds(supervision["duration"])
        self._utterances[key] = CutUtterance(line, cut, supervision, *span)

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
        return defaults | found.supervision | {"start": start}

    @property
    def rendered(self) -> list[str]:
        return list(self._collect(lambda _, utterance: is_rendered(utterance.cut) or None))

    @cached_property
    def _stored(self) -> dict[str, Item]:
        def stored(cut: Item) -> Item | None:
            return stored(cut["tracks"][0]["cut"]) if "tracks" in cut else cut.get("features")

        return self._collect(lambda _, utterance: stored(utterance.cut))

    @property
    def featured(self) -> list[str]:
        return list(self._stored)

    def _feature_entry(self, _key: str, utterance: CutUtterance) -> Line | None:
        stored = utterance.cut.get("features")
        if not stored or stored["storage_type"] != "kaldiio":
            return None
        entry = utterance.line._replace(text=stored["storage_path"])
        if entry.text.endswith(".scp"):
            if entry.text not in self._scripts:
                self._scripts[entry.text] = read_keyed(Path(entry.text), normalize=False)
            entry = self._scripts[entry.text][stored["storage_key"]]
        count = stored["num_frames"]
        first = frames_in(
            max(utterance.cut["start"] + utterance.start - stored["start"], 0), stored
        )
        end = min(first + frames_in(utterance.duration, stored), count)
        if (first, end) == (0, count) or (first == 0 and utterance.duration >= stored["duration"]):
            return entry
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

    @contextmanager
    def _lhotse_cut(self, key: str) -> Iterator[Any]:
        utterance = self._utterances[key]
        with checked(utterance.line), located(utterance.line.place):
            text = json.dumps(utterance.cut, default=str)
            check_cut(json.loads(text))
        from lhotse.cut.set import deserialize_cut

        try:
            cut = deserialize_cut(json.loads(text))  # A copy, since Lhotse takes it apart.
            if utterance.start > 0 or utterance.duration < cut.duration:
                inside = utterance.duration + min(utterance.start, 0)
                cut = cut.truncate(offset=max(utterance.start, 0), duration=inside)
            yield cut
        except Exception as error:  # Lhotse's readers raise errors of every type.
            cause = str(error).strip().partition("\n")[0]
            raise UtteranceError(f"{utterance.line.place}: Lhotse failed: {cause}") from None

    def audio(self, utterance: str) -> Audio:
        if not is_rendered(self._utterances[utterance].cut):
            return super().audio(utterance)
        with self._lhotse_cut(utterance) as cut:
            samples = cut.load_audio()[channel_row(self._utterances[utterance])]
            return Audio(samples.astype(np.float32), cut.sampling_rate)

    def features(self, utterance: str) -> NDArray:
        if utterance in self.feature_entries:
            return super().features(utterance)
        with self._lhotse_cut(utterance) as cut:
            features = np.array(cut.load_features(), np.float32)
            if features.ndim == 3:  # A matrix for each channel.
                return features[channel_row(self._utterances[utterance])]
            return features
