"""Decoding a data set, as steps/decode.sh and steps/nnet3/decode.sh do."""

import time
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from kjuicer.asr.loop import Decoded, LatticeGenerator, Scored, Tally
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import read_int, read_lines
from kjuicer.jobs.runner import Job, JobOptions, Task, run_jobs
from kjuicer.jobs.task import data_inputs
from kjuicer.lattice.decode_dir import new_lattices
from kjuicer.lattice.files import LATTICE
from kjuicer.log import logger
from kjuicer.search.graph_dir import open_graph
from kjuicer.steps.decode_options import DecodeSettings, settings_dir
from kjuicer.steps.score_sources import ScoreSource, open_corpus, open_source, source_files


@dataclass(frozen=True)
class System:
    """What the jobs of one decode share."""

    corpus: Corpus
    source: ScoreSource
    graph: Any  # In the form that the engine takes.
    words: SymbolTable


@dataclass(frozen=True)
class DecodeTask(Task):
    """Each job writes lat.gz, and returns its tally and the frame shift."""

    graph_dir: Path
    data: Path
    decode_dir: Path
    settings: DecodeSettings

    def corpus(self) -> Corpus:
        return open_corpus(self.data, self.decode_dir, self.settings)

    def inputs(self) -> list[Path | str]:
        scores = source_files(self.decode_dir, self.settings)
        return [self.graph_dir, *self.settings.lm.files, *data_inputs(self.data), *scores]

    def source(self, corpus: Corpus) -> ScoreSource:
        return open_source(corpus, self.decode_dir, self.settings)

    def prepare(self) -> System:
        corpus = self.corpus()
        source = self.source(corpus)
        model_dir = settings_dir(self.decode_dir, self.settings.decode)
        _check_graph_dir(self.graph_dir, model_dir, source.transitions)
        return System(corpus, source, *self._graph(source.transitions))

    def _graph(self, transitions: TransitionModel) -> tuple[Any, SymbolTable]:
        options = self.settings.lm
        if self.settings.engine.engine != "k2":
            graph = open_graph(self.graph_dir, transitions, options)
            return graph, graph._language.symbols
        from kjuicer.asr.k2_latgen import load_k2_decoder

        if options.old_lm or options.boost:
            raise KjuicerError("--old-lm and --boost need --engine native")
        file = self.graph_dir / ("HCL.fst" if options.lm else "HCLG.fst")
        if not file.exists():
            raise KjuicerError(
                f"{file}: no such file; with k2, --lm goes with mkgraph --dynamic only"
            )
        words = SymbolTable.read(self.graph_dir / "words.txt")
        return load_k2_decoder(file, transitions, words, self.settings, options.lm), words

    def generator(self, system: System) -> LatticeGenerator:
        search, num_threads = self.settings.search, self.settings.decode.num_threads
        if self.settings.engine.engine == "k2":
            from kjuicer.asr.k2_latgen import K2LatticeGenerator

            return K2LatticeGenerator(system.graph, system.words, num_threads)
        return LatticeGenerator(system.graph, search, system.words, num_threads)

    def run(self, system: System, job: Job) -> Any:
        started, generator = time.monotonic(), self.generator(system)
        share = system.corpus.split(job.count)[job.number - 1]
        scored: Iterator[Scored] = ((name, system.source.scores(name)) for name in share)
        self._write(generator.run(scored, job.tick), job.dir / "lat.gz")
        generator.tally.report(started, system.source.frame_shift)
        return astuple(generator.tally), system.source.frame_shift

    def _write(self, results: Iterator[Decoded], path: Path) -> None:
        with table_writer(path, LATTICE) as write:
            for decoded in results:
                write(
                    decoded.utterance, decoded.lattice.scale(self.settings.decode.post_decode_acwt)
                )


def _check_graph_dir(graph_dir: Path, model_dir: Path, transitions: TransitionModel) -> None:
    if not graph_dir.is_dir():
        raise KjuicerError(f"{graph_dir}: no such graph directory")
    if (graph_dir / "num_pdfs").exists():
        wanted, found = read_int(graph_dir / "num_pdfs"), transitions.num_pdfs
        if wanted != found:
            raise KjuicerError(
                f"{graph_dir} was built for another model: it has {wanted} pdfs, "
                f"and the model in {model_dir} has {found}; build the graph again"
            )
    tables = [folder / "phones.txt" for folder in (graph_dir, model_dir)]
    if all(table.exists() for table in tables) and _phones(tables[0]) != _phones(tables[1]):
        raise KjuicerError(
            f"{tables[0]} and {tables[1]} differ: build the graph with the model's phone set"
        )


def _phones(table: Path) -> set[tuple[str, ...]]:
    return {tuple(line.text.split()) for line in read_lines(table) if line.text[:1] != "#"}


def decode(task: DecodeTask, jobs: JobOptions, shared: System | None = None) -> Tally:
    """Write lat.JOB.gz, log/decode.JOB.log and num_jobs. Any trans of a job becomes trans.JOB.

    `shared` is what ``task.prepare()`` would return, if the caller has it already.
    """
    started, decode_dir, options = time.monotonic(), task.decode_dir, task.settings.decode
    if options.transform_dir and Path(options.transform_dir).resolve() == decode_dir.resolve():
        raise KjuicerError(f"{decode_dir} holds the transforms; decode into another directory")
    # Loading first means that a wrong argument leaves an earlier result as it is.
    jobs.check()
    if shared is None and jobs.in_process:
        shared = task.prepare()
    corpus = shared.corpus if shared else task.corpus()
    count, total = len(corpus.split(jobs.nj)), len(corpus.utterances)
    if count < jobs.nj:
        logger.info("Using %d jobs, one for each speaker", count)
    logs = decode_dir / "log" / "decode"
    with (
        new_lattices(decode_dir, count) as drafts,
        run_jobs(
            task, count, logs, jobs, total=total, shared=shared, num_threads=options.num_threads
        ) as finished,
    ):
        tally = sum((Tally(*job.value[0]) for job in finished), Tally())
        if tally.done == 0:
            raise KjuicerError(f"none of the {tally.failed} utterances could be decoded")
        for job in finished:
            job.move("lat.gz", drafts / f"lat.{job.number}.gz")
            if (job.dir / "trans").exists():
                job.move("trans", decode_dir / f"trans.{job.number}")
    tally.report(started, finished[0].value[1])
    return tally
