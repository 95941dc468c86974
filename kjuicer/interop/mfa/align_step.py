"""Aligning a folder of recordings and transcripts, as ``mfa align`` does, with any system."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.fmllr import Adapter
from kjuicer.acoustic.gmm_model import GmmModel
from kjuicer.acoustic.kinds import load_model
from kjuicer.asr.aligning.align import align_text, report_mismatches
from kjuicer.asr.result import Alignment
from kjuicer.asr.scores import ModelScores, ScoreSource
from kjuicer.asr.systems.base import System
from kjuicer.asr.systems.kinds import open_system
from kjuicer.data.corpus import Corpus
from kjuicer.data.transcribed_files import TranscribedFiles
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.transforms import apply_transform
from kjuicer.interop.mfa.options import CorpusOptions
from kjuicer.interop.mfa.outputs import SUFFIXES, AlignedFile, fit_row, fit_table
from kjuicer.io.atomic import write_text
from kjuicer.jobs.threads import ordered_map
from kjuicer.language.readings import checked_locale
from kjuicer.language.written import without_punctuation
from kjuicer.log import Progress, logger, logging_about
from kjuicer.search.scores import Scores

FIT_TABLE = "fit.tsv"
_QUIET_PHONES = ("sil", "spn", "nsn")  # They say nothing of the speaker.

Scorer = Callable[[str], Iterable[Scores]]  # Of an utterance.
Outcome = Alignment | UtteranceError


def downloaded(name: Path, kind: str, suffix: str) -> Path:
    """A name that is no file may be that of one which ``mfa model download`` has fetched."""
    root = os.environ.get("MFA_ROOT_DIR") or os.path.expanduser("~/Documents/MFA")
    saved = Path(root, "pretrained_models", kind, f"{name}{suffix}")
    return saved if not name.exists() and saved.is_file() else name


def align_corpus(
    folder: Path,
    dictionary: Path | None,
    model: Path,
    directory: Path,
    options: CorpusOptions,
    search: Mapping[str, Any],
) -> None:
    """`search` has the fields of `AlignOptions` that the user has set."""
    checked_locale(options.locale)
    if not folder.is_dir():
        raise KjuicerError(f"{folder}: no such folder; expected one of audio and transcripts")
    if directory.resolve() == folder.resolve():
        raise KjuicerError(f"{directory} is the corpus itself; write to another folder")
    audio = Path(options.audio_directory) if options.audio_directory else None
    files = TranscribedFiles(folder, options.speaker_characters, audio)
    if not files.transcripts:
        raise KjuicerError(f"{folder} has no transcripts; a.wav needs a.lab, a.txt or a.TextGrid")
    aligner = _CorpusAligner(open_system(model), dictionary, files, options, search)
    directory.mkdir(parents=True, exist_ok=True)
    writer = _Writer(files, directory, options)
    with Progress("Aligning", len(files.table("text"))) as progress:
        for utterance, outcome in aligner.outcomes():
            writer.add(utterance, outcome)
            progress.advance()
    writer.finish()


class _CorpusAligner:
    def __init__(
        self,
        system: System,
        dictionary: Path | None,
        files: TranscribedFiles,
        options: CorpusOptions,
        search: Mapping[str, Any],
    ) -> None:
        self._aligning = system.aligner(dictionary, search)
        self._files = files
        self._options = options
        self._corpus = Corpus(files, extractor=system.extractor)
        self._source = system.scores(self._corpus)
        self._adapting = _Adapting(system, self._source) if options.fmllr else None

    def outcomes(self) -> Iterator[tuple[str, Outcome]]:
        """Speaker by speaker."""
        texts = self._files.table("text")
        groups = {who: [x for x in own if x in texts] for who, own in self._corpus.speakers.items()}
        if self._adapting is None:
            yield from self._pass([x for own in groups.values() for x in own], self._source.scores)
            return
        for speaker, utterances in groups.items():
            with _without_warnings():  # The second pass gives them.
                scorer = self._adapting.scorer(self._pass(utterances, self._source.scores))
            if scorer is None:
                logger.info("%s: too little speech to adapt to", speaker)
            yield from self._pass(utterances, scorer or self._source.scores)

    def _pass(self, utterances: Sequence[str], scorer: Scorer) -> Iterator[tuple[str, Outcome]]:
        return ordered_map(partial(self._align, scorer), utterances, self._options.num_jobs)

    def _align(self, scorer: Scorer, utterance: str) -> tuple[str, Outcome]:
        text, options = self._files.table("text")[utterance], self._options
        if not without_punctuation(text):
            return utterance, UtteranceError("the transcript has no words")
        try:
            with logging_about(utterance):
                scores, shift = scorer(utterance), self._source.frame_shift
                return utterance, align_text(
                    self._aligning, text, scores, shift, options.loose, options.locale
                )
        except UtteranceError as error:
            return utterance, error


class _Adapting:
    """The second pass of a SAT model, whose final.alimdl has made the first."""

    def __init__(self, system: System, source: ScoreSource) -> None:
        if not (
            isinstance(source, ModelScores)
            and isinstance(source.model, GmmModel)
            and (system.directory / "final.alimdl").exists()
        ):
            raise KjuicerError("--fmllr is for GMMs with a final.alimdl; leave it out")
        model = load_model(system.directory / "final.mdl")
        assert isinstance(model, GmmModel)
        self._model = model
        self._adapter = Adapter(model.gmms, source.model.gmms)
        self._features = source.features
        self._shift = source.frame_shift

    def scorer(self, first_pass: Iterable[tuple[str, Outcome]]) -> Scorer | None:
        speech = (self._speech(*pair) for pair in first_pass if isinstance(pair[1], Alignment))
        transform = self._adapter.transform(speech)
        if transform is None:
            return None
        return lambda name: self._model.scores(apply_transform(self._features(name), transform))

    def _speech(self, utterance: str, alignment: Any) -> tuple[NDArray, NDArray]:
        ids = alignment.transition_ids
        is_speech = np.zeros(len(ids), bool)
        for phone in alignment.phones:
            if phone.text.lower().partition("_")[0] not in _QUIET_PHONES:
                is_speech[round(phone.start / self._shift) : round(phone.end / self._shift)] = True
        return self._features(utterance)[is_speech], self._model.transitions.pdf[ids[is_speech]]


@contextmanager
def _without_warnings() -> Iterator[None]:
    def is_other(record: logging.LogRecord) -> bool:
        return record.levelno != logging.WARNING

    logger.addFilter(is_other)
    try:
        yield
    finally:
        logger.removeFilter(is_other)


class _Writer:
    """Writes each recording's file once its last utterance is in, and at the end the table."""

    def __init__(self, files: TranscribedFiles, directory: Path, options: CorpusOptions) -> None:
        self._files = files
        self._directory = directory
        self._form = options.output_format
        self._open = {name: AlignedFile(place) for name, place in files.places.items()}
        self._awaited: Counter[str] = Counter()
        self._rows: list[tuple[object, ...]] = []
        self._written: set[Path] = set()
        kinds = ["utterances"] * options.include_original_text + ["words", "phones"]
        for utterance in files.table("text"):  # In the order of a TextGrid's tiers.
            recording = files.segments[utterance].recording
            self._awaited[recording] += 1
            speaker = files.table("utt2spk")[utterance]
            self._open[recording].speakers.setdefault(speaker, {kind: [] for kind in kinds})

    def add(self, utterance: str, outcome: Outcome) -> None:
        segment, text = self._files.segments[utterance], self._files.table("text")[utterance]
        file = self._open[segment.recording]
        if isinstance(outcome, Alignment):
            report_mismatches(utterance, text, outcome)
            file.add(self._files.table("utt2spk")[utterance], segment.start, text, outcome)
        else:
            file.lost_words += len(text.split())
            when = "" if segment.end is None else f"at {segment.start:g} s, "
            _note(file, f"{when}{outcome}")
        self._awaited[segment.recording] -= 1
        if not self._awaited[segment.recording]:
            if file.words:
                self._write(segment.recording, file)
            self._rows.append(fit_row(self._open.pop(segment.recording)))

    def _write(self, recording: str, file: AlignedFile) -> None:
        target = self._directory / file.place.with_suffix(SUFFIXES[self._form])
        try:
            if target in self._written:
                raise UtteranceError(f"{target} is of another audio file of this name")
            info = self._files.reader.info(self._files.source(recording))
            target.parent.mkdir(parents=True, exist_ok=True)
            write_text(target, file.written(self._form, info.num_samples / info.rate))
        except UtteranceError as error:
            _note(file, str(error))
        else:
            self._written.add(target)

    def finish(self) -> None:
        for recording, file in self._open.items():
            if fault := self._files.faults.get(recording):
                file.problems.append(fault)
            else:
                _note(file, "it has no transcript")
            self._rows.append(fit_row(file))
        table = self._directory / FIT_TABLE
        write_text(table, fit_table(self._rows))
        if not self._written:
            raise KjuicerError(f"none of the {len(self._rows)} files could be aligned; see {table}")
        logger.info("Aligned %d of %d files; see %s", len(self._written), len(self._rows), table)


def _note(file: AlignedFile, problem: str) -> None:
    logger.warning("%s: %s; skipped", file.place, problem)
    file.problems.append(problem)
