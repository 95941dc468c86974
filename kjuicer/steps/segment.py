"""Finding training data in long recordings with rough transcripts, as in Kaldi's steps/cleanup."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from kjuicer.asr.aligning.align import align_text
from kjuicer.asr.aligning.base import Aligning
from kjuicer.asr.result import Alignment
from kjuicer.asr.scores import ScoreSource
from kjuicer.asr.systems.kinds import open_system
from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_audio import kaldi_audio
from kjuicer.data.to_kaldi import clear_data_dir, spk2utt, write_keyed
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.outputs import refuse_other_kinds, refuse_own_input
from kjuicer.io.text import read_keyed
from kjuicer.io.words import Word
from kjuicer.jobs.runner import Job, JobOptions, Task, run_jobs
from kjuicer.jobs.task import data_inputs
from kjuicer.log import logger, logging_about
from kjuicer.options import Options, option
from kjuicer.steps.make_features import MakeFeaturesOptions, make_features

_MARGIN = 0.2  # Seconds of pause that a segment keeps on each side.
_LONG_PAUSE = 1.0


@dataclass(frozen=True, kw_only=True)
class SegmentOptions(Options):
    max_segment_duration: float = option(15.0, "The longest segment, in seconds.", minimum=1)
    min_segment_duration: float = option(1.0, "The shortest.", minimum=0)
    min_confidence: float = option(
        0.2, "A word that is less sure ends a segment.", minimum=0, maximum=1
    )
    locale: str = option("en", "The language in which digits are read.")


@dataclass(frozen=True)
class SegmentTask(Task):
    """Each job writes parts.json, with the times and the text of each utterance's parts."""

    model_dir: Path
    lang: Path | None
    data: Path
    texts: Path | None  # With `utt2text`, which names those that make up each utterance's own.
    utt2text: Path | None
    options: SegmentOptions

    def inputs(self) -> list[Path | str]:
        others = [path for path in (self.lang, self.texts, self.utt2text) if path]
        return [*data_inputs(self.data), *open_system(self.model_dir).files(), *others]

    def prepare(self) -> tuple[Aligning, Corpus, ScoreSource]:
        system = open_system(self.model_dir)
        has_features = Corpus(self.data).storage.featured
        corpus = system.corpus(self.data) if has_features else system.audio_corpus([self.data])
        corpus.text = self.transcripts(corpus)
        return system.aligner(self.lang, {}), corpus, system.scores(corpus)

    def transcripts(self, corpus: Corpus) -> dict[str, list[str]]:
        if self.texts is None or self.utt2text is None:
            return corpus.text
        texts, found = read_keyed(self.texts), {}
        for name, line in read_keyed(self.utt2text).items():
            for key in set(line.text.split()) - texts.keys():
                raise line.error(f"{self.texts} has no text '{key}'")
            found[name] = [word for key in line.text.split() for word in texts[key].text.split()]
        return found

    def run(self, shared: tuple[Aligning, Corpus, ScoreSource], job: Job) -> float:
        aligning, corpus, source = shared
        found, seconds = {}, 0.0
        for name in corpus.split(job.count)[job.number - 1]:
            job.tick()
            text, shift = corpus.text.get(name, []), source.frame_shift
            try:
                with logging_about(name):
                    alignment = align_text(
                        aligning, text, source.scores(name), shift, True, self.options.locale
                    )
            except UtteranceError as error:
                logger.warning("%s: %s; skipped", name, error)
                continue
            duration = len(alignment.transition_ids) * shift
            found[name] = list(parts_that_fit(alignment, duration, self.options))
            seconds += duration
        (job.dir / "parts.json").write_text(json.dumps(found), "ascii")
        return seconds


def parts_that_fit(
    alignment: Alignment, duration: float, options: SegmentOptions
) -> Iterator[tuple[float, float, str]]:
    """Runs of sure words with no mismatch among them. One that is too long is cut at its pauses."""
    words = alignment.words
    others = [Word("", start, end) for start, end in alignment.untranscribed]
    speech = sorted([*words, *others], key=lambda word: word.start)
    room = {id(a): (a.end + b.start) / 2 for a, b in pairwise(speech)}
    lead = {id(b): (a.end + b.start) / 2 for a, b in pairwise(speech)}
    skips = sorted(first for first, _ in alignment.unspoken)
    follows_skip = {
        id(word)
        for word, (before, own) in zip(words[1:], pairwise(alignment.positions), strict=True)
        if any(before[0] < first < own[0] for first in skips)
    }
    runs: list[list[Word]] = [[]]
    for word in speech:
        is_sure = bool(word.text) and (word.confidence or 0) >= options.min_confidence
        is_apart = id(word) in follows_skip or (
            runs[-1] and word.start - runs[-1][-1].end > _LONG_PAUSE
        )
        if is_apart or not is_sure:
            runs.append([])
        runs[-1] += [word] if is_sure else []
    while runs:
        run = runs.pop(0)
        if not run:
            continue
        start = max(run[0].start - _MARGIN, lead.get(id(run[0]), 0.0))
        end = min(run[-1].end + _MARGIN, room.get(id(run[-1]), duration))
        if end - start > options.max_segment_duration and len(run) > 1:
            # The longest pause, and of equal ones that nearest the middle.
            cut = max(
                range(1, len(run)),
                key=lambda n: (round(run[n].start - run[n - 1].end, 2), -abs(2 * n - len(run))),
            )
            runs[:0] = run[:cut], run[cut:]
        elif options.min_segment_duration <= end - start <= options.max_segment_duration:
            yield start, end, " ".join(word.text for word in run)


def segment(task: SegmentTask, target: Path, work: Path, jobs: JobOptions) -> None:
    """Write a data directory of the parts that fit, with no features. `work` gets the logs."""
    jobs.check()
    refuse_own_input(target, task.data)
    refuse_other_kinds(target, "a model", "a lang", "a graph")
    shared = task.prepare()
    corpus = shared[1]
    if not corpus.text:
        raise KjuicerError(f"{task.data} has no transcripts to align")
    count, total = len(corpus.split(jobs.nj)), len(corpus.utterances)
    with run_jobs(task, count, work / "log/segment", jobs, total=total, shared=shared) as done:
        parts = {
            k: v
            for job in done
            for k, v in json.loads((job.dir / "parts.json").read_bytes()).items()
        }
        seconds = sum(job.value for job in done)
        if not any(parts.values()):
            raise KjuicerError(f"no part of the {total} utterances fits its text")
        _write(corpus, parts, target)
    kept = [end - start for own in parts.values() for start, end, _ in own]
    logger.info("Kept %.0f of %.0f s, in %d segments", sum(kept), seconds, len(kept))


def _write(corpus: Corpus, parts: dict[str, list[tuple[float, float, str]]], target: Path) -> None:
    clear_data_dir(target)
    audio = kaldi_audio(corpus.storage, [name for name, own in parts.items() if own], target)
    segments, texts, speakers, sources = {}, {}, {}, {}
    for name in audio.segments:
        own = parts[name]
        whole = audio.segments[name]
        for number, (start, end, text) in enumerate(own, 1):
            key = f"{name}-{number:04}"
            segments[key] = f"{whole.recording} {whole.start + start:.3f} {whole.start + end:.3f}"
            texts[key], speakers[key] = text, corpus.speaker_of[name]
            sources[whole.recording] = audio.recordings[whole.recording]
    write_keyed(target / "wav.scp", sources)
    write_keyed(target / "segments", segments)
    write_keyed(target / "text", texts)
    write_keyed(target / "spk2utt", spk2utt(speakers))
    write_keyed(target / "utt2spk", speakers)


def add_features(task: SegmentTask, target: Path, jobs: JobOptions) -> None:
    """Make the features of the segments, as those of the task's data were made."""
    extractor = Corpus(task.data).extractor or open_system(task.model_dir).extractor
    make_features(target, extractor, MakeFeaturesOptions(), jobs)
