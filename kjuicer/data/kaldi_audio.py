"""A corpus's audio as the wav.scp and segments that Kaldi's scripts accept.

They want one channel in each recording, and an end to each segment. Audio that cannot be named so
becomes a WAV file: a channel of a file that has several, or a mixed or transformed cut.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, count
from pathlib import Path
from urllib.parse import quote

import numpy as np
import soundfile

from kjuicer.data.audio import Audio, audio_blocks
from kjuicer.data.keeping import draft_in, settle
from kjuicer.data.storage import Segment, Storage
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.extractor import FULL_SCALE
from kjuicer.io.streams import Source
from kjuicer.log import logger

_LONGEST_NAME = 200  # File systems allow 255 bytes.


@dataclass
class KaldiAudio:
    recordings: dict[str, Source] = field(default_factory=dict)
    segments: dict[str, Segment] = field(default_factory=dict)
    # For a recording that is one of several channels: the recording that it is from, and which.
    origins: dict[str, tuple[str, int]] = field(default_factory=dict)

    @property
    def needs_segments(self) -> bool:
        return any(segment != Segment(key) for key, segment in self.segments.items())


def _exported(blocks: Iterator[Audio], name: str, directory: Path) -> Path:
    if (first := next(blocks, None)) is None:
        raise UtteranceError("the audio is empty")
    folder = directory.absolute() / "audio"
    with draft_in(folder) as draft:
        with (
            draft.open("wb") as stream,
            soundfile.SoundFile(stream, "w", first.rate, 1, "PCM_16", format="WAV") as wav,
        ):
            for block in chain([first], blocks):
                samples = np.clip(np.rint(block.samples * FULL_SCALE), -FULL_SCALE, FULL_SCALE - 1)
                wav.write(samples.astype(np.int16))
        prefix = settle(folder / quote(name, safe="")[:_LONGEST_NAME], {".wav": draft})
    return Path(f"{prefix}.wav")


def _plain_source(storage: Storage, name: str, channel: int | None, directory: Path) -> Source:
    source = storage.source(name)
    if channel is not None and (channel > 0 or storage.reader.info(source).num_channels > 1):
        return _exported(audio_blocks(source, channel), f"{name}-{channel}", directory)
    if "\n" in str(source) or (isinstance(source, Path) and str(source).rstrip()[-1:] == "|"):
        raise KjuicerError(f"{storage.path}: wav.scp cannot hold the source of '{name}'")
    return source


def _leave_out(utterances: list[str], error: UtteranceError) -> None:
    others = f" and {len(utterances) - 1} more" if len(utterances) > 1 else ""
    logger.warning("%s%s: %s; left without audio", utterances[0], others, error)


def _end_segments(audio: KaldiAudio, storage: Storage) -> None:
    for key, segment in list(audio.segments.items()):
        try:
            if (end := segment.end) is None:
                info = storage.reader.info(audio.recordings[segment.recording])
                end = round(info.num_samples / info.rate, 8)
            if end <= segment.start:
                raise UtteranceError("the segment is empty")
            audio.segments[key] = replace(segment, end=end)
        except UtteranceError as error:
            _leave_out([key], error)
            del audio.segments[key]


def kaldi_audio(storage: Storage, utterances: Iterable[str], directory: Path) -> KaldiAudio:
    """An utterance whose audio is needed and cannot be read is named and left out."""
    audio, rendered = KaldiAudio(), set(storage.rendered)
    taken = set(storage.recordings)

    def new_name(name: str) -> str:
        variants = chain([name], (f"{name}-{number}" for number in count(2)))
        taken.add(name := next(variant for variant in variants if variant not in taken))
        return name

    users: dict[str, dict[int | None, list[str]]] = {}  # By recording and channel.
    for key in utterances:
        if key in rendered:
            try:
                file = _exported(iter([storage.audio(key)]), key, directory)
                audio.segments[key] = Segment(new_name(key))
                audio.recordings[audio.segments[key].recording] = file
            except UtteranceError as error:
                _leave_out([key], error)
        elif segment := storage.segments.get(key):
            users.setdefault(segment.recording, {}).setdefault(segment.channel, []).append(key)
        else:
            _leave_out([key], UtteranceError(f"{storage.path} has no audio for it"))
    for recording, by_channel in users.items():
        for channel, keys in by_channel.items():
            name = recording
            if len(by_channel) > 1:
                name = new_name(f"{recording}-{channel or 0}")
                audio.origins[name] = recording, channel or 0
            try:
                audio.recordings[name] = _plain_source(storage, recording, channel, directory)
            except UtteranceError as error:
                _leave_out(keys, error)
                continue
            for key in keys:
                audio.segments[key] = replace(storage.segments[key], recording=name, channel=None)
    if audio.needs_segments:
        _end_segments(audio, storage)
    return audio
