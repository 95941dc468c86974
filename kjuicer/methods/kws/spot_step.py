"""Searching a data set for keywords."""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import astuple, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kjuicer.asr.loop import search_all, successes
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.scores import ScoreSource
from kjuicer.asr.systems.base import System
from kjuicer.asr.systems.kinds import open_system
from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.data.manifest_files import is_manifest_name
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.outputs import (
    refuse_other_kinds,
)
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import Line
from kjuicer.jobs.runner import Job, JobOptions, Task, run_jobs
from kjuicer.jobs.task import data_inputs
from kjuicer.lattice.arcs import joined
from kjuicer.lattice.decode_dir import new_lattices
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import logger
from kjuicer.methods.kws.backgrounds import Graph, calibration_for, graph_for, setting_of
from kjuicer.methods.kws.calibration import BETA, Calibration, keyword_thresholds, scored_hits
from kjuicer.methods.kws.files import CALIBRATION, EVIDENCE, write_evidence, write_hits
from kjuicer.methods.kws.graph import KeywordGraph
from kjuicer.methods.kws.hits import Candidate, Evidence, Hit, HitFinder
from kjuicer.methods.kws.options import SpotOptions
from kjuicer.methods.kws.search import KeywordSearch, evidence_for
from kjuicer.search.engine import Engine, OneByOne, Scored
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores, checked_scores

_AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph")
_HIT_FIELDS = 4  # In a row of hits.json. The evidence follows them.


class Found(NamedTuple):
    candidates: list[Candidate]
    num_frames: int
    lattice: Lattice | None  # With an LM there is none.


@dataclass(frozen=True)
class _Shared:
    corpus: Corpus
    source: ScoreSource
    graph: Graph


@dataclass(frozen=True)
class _Spotting(OneByOne):
    """The native engine, which searches a recording of any length in windows."""

    graph: Graph
    options: SearchOptions
    threshold: float
    frame_shift: float

    def finish(self, started: Iterable[Scores]) -> Found:
        search = KeywordSearch(self.graph, self.options, self.threshold, self.frame_shift)
        pieces: list[Lattice] = []
        search.pieces = pieces
        return Found(search.run(started), search.num_frames, joined(pieces) if pieces else None)

    def in_lattice(self, lattice: Lattice, chunks: list[Scores]) -> Found:
        graph = self.graph
        assert isinstance(graph, KeywordGraph)
        finder = HitFinder(lattice, graph, self.options)
        scores = np.concatenate([checked_scores(chunk, graph.num_pdfs, 0) for chunk in chunks])
        candidates = [
            Candidate(span.hit(graph.texts, self.frame_shift), evidence_for(span, graph, scores))
            for span in finder.spans(self.threshold)
        ]
        return Found(candidates, len(scores), finder.keyword_lattice())


@dataclass(frozen=True)
class SpotTask(Task):
    """Each job writes hits.json, and with no LM, lat.gz."""

    model_dir: Path
    data: Path
    keywords: list[tuple[str, int, str]]  # Lines, each with its file and number.
    lexicon: Path | None
    options: SpotOptions
    settings: DecodeSettings

    def system(self) -> System:
        return open_system(self.model_dir, self.settings)

    def _audio_files(self) -> list[Path]:
        """The data, if it is an audio file or a folder of them."""
        if self.data.is_file():
            return [] if is_manifest_name(self.data) else [self.data]
        files = sorted(self.data.glob("*"))
        if any(path.suffix == ".scp" or is_manifest_name(path) for path in files):
            return []
        return [path for path in files if path.suffix.lower() in _AUDIO_SUFFIXES]

    def corpus(self, system: System) -> Corpus:
        if files := self._audio_files():
            return system.audio_corpus(files)
        corpus = system.corpus(self.data)
        is_audio = isinstance(corpus.storage, KaldiDir) and not corpus.storage.featured
        if self.settings.network.posteriors or not (is_audio and corpus.segments):
            return corpus
        return system.audio_corpus([self.data])

    def inputs(self) -> list[Path | str]:
        names = self.lexicon, self.options.alignments, self.options.lm
        others = [Path(name) for name in names if name]
        data = self._audio_files() or data_inputs(self.data)
        return [*others, *data, *self.system().files()]

    def graph(self, system: System) -> Graph:
        lines = (Line(*line) for line in self.keywords)
        return graph_for(system, lines, self.lexicon, self.options, self.settings.search)

    def prepare(self) -> _Shared:
        system = self.system()
        graph, corpus = self.graph(system), self.corpus(system)
        return _Shared(corpus, system.scores(corpus), graph)

    def run(self, shared: _Shared, job: Job) -> None:
        share, found = shared.corpus.split(job.count)[job.number - 1], {}
        scored = ((name, shared.source.scores(name)) for name in share)
        with ExitStack() as stack:
            if not self.options.lm:
                write = stack.enter_context(table_writer(job.dir / "lat.gz", LATTICE))
            for utterance, result in successes(self._search(shared, scored), job.tick):
                if result.lattice is not None:
                    write(utterance, result.lattice)
                rows = [(*astuple(hit), *evidence) for hit, evidence in result.candidates]
                found[utterance] = result.num_frames * shared.source.frame_shift, rows
        (job.dir / "hits.json").write_text(json.dumps(found), "ascii")

    def _search(
        self, shared: _Shared, scored: Iterable[Scored]
    ) -> Iterator[tuple[str, Found | UtteranceError]]:
        graph, settings, threads = shared.graph, self.settings, self.settings.decode.num_threads
        native = _Spotting(
            graph, settings.search, self.options.raw_threshold, shared.source.frame_shift
        )
        if settings.engine.engine != "k2":
            return search_all(native, scored, lambda found: found, threads)
        from kjuicer.k2.engine import K2Engine
        from kjuicer.k2.graph import searchable

        assert isinstance(graph, KeywordGraph)
        engine = K2Engine(
            searchable(graph.fst, graph.transitions.pdf),
            replace(settings.search, determinize_lattice=False),
            device=settings.decode.device,
            batch_frames=settings.engine.batch_frames,
            piece_frames=settings.engine.piece_frames,
        )
        return _in_lattices(engine, native, scored, threads)


def _in_lattices(
    engine: Engine[Any], native: _Spotting, scored: Iterable[Scored], threads: int
) -> Iterator[tuple[str, Found | UtteranceError]]:
    """The hits of another engine. An utterance's scores are held until its lattice has come."""
    held: dict[str, list[Scores]] = {}

    def holding(name: str, chunks: Iterable[Scores]) -> Iterator[Scores]:
        for chunk in chunks:
            held.setdefault(name, []).append(chunk)
            yield chunk

    passing = ((name, holding(name, chunks)) for name, chunks in scored)
    for name, found in search_all(engine, passing, lambda found: found.lattice, threads):
        chunks = held.pop(name, [])
        yield name, found if isinstance(found, UtteranceError) else native.in_lattice(found, chunks)


def spot(task: SpotTask, directory: Path, jobs: JobOptions, by_keyword: bool = False) -> None:
    """Write hits.ctm, hits.jsonl, evidence.json, words.txt, utt2dur and with no LM, lat.JOB.gz.

    If `by_keyword`, a hit must also reach its keyword's own threshold.
    """
    if directory.resolve() in (task.model_dir.resolve(), task.data.resolve()):
        raise KjuicerError(f"{directory} is also an input; write to another directory")
    options, system = task.options, task.system()
    if options.lm and task.settings.engine.engine == "k2":
        raise KjuicerError("spot --lm needs --engine native")
    if by_keyword and not options.is_calibrated:
        raise KjuicerError("--keyword-thresholds needs probabilities; give --calibration")
    jobs.check()
    refuse_other_kinds(directory, "data", "a lang", "a graph", "alignments")
    calibration = calibration_for(system, options)
    shared = task.prepare() if jobs.in_process else None
    if shared is None:
        graph, corpus = task.graph(system), task.corpus(system)
    else:
        graph, corpus = shared.graph, shared.corpus
    for name in ("hits.ctm", "hits.jsonl", EVIDENCE, CALIBRATION):
        (directory / name).unlink(missing_ok=True)
    found = _run(task, corpus, shared, directory, jobs)

    durations = {name: seconds for name, (seconds, _) in found.items()}
    if all(len(row) > _HIT_FIELDS for _, rows in found.values() for row in rows):
        candidates = {name: list(map(_candidate, rows)) for name, (_, rows) in found.items()}
        write_evidence(directory, setting_of(system, options), options.raw_threshold, candidates)
        hits = {name: scored_hits(own, calibration, 0.0) for name, own in candidates.items()}
    else:  # Some jobs were done by a release that kept no evidence.
        hits = {name: [Hit(*row[:_HIT_FIELDS]) for row in own] for name, (_, own) in found.items()}
    if calibration is not None:
        if calibration != Calibration.built_in(calibration.setting):
            calibration.save(directory / CALIBRATION)
        least = _own_thresholds(hits, sum(durations.values())) if by_keyword else {}
        for own in hits.values():
            sure = (hit for hit in own if hit.confidence >= options.threshold)
            own[:] = [hit for hit in sure if hit.confidence >= least.get(hit.keyword, 0)]
    write_hits(directory, graph.texts, hits, durations, corpus.segments)
    summary = sum(map(len, hits.values())), len(hits), len(corpus.utterances) - len(hits)
    logger.info("Found %d hits in %d utterances, failed for %d", *summary)


def _own_thresholds(hits: dict[str, list[Hit]], seconds: float) -> dict[str, float]:
    if seconds < BETA:  # Below this, a false alarm costs more than any hit gains.
        logger.warning(
            "In only %.0f s of audio, --keyword-thresholds drops even likely hits", seconds
        )
    return keyword_thresholds(chain.from_iterable(hits.values()), seconds)


def _candidate(row: list[Any]) -> Candidate:
    return Candidate(Hit(*row[:_HIT_FIELDS]), Evidence(*row[_HIT_FIELDS:]))


def _run(
    task: SpotTask, corpus: Corpus, shared: _Shared | None, directory: Path, jobs: JobOptions
) -> dict[str, Any]:
    """The seconds and the rows of hits of each utterance. The lattices go into `directory`."""
    count, total = len(corpus.split(jobs.nj)), len(corpus.utterances)
    logs, threads = directory / "log" / "spot", task.settings.decode.num_threads
    found: dict[str, Any] = {}
    with (
        new_lattices(directory, 0 if task.options.lm else count) as drafts,
        run_jobs(task, count, logs, jobs, total=total, shared=shared, num_threads=threads) as done,
    ):
        for job in done:
            found |= json.loads((job.dir / "hits.json").read_bytes())
        if not found:
            raise KjuicerError(f"none of the {total} utterances could be searched")
        for job in () if task.options.lm else done:
            job.move("lat.gz", drafts / f"lat.{job.number}.gz")
    return found
