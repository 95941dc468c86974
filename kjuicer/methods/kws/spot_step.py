"""Searching a data set for keywords."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from kjuicer.asr.loop import Scored
from kjuicer.data.audio_files import AudioFiles
from kjuicer.data.corpus import Corpus
from kjuicer.data.kaldi_dir import KaldiDir
from kjuicer.data.manifest_files import is_manifest_name
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.kinds import find_extractor
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import Line
from kjuicer.jobs.runner import Job, JobOptions, Task, run_jobs
from kjuicer.jobs.task import data_inputs
from kjuicer.jobs.threads import elastic_map
from kjuicer.lattice.decode_dir import new_lattices
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import logger, logging_about
from kjuicer.methods.kws.files import write_hits
from kjuicer.methods.kws.graph import KeywordGraph, load_keyword_graph
from kjuicer.methods.kws.hits import Hit, HitFinder
from kjuicer.methods.kws.options import SpotOptions
from kjuicer.methods.kws.search import KeywordSearch, joined
from kjuicer.steps.decode_options import DecodeSettings
from kjuicer.steps.score_sources import ScoreSource, open_corpus, open_source, source_files

_AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph")

Found = tuple[list[Hit], Lattice]


@dataclass(frozen=True)
class _System:
    corpus: Corpus
    source: ScoreSource
    graph: KeywordGraph


@dataclass(frozen=True)
class SpotTask(Task):
    """Each job writes lat.gz and hits.json."""

    model_dir: Path
    data: Path
    keywords: list[tuple[str, int, str]]  # Lines, each with its file and number.
    lexicon: Path | None
    options: SpotOptions
    settings: DecodeSettings

    @property
    def _decode_dir(self) -> Path:
        """Decoding looks for the model above this."""
        return self.model_dir / "spot"

    @property
    def _scoring(self) -> DecodeSettings:
        """With no transforms, a SAT system scores with its speaker-independent model."""
        decode, unadapted = self.settings.decode, self.model_dir / "final.alimdl"
        if decode.transform_dir or not unadapted.exists():
            return self.settings
        return replace(self.settings, decode=replace(decode, model=str(unadapted)))

    def _audio_files(self) -> list[Path]:
        """The data, if it is an audio file or a folder of them."""
        if self.data.is_file():
            return [] if is_manifest_name(self.data) else [self.data]
        files = sorted(self.data.glob("*"))
        if any(path.suffix == ".scp" or is_manifest_name(path) for path in files):
            return []
        return [path for path in files if path.suffix.lower() in _AUDIO_SUFFIXES]

    def corpus(self) -> Corpus:
        files = self._audio_files()
        if not files:
            corpus = open_corpus(self.data, self._decode_dir, self.settings)
            is_audio = isinstance(corpus.storage, KaldiDir) and not corpus.storage.featured
            if self.settings.network.posteriors or not (is_audio and corpus.segments):
                return corpus
        extractor = find_extractor(self.model_dir)
        extractor = replace(extractor, allow_downsample=True, allow_upsample=True)
        return Corpus(AudioFiles(files) if files else self.data, extractor=extractor)

    def inputs(self) -> list[Path | str]:
        others = [Path(name) for name in (self.lexicon, self.options.alignments) if name]
        data = self._audio_files() or data_inputs(self.data)
        return [*others, *data, *source_files(self._decode_dir, self._scoring)]

    def graph(self) -> KeywordGraph:
        lines = (Line(*line) for line in self.keywords)
        return load_keyword_graph(self.model_dir, lines, self.lexicon, self.options)

    def prepare(self) -> _System:
        graph, corpus = self.graph(), self.corpus()
        return _System(corpus, open_source(corpus, self._decode_dir, self._scoring), graph)

    def run(self, system: _System, job: Job) -> None:
        share, found = system.corpus.split(job.count)[job.number - 1], {}
        scored = ((name, system.source.scores(name)) for name in share)
        engine = self._on_k2 if self.settings.engine.engine == "k2" else self._natively
        with table_writer(job.dir / "lat.gz", LATTICE) as write:
            for utterance, result in zip(share, engine(system, scored), strict=True):
                job.tick()
                if isinstance(result, UtteranceError):
                    logger.warning("%s: %s; skipped", utterance, result)
                    continue
                hits, lattice = result
                write(utterance, lattice)
                seconds = lattice.num_frames * system.source.frame_shift
                found[utterance] = seconds, [astuple(hit) for hit in hits]
        (job.dir / "hits.json").write_text(json.dumps(found), "ascii")

    def _natively(
        self, system: _System, scored: Iterable[Scored]
    ) -> Iterator[Found | UtteranceError]:
        settings = (self.settings.search, self.options.threshold, system.source.frame_shift)

        def search_one(item: Scored) -> Found | UtteranceError:
            search = KeywordSearch(system.graph, *settings)
            pieces: list[Lattice] = []
            search.pieces = pieces
            with logging_about(item[0]), located(item[0]):
                try:
                    return search.run(item[1]), joined(pieces)
                except UtteranceError as error:
                    return error

        return elastic_map(search_one, scored, self.settings.decode.num_threads)

    def _on_k2(self, system: _System, scored: Iterable[Scored]) -> Iterator[Found | UtteranceError]:
        from kjuicer.k2.decoder import K2Decoder
        from kjuicer.k2.graph import searchable

        graph, search, shift = system.graph, self.settings.search, system.source.frame_shift
        decoder = K2Decoder(
            searchable(graph.fst, graph.transitions.pdf),
            search,
            device=self.settings.decode.device,
            batch_frames=self.settings.engine.batch_frames,
        )
        for batch in decoder._batches(scored):
            for found in decoder._search_batch(batch):
                if isinstance(found, UtteranceError):
                    yield found
                    continue
                lattice = found.lattice.prune(search.lattice_beam, search.acoustic_scale)
                finder = HitFinder(lattice, graph, search)
                hits = [span.hit(graph, shift) for span in finder.spans(self.options.threshold)]
                yield hits, finder.keyword_lattice()


def spot(task: SpotTask, directory: Path, jobs: JobOptions) -> None:
    """Write hits.ctm, hits.jsonl, lat.JOB.gz, words.txt and utt2dur."""
    if directory.resolve() in (task.model_dir.resolve(), task.data.resolve()):
        raise KjuicerError(f"{directory} is also an input; write to another directory")
    jobs.check()
    shared = task.prepare() if jobs.in_process else None
    graph, corpus = (shared.graph, shared.corpus) if shared else (task.graph(), task.corpus())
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
