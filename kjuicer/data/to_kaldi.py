"""Writing a corpus as a Kaldi data directory."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import numpy as np
import soundfile

from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_dir import TABLE_NAME
from kjuicer.data.storage import Segment
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.extractor import FULL_SCALE
from kjuicer.features.kinds import record_extractor
from kjuicer.io.atomic import atomic_path, write_text
from kjuicer.io.codecs import MATRIX
from kjuicer.io.specifiers import WriteSpecifier
from kjuicer.io.table_writer import table_writer
from kjuicer.log import logger

_OTHER_FILES = ("wav.scp", "segments", "feats.scp", "cmvn.scp", "frame_shift")


def write_keyed(path: Path, table: Mapping[str, object]) -> None:
    """Write lines of ``key value``, sorted as in the C locale."""
    write_text(path, "".join(f"{key} {table[key]}".rstrip() + "\n" for key in sorted(table)))


def clear_data_dir(directory: Path) -> None:
    """Make the directory, or delete the tables in it, so that none outlives the data."""
    directory.mkdir(parents=True, exist_ok=True)
    for file in directory.iterdir():
        if file.is_file() and (file.name in _OTHER_FILES or TABLE_NAME.fullmatch(file.name)):
            file.unlink()


def _spell_segment(segment: Segment) -> str:
    times = (segment.start, -1 if segment.end is None else segment.end)
    fields = [segment.recording, *(np.format_float_positional(t, trim="-") for t in times)]
    return " ".join(fields if segment.channel is None else [*fields, str(segment.channel)])


def _export_audio(corpus: Corpus, utterance: str, directory: Path) -> Path:
    """Mixed or transformed audio has no name in wav.scp, so it becomes a file."""
    audio = corpus.audio(utterance)
    samples = np.clip(np.rint(audio.samples * FULL_SCALE), -FULL_SCALE, FULL_SCALE - 1)
    path = directory.absolute() / "audio" / f"{quote(utterance, safe='')}.wav"
    path.parent.mkdir(exist_ok=True)
    with atomic_path(path) as draft, draft.open("wb") as stream:
        soundfile.write(stream, samples.astype(np.int16), audio.rate, format="WAV")
    return path


def _write_audio(corpus: Corpus, directory: Path) -> None:
    recordings = dict(corpus.storage.recordings)
    for name, source in recordings.items():
        if "\n" in str(source) or (isinstance(source, Path) and str(source).rstrip()[-1:] == "|"):
            raise KjuicerError(f"{corpus.path}: wav.scp cannot hold the source of '{name}'")
    for utterance in corpus.storage.rendered:
        try:
            recordings[utterance] = _export_audio(corpus, utterance, directory)
        except UtteranceError as error:
            logger.warning("%s: %s; it is left without audio", utterance, error)
    if any(segment != Segment(key) for key, segment in corpus.segments.items()):
        lines = {key: _spell_segment(segment) for key, segment in corpus.segments.items()}
        write_keyed(directory / "segments", lines)
    if recordings:
        write_keyed(directory / "wav.scp", recordings)


def _write_tables(corpus: Corpus, directory: Path) -> None:
    for name in corpus.storage.table_names:
        write_keyed(directory / name, corpus.storage.table(name))
    speakers = corpus.by_speaker(corpus.segments)
    write_keyed(directory / "utt2spk", {key: corpus.speaker_of[key] for key in corpus.segments})
    write_keyed(directory / "spk2utt", {name: " ".join(keys) for name, keys in speakers.items()})
    if [key for keys in speakers.values() for key in keys] != list(corpus.segments):
        logger.warning(
            "utterances and speakers sort in different orders. kjuicer accepts that; "
            "for Kaldi's scripts, start each utterance's id with its speaker's and '-'"
        )


def _write_features(corpus: Corpus, directory: Path) -> None:
    entries = corpus.storage.feature_entries
    cmvn = WriteSpecifier(directory.absolute() / "cmvn.ark", directory / "cmvn.scp")
    with table_writer(cmvn, MATRIX) as write:
        for speaker in corpus.speakers:
            with suppress(UtteranceError):
                has_own = speaker in corpus.storage.cmvn_entries
                write(speaker, corpus.cmvn(speaker) if has_own else corpus.sum_cmvn(speaker))
    write_text(directory / "frame_shift", f"{corpus.frame_shift:g}\n")
    record_extractor(corpus.extractor, directory)
    if len(entries) == len(corpus.utterances):
        write_keyed(directory / "feats.scp", {key: line.text for key, line in entries.items()})
        return
    archive = WriteSpecifier(directory.absolute() / "feats.ark", directory / "feats.scp")
    with table_writer(archive, MATRIX) as write:
        for utterance in corpus.utterances:
            try:
                write(utterance, corpus.features(utterance))
            except UtteranceError as error:
                logger.warning("%s: %s; it is left without features", utterance, error)


def write_data_dir(corpus: Corpus, directory: Path, *, features: bool = True) -> None:
    """Replace the data in `directory`. Audio and features that Kaldi can name stay in place."""
    if directory.resolve() == corpus.storage.path.resolve():
        raise KjuicerError(f"{directory} is the input; choose another directory for the output")
    if not corpus.by_speaker(corpus.segments):
        raise KjuicerError(f"{corpus.path}: the data has no utterances")
    clear_data_dir(directory)
    _write_tables(corpus, directory)
    _write_audio(corpus, directory)
    if features and corpus.storage.featured:
        _write_features(corpus, directory)
