"""Writing a corpus as a Kaldi data directory."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_audio import KaldiAudio, kaldi_audio
from kjuicer.data.kaldi_dir import TABLE_NAME, KaldiDir
from kjuicer.data.kaldi_tables import kaldi_tables, prefixed_ids, sorts_by_speaker
from kjuicer.data.keeping import back_up, holds, write_archive
from kjuicer.data.storage import Segment
from kjuicer.data.supervisions import Tables
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.extractor import Extractor
from kjuicer.features.kinds import (
    KINDS,
    conf_path,
    record_extractor,
    record_parameter_kind,
    recorded_parameter_kind,
)
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.log import logger

_FRAME_SCRIPTS = ("vad.scp", "second_stream.scp")  # They go with the features, frame by frame.
_OTHER_FILES = ("wav.scp", "segments", "feats.scp", "cmvn.scp", "frame_shift", *_FRAME_SCRIPTS)
_SCORING_FILES = ("stm", "glm")


def keyed_text(table: Mapping[str, object]) -> str:
    """Lines of ``key value``, sorted as in the C locale."""
    return "".join(f"{key} {table[key]}".rstrip() + "\n" for key in sorted(table))


def write_keyed(path: Path, table: Mapping[str, object]) -> None:
    write_text(path, keyed_text(table))


def spk2utt(speaker_of: Mapping[str, str]) -> dict[str, str]:
    speakers: dict[str, list[str]] = {}
    for key in sorted(speaker_of):
        speakers.setdefault(speaker_of[key], []).append(key)
    return {speaker: " ".join(keys) for speaker, keys in speakers.items()}


def _tables_in(directory: Path) -> list[str]:
    names = {file.name: file.name.removesuffix(".partial") for file in directory.iterdir()}
    return [x for x, name in names.items() if name in _OTHER_FILES or TABLE_NAME.fullmatch(name)]


def clear_data_dir(directory: Path) -> None:
    """Make the directory, or move its tables to .backup/, so that none outlives the data."""
    directory.mkdir(parents=True, exist_ok=True)
    back_up(directory, (directory / name for name in _tables_in(directory)))


def replace_files(directory: Path, texts: Mapping[str, str], stale: Iterable[str] = ()) -> None:
    """Write each file in turn. Those that this changes, and `stale` ones, move to .backup/."""
    changed = [name for name, text in texts.items() if not holds(directory / name, text)]
    back_up(directory, (directory / name for name in {*changed, *(set(stale) - set(texts))}))
    for name in changed:
        write_text(directory / name, texts[name])


def replace_extractor(extractor: Extractor | None, directory: Path) -> None:
    """`record_extractor`, with a backup of any conf file that says something else."""
    text = "".join(line + "\n" for line in extractor.settings()) if extractor else ""
    if directory.resolve() != Path.cwd():
        if (directory / "conf").is_symlink():  # Its files are another directory's.
            (directory / "conf").unlink()
        files = (conf_path(directory, kind) for kind in (*KINDS, "online_pitch"))
        back_up(directory, (file for file in files if not holds(file, text)))
    record_extractor(extractor, directory)


def is_too_few(done: int, total: int) -> bool:
    """Whether Kaldi's feature scripts would fail: under 95%, as they round it."""
    return done < total - total // 20


def _spell_segment(segment: Segment) -> str:
    times = (segment.start, -1 if segment.end is None else segment.end)
    return " ".join([segment.recording, *(np.format_float_positional(t, trim="-") for t in times)])


def _readable(keys: Iterable[str], read: Callable[[str], NDArray]) -> Iterator[tuple[str, NDArray]]:
    for key in keys:
        try:
            yield key, read(key)
        except UtteranceError as error:
            logger.warning("%s: %s; left out", key, error)


def _feature_tables(corpus: Corpus, utterances: list[str], directory: Path) -> Tables:
    """feats.scp and cmvn.scp, for the utterances whose features and statistics can be had."""
    stored = corpus.storage.feature_entries
    if all(key in stored for key in utterances):
        entries = {key: stored[key].text for key in utterances}
    else:
        entries = write_archive(directory / "feats", _readable(utterances, corpus.features))

    def stats(speaker: str) -> NDArray:
        has_own = speaker in corpus.storage.cmvn_entries
        return corpus.cmvn(speaker) if has_own else corpus.sum_cmvn(speaker)

    cmvn = write_archive(directory / "cmvn", _readable(corpus.by_speaker(entries), stats))
    entries = {key: entry for key, entry in entries.items() if corpus.speaker_of[key] in cmvn}
    return {"feats.scp": entries, "cmvn.scp": cmvn}


def _audio_tables(corpus: Corpus, audio: KaldiAudio, ids: Mapping[str, str]) -> Tables:
    """`ids` has the id that each utterance gets."""
    segments = {key: (audio.segments or corpus.segments).get(key, Segment(key)) for key in ids}
    lines = {key: _spell_segment(segment) for key, segment in segments.items()}
    if audio.segments:
        used = {segment.recording for segment in segments.values()}
        tables = {"wav.scp": {name: str(audio.recordings[name]) for name in used}}
        return tables | ({"segments": lines} if audio.needs_segments else {})
    if all(segment == Segment(key) for key, segment in segments.items()):
        return {}
    logger.warning("Kaldi refuses segments without wav.scp; writing them as segments.partial")
    return {"segments.partial": lines}


def _with_ids(tables: Tables, ids: Mapping[str, str]) -> Tables:
    """Without segments, a recording has its utterance's id."""
    kept = ("spk2", "cmvn", "reco2", "wav.scp") if "segments" in tables else ("spk2", "cmvn")
    return {
        name: table if name.startswith(kept) else {ids[key]: x for key, x in table.items()}
        for name, table in tables.items()
    }


def data_dir_files(
    corpus: Corpus,
    directory: Path,
    utterances: Collection[str],
    *,
    features: bool,
    prefix_speakers: bool = False,
) -> tuple[dict[str, str], list[str]]:
    """The text of each file, and the utterances that could be kept. Only audio and archives that
    Kaldi has no name for are written, into `directory`."""
    storage, kept, tables = corpus.storage, list(utterances), {}
    if directory.resolve() == storage.path.resolve() and isinstance(storage, KaldiDir):
        raise KjuicerError(f"{directory} is the input; choose another directory for the output")
    if not corpus.by_speaker(kept):
        raise KjuicerError(f"{corpus.path}: the data has no utterances")
    directory.mkdir(parents=True, exist_ok=True)
    audio = KaldiAudio()
    if storage.recordings or storage.rendered:
        audio = kaldi_audio(storage, kept, directory)
        if audio.segments or not features:
            kept = [key for key in kept if key in audio.segments]
    if features:
        tables = _feature_tables(corpus, kept, directory)
        kept = list(tables["feats.scp"])
    if not kept:
        raise KjuicerError(f"{corpus.path}: none of the {len(utterances)} utterances can be read")
    scripts = {}
    if features and isinstance(storage, KaldiDir):
        scripts = {
            x: {k: line.text for k, line in storage.script(x).items()} for x in _FRAME_SCRIPTS
        }
    speaker_of = {key: corpus.speaker_of[key] for key in kept}
    tables = kaldi_tables(storage, scripts, speaker_of, audio) | tables
    if not features:
        tables.pop("utt2num_frames", None)
    ids = {key: key for key in kept}
    if not sorts_by_speaker(speaker_of):
        if prefix_speakers:
            ids = prefixed_ids(speaker_of)
        else:
            logger.warning(
                "utterances and speakers sort in different orders. kjuicer accepts that; for "
                "Kaldi's scripts, rename the utterances with convert-data --prefix-speakers"
            )
    tables = _with_ids(_audio_tables(corpus, audio, ids) | tables, ids)
    tables = {"spk2utt": spk2utt(tables["utt2spk"])} | tables
    # feats.scp comes last, so that it appears only when all else is there.
    names = sorted(tables, key=lambda name: name == "feats.scp")
    return {name: keyed_text(tables[name]) for name in names}, kept


def replace_data_dir(corpus: Corpus, directory: Path, texts: Mapping[str, str]) -> None:
    """Leave only these tables in the directory, with the corpus's files for scoring."""
    for name in _SCORING_FILES if isinstance(corpus.storage, KaldiDir) else ():
        source, target = corpus.path / name, directory / name
        if source.is_file() and not (
            target.is_file() and target.read_bytes() == source.read_bytes()
        ):
            back_up(directory, [target])
            copy_file(source, target)
    replace_files(directory, texts, stale=_tables_in(directory))


def write_data_dir(corpus: Corpus, directory: Path, *, prefix_speakers: bool = False) -> None:
    """Replace the data in `directory`. Audio and features that Kaldi can name stay in place.

    An utterance that cannot be read is left out. As in Kaldi, over 5% of those are an error.
    """
    features = bool(corpus.storage.featured)
    utterances = corpus.utterances if features else list(corpus.segments)
    if isinstance(corpus.storage, KaldiDir) and (rest := set(corpus.segments) - set(utterances)):
        logger.warning("%d utterances, such as %s, lack features; left out", len(rest), min(rest))
    texts, kept = data_dir_files(
        corpus, directory, utterances, features=features, prefix_speakers=prefix_speakers
    )
    if features:
        texts = {"frame_shift": f"{corpus.frame_shift:g}\n"} | texts
        replace_extractor(corpus.extractor, directory)
        if isinstance(corpus.storage, KaldiDir) and (kind := recorded_parameter_kind(corpus.path)):
            record_parameter_kind(kind, directory)
    replace_data_dir(corpus, directory, texts)
    if is_too_few(len(kept), len(utterances)):
        raise KjuicerError(
            f"{directory} has only {len(kept)} of the {len(utterances)} utterances, under 95%; "
            "see the warnings above"
        )
