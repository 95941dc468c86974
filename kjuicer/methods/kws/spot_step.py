"""Searching a data set for keywords."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from kjuicer.asr.kinds import open_system
from kjuicer.asr.loop import search_all, successes
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.scores import ScoreSource
from kjuicer.asr.system import System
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
from kjuicer.methods.kws.ctc_graph import graph_for
from kjuicer.methods.kws.files import write_hits
from kjuicer.methods.kws.graph import KeywordGraph
from kjuicer.methods.kws.hits import Hit, HitFinder
from kjuicer.methods.kws.options import SpotOptions
from kjuicer.methods.kws.search import KeywordSearch
from kjuicer.search.engine import OneByOne, Scored
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores

_AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph")

Found = tuple[list[Hit], Lattice]


@dataclass(frozen=True)
class _Shared:
    corpus: Corpus
    source: ScoreSource
    graph: KeywordGraph


@dataclass(frozen=True)
class _Spotting(OneByOne):
    """The native engine, which searches a recording of any length in windows."""

    graph: KeywordGraph
    options: SearchOptions
    threshold: float
    frame_shift: float

    def finish(self, started: Iterable[Scores]) -> Found:
        search = KeywordSearch(self.graph, self.options, self.threshold, self.frame_shift)
        pieces: list[Lattice] = []
        search.pieces = pieces
        return search.run(started), joined(pieces)

    def in_lattice(self, lattice: Lattice) -> Found:
        finder = HitFinder(lattice, self.graph, self.options)
        hits = [span.hit(self.graph, self.frame_shift) for span in finder.spans(self.threshold)]
        return hits, finder.keyword_lattice()


@dataclass(frozen=True)
class SpotTask(Task):
    """Each job writes lat.gz and hits.json."""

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
        others = [Path(name) for name in (self.lexicon, self.options.alignments) if name]
        data = self._audio_files() or data_inputs(self.data)
        return [*others, *data, *self.system().files()]

    def graph(self, system: System) -> KeywordGraph:
        lines = (Line(*line) for line in self.keywords)
        return graph_for(system, lines, self.lexicon, self.options)

    def prepare(self) -> _Shared:
        system = self.system()
        graph, corpus = self.graph(system), self.corpus(system)
        return _Shared(corpus, system.scores(corpus), graph)

    def run(self, shared: _Shared, job: Job) -> None:
        share, found = shared.corpus.split(job.count)[job.number - 1], {}
        scored = ((name, shared.source.scores(name)) for name in share)
        with table_writer(job.dir / "lat.gz", LATTICE) as write:
            for utterance, (hits, lattice) in successes(self._search(shared, scored), job.tick):
                write(utterance, lattice)
                seconds = lattice.num_frames * shared.source.frame_shift
                found[utterance] = seconds, [astuple(hit) for hit in hits]
        (job.dir / "hits.json").write_text(json.dumps(found), "ascii")

    def _search(
        self, shared: _Shared, scored: Iterable[Scored]
    ) -> Iterator[tuple[str, Found | UtteranceError]]:
        graph, settings, threads = shared.graph, self.settings, self.settings.decode.num_threads
        native = _Spotting(
            graph, settings.search, self.options.threshold, shared.source.frame_shift
        )
        if settings.engine.engine != "k2":
            return search_all(native, scored, lambda found: found, threads)
        from kjuicer.k2.engine import K2Engine
        from kjuicer.k2.graph import searchable

        engine = K2Engine(
            searchable(graph.fst, graph.transitions.pdf),
            replace(settings.search, determinize_lattice=False),
            device=settings.decode.device,
            batch_frames=settings.engine.batch_frames,
            piece_frames=settings.engine.piece_frames,
        )
        return search_all(engine, scored, lambda found: native.in_lattice(found.lattice), threads)


def spot(task: SpotTask, directory: Path, jobs: JobOptions) -> None:
    """Write hits.ctm, hits.jsonl, lat.JOB.gz, words.txt and utt2dur."""
    if directory.resolve() in (task.model_dir.resolve(), task.data.resolve()):
        raise KjuicerError(f"{directory} is also an input; write to another directory")
    jobs.check()
    refuse_other_kinds(directory, "data", "a lang", "a graph", "alignments")
    shared = task.prepare() if jobs.in_process else None
    if shared is None:
        system = task.system()
        graph, corpus = task.graph(system), task.corpus(system)
    else:
        graph, corpus = shared.graph, shared.corpus
    count, total = len(corpus.split(jobs.nj)), len(corpus.utterances)
    for name in ("hits.ctm", "hits.jsonl"):
        (directory / name).unlink(missing_ok=True)
    logs, threads = directory / "log" / "spot", task.settings.decode.num_threads
    found: dict[str, Any] = {}
    with (
        new_lattices(directory, count) as drafts,
        run_jobs(task, count, logs, jobs, total=total, shared=shared, num_threads=threads) as done,
    ):
        for job in done:
            found |= json.loads((job.dir / "hits.json").read_bytes())
        if not found:
            raise KjuicerError(f"none of the {total} utterances could be searched")
        for job in done:
            job.move("lat.gz", drafts / f"lat.{job.number}.gz")
    hits = {name: [Hit(*fields) for fields in own] for name, (_, own) in found.items()}
    durations = {name: seconds for name, (seconds, _) in found.items()}
    write_hits(directory, graph.texts, hits, durations, corpus.segments)
    summary = sum(map(len, hits.values())), len(hits), total - len(hits)
    logger.info("Found %d hits in %d utterances, failed for %d", *summary)
