"""Decoding a data set, as steps/decode.sh and steps/nnet3/decode.sh do."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

from kjuicer.asr.loop import Decoded, LatticeGenerator, Tally
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.scores import ScoreSource
from kjuicer.asr.systems.base import CompiledLanguage, System
from kjuicer.asr.systems.kinds import hmm_system
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, located
from kjuicer.io.atomic import write_text
from kjuicer.io.outputs import refuse_other_kinds
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.batch import Finished
from kjuicer.jobs.runner import Job, JobOptions, Task, run_jobs
from kjuicer.jobs.task import data_inputs
from kjuicer.lattice.decode_dir import new_lattices
from kjuicer.lattice.files import LATTICE
from kjuicer.log import logger
from kjuicer.search.shaping import LatticeShape, shaped_engine
from kjuicer.steps.decode_options import FRAME_SHIFT, decode_system, words_dir


@dataclass(frozen=True)
class Shared:
    """What the jobs of one decode share."""

    corpus: Corpus
    source: ScoreSource
    language: CompiledLanguage


@dataclass(frozen=True)
class DecodeTask(Task):
    """Each job writes lat.gz, and returns its tally and the frame shift."""

    graph_dir: Path
    data: Path
    decode_dir: Path
    settings: DecodeSettings
    shape: LatticeShape = field(default_factory=LatticeShape, kw_only=True)

    def system(self) -> System:
        return decode_system(self.decode_dir, self.settings, self.graph_dir)

    def corpus(self) -> Corpus:
        return self.system().corpus(self.data)

    def inputs(self) -> list[Path | str]:
        scores = self.system().files()
        return [self.graph_dir, *self.settings.lm.files, *data_inputs(self.data), *scores]

    def prepare(self) -> Shared:
        system = self.system()
        corpus = system.corpus(self.data)
        source = system.scores(corpus)
        self.advise(system)
        return Shared(corpus, source, checked_language(system))

    def advise(self, system: System) -> None:
        """Warn of options that do not suit the model."""
        if self.has_own_words:
            refuse_other_kinds(self.decode_dir, "data", "a lang", "a graph")
        for warning in system.advice():
            logger.warning("%s", warning)

    def generator(self, shared: Shared) -> LatticeGenerator:
        language = shared.language
        search = language.suited(self.settings.search)
        if self.shape == LatticeShape():
            engine = language.engine(search)
        else:
            with located("--minimize and --word-determinize=false"):
                transitions = hmm_system(language.system).transitions
            engine = shaped_engine(language.engine, search, self.shape, transitions)
        num_threads = self.settings.decode.num_threads
        return LatticeGenerator(engine, search.acoustic_scale, language.words, num_threads)

    def run(self, shared: Shared, job: Job) -> Any:
        started, generator = time.monotonic(), self.generator(shared)
        share = shared.corpus.split(job.count)[job.number - 1]
        scored = ((name, shared.source.scores(name)) for name in share)
        self.write(generator.run(scored, job.tick), job.dir / "lat.gz")
        self.write_words(shared, job)
        generator.tally.report(started, shared.source.frame_shift)
        return astuple(generator.tally), shared.source.frame_shift

    def collect(self, finished: Sequence[Finished], drafts: Path) -> None:
        """Take the jobs' files. Their lattices go to `drafts`, as lat.JOB.gz."""
        for job in finished:
            job.move("lat.gz", drafts / f"lat.{job.number}.gz")
            if (job.dir / "words.txt").exists():
                job.move("words.txt", self.decode_dir / "words.txt")
            if (job.dir / "trans").exists():
                job.move("trans", self.decode_dir / f"trans.{job.number}")

    @property
    def has_own_words(self) -> bool:
        return words_dir(self.graph_dir, self.decode_dir) == self.decode_dir

    def write_words(self, shared: Shared, job: Job) -> None:
        if job.number == 1 and self.has_own_words and shared.language.words is not None:
            shared.language.words.write(job.dir / "words.txt")

    def write(self, results: Iterator[Decoded], path: Path) -> None:
        with table_writer(path, LATTICE) as write:
            for decoded in results:
                write(
                    decoded.utterance, decoded.lattice.scale(self.settings.decode.post_decode_acwt)
                )


def checked_language(system: System) -> CompiledLanguage:
    """What it lacks is reported before any job starts."""
    language = system.open_language()
    language.check()
    return language


def decode(task: DecodeTask, jobs: JobOptions, shared: Shared | None = None) -> Tally:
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
    is_static = not task.settings.lm.lm and (task.graph_dir / "HCLG.fst").exists()
    with (
        new_lattices(decode_dir, count, exact_backoff=not is_static) as drafts,
        run_jobs(
            task, count, logs, jobs, total=total, shared=shared, num_threads=options.num_threads
        ) as finished,
    ):
        tally = sum((Tally(*job.value[0]) for job in finished), Tally())
        if tally.done == 0:
            raise KjuicerError(f"none of the {tally.failed} utterances could be decoded")
        write_text(decode_dir / FRAME_SHIFT, f"{finished[0].value[1]:g}\n")
        task.collect(finished, drafts)
    tally.report(started, finished[0].value[1])
    return tally
