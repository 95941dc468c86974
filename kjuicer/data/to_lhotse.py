"""Writing a corpus, or the words found in it, as Lhotse manifests."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from kjuicer.data.audio import is_pipe, sample_span
from kjuicer.data.corpus import Corpus
from kjuicer.data.keeping import back_up
from kjuicer.data.manifest import Manifest
from kjuicer.data.manifest_files import Item, partner_of
from kjuicer.data.supervisions import CMVN_ENTRY, FEATURE_OPTIONS, fields_of
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.streams import Source, open_output
from kjuicer.io.text import existing_form
from kjuicer.io.words import Word, joined
from kjuicer.log import Progress, logger


def write_items(target: Source, items: Iterable[Item]) -> None:
    """Write JSON lines."""
    with open_output(target) as stream:
        for item in items:
            stream.write(json.dumps(item, ensure_ascii=False, default=str).encode() + b"\n")


def with_words(supervision: Item, words: Sequence[Word]) -> Item:
    """The supervision with these words as its text and its word alignment."""
    offset = supervision["start"]  # Lhotse times an alignment from the recording's start.
    timed = [
        [w.text, round(offset + w.start, 6), round(w.end - w.start, 6), w.confidence] for w in words
    ]
    alignment = (supervision.get("alignment") or {}) | {"word": timed}
    return supervision | {"text": joined(word.text for word in words), "alignment": alignment}


class LhotseView:
    """A corpus as Lhotse's items. Lengths come from the audio, since reco2dur is rounded.

    An utterance with unreadable audio raises `UtteranceError`.
    """

    def __init__(self, corpus: Corpus) -> None:
        self._corpus, self._storage = corpus, corpus.storage
        self._recordings: dict[str, Item] = {}

    @cached_property
    def _fields(self) -> dict[str, Item]:
        tables = {name: self._storage.table(name) for name in self._storage.table_names}
        return fields_of(tables, self._corpus.segments)

    def recording(self, name: str) -> Item:
        if name not in self._recordings:
            source = self._storage.source(name)
            info = self._storage.reader.info(source)
            if is_pipe(source):
                place = {"type": "command", "source": str(source).rstrip()[:-1].strip()}
            elif Path(file := existing_form(str(source))).is_file():
                place = {"type": "file", "source": file}
            else:
                raise UtteranceError(f"Lhotse cannot read audio inside an archive, as in {source}")
            channels = list(range(info.num_channels))
            self._recordings[name] = {
                "id": name,
                "sources": [place | {"channels": channels}],
                "sampling_rate": info.rate,
                "num_samples": info.num_samples,
                "duration": info.num_samples / info.rate,
                "channel_ids": channels,
            }
        return self._recordings[name]

    def _span(self, utterance: str) -> tuple[float, float]:
        segment = self._corpus.segments[utterance]
        if self._storage.recordings:
            recording = self.recording(segment.recording)
            rate, length = recording["sampling_rate"], recording["num_samples"]
            _, last = sample_span(segment.start, segment.end, rate, length)
            end = recording["duration"] if segment.end is None or last == length else segment.end
        elif segment.end is not None:
            end = segment.end
        elif utterance in self._storage.feature_entries:
            end = segment.start + len(self._storage.features(utterance)) * self._corpus.frame_shift
        else:
            raise UtteranceError("it has neither audio nor features")
        if end <= segment.start:
            raise UtteranceError("the segment is empty")
        return segment.start, round(end - segment.start, 8)

    def supervision(self, utterance: str) -> Item:
        """With times from the start of its recording."""
        if isinstance(self._storage, Manifest):
            return self._storage.supervision(utterance)
        segment, (start, duration) = self._corpus.segments[utterance], self._span(utterance)
        item = {"id": utterance, "recording_id": segment.recording, "start": start}
        item |= {"duration": duration, "channel": segment.channel or 0}
        return item | self._fields[utterance]

    def cut(self, utterance: str) -> Item:
        supervision = self.supervision(utterance)
        cut = {name: supervision[name] for name in ("id", "start", "duration", "channel")}
        cut |= {"supervisions": [supervision | {"start": 0}], "type": "MonoCut"}
        extractor = self._storage.extractor
        rate = round(extractor.sample_frequency) if extractor else 16000
        if self._storage.recordings:
            cut["recording"] = self.recording(supervision["recording_id"])
            rate = cut["recording"]["sampling_rate"]
        if utterance in self._storage.feature_entries:
            frames, dim = self._storage.features(utterance).shape
            cut["features"] = {
                "type": f"kjuicer-{extractor.kind}" if extractor else "kaldi",
                "num_frames": frames,
                "num_features": dim,
                "frame_shift": self._corpus.frame_shift,
                "sampling_rate": rate,
                "start": cut["start"],
                "duration": round(frames * self._corpus.frame_shift, 8),
                "storage_type": "kaldiio",
                "storage_path": self._storage.feature_entries[utterance].text,
                "storage_key": utterance,
                "recording_id": supervision["recording_id"],
                "channels": cut["channel"],
            }
            cut["custom"] = {FEATURE_OPTIONS: extractor.packed()} if extractor else {}
            if cmvn := self._storage.cmvn_entries.get(supervision.get("speaker", utterance)):
                cut["custom"][CMVN_ENTRY] = cmvn.text
        return cut


def each_item(corpus: Corpus, item_of: Callable[[str], Item]) -> Iterator[Item]:
    """The item of each utterance. One that fails is named, counted and skipped."""
    total, done = len(corpus.segments), 0
    with Progress("utterances", total) as progress:
        for utterance in corpus.segments:
            progress.advance()
            try:
                yield item_of(utterance)
                done += 1
            except UtteranceError as error:
                logger.warning("%s: %s; skipped", utterance, error)
    if done == 0:
        raise KjuicerError(f"{corpus.path}: none of the {total} utterances could be converted")
    logger.info("Converted %d utterances, failed for %d", done, total - done)


def write_manifests(corpus: Corpus, path: Path) -> None:
    """Write cuts; or, if the name has 'recordings' or 'supervisions', that pair of files."""
    if isinstance(corpus.storage, Manifest):
        raise KjuicerError(f"{corpus.path} is a manifest already; the output must be a directory")
    view = LhotseView(corpus)
    kind = next((kind for kind in ("supervisions", "recordings") if kind in path.name), None)
    if kind is None:
        write_items(path, each_item(corpus, view.cut))
        return
    if not corpus.storage.recordings:
        raise KjuicerError(f"{corpus.path} has no audio for recordings; write cuts.jsonl.gz")
    supervisions = list(each_item(corpus, view.supervision))
    recordings = []
    for name in corpus.storage.recordings:
        with suppress(UtteranceError):  # Its utterances have been named.
            recordings.append(view.recording(name))
    items = {"supervisions": supervisions, "recordings": recordings}
    if not path.exists():  # Then the other file is not from an earlier run.
        back_up(path.parent, [partner_of(path, kind)])
    write_items(path, items.pop(kind))
    write_items(partner_of(path, kind), *items.values())
