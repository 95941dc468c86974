"""Decoding a data set, as steps/decode.sh does."""

import time
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.pipeline import FeaturePipeline, read_transforms
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import read_int
from kjuicer.lattice.files import LATTICE
from kjuicer.log import logger
from kjuicer.options import Options, option
from kjuicer.search.graph import load_graph
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores
from kjuicer.steps.decode_dir import new_lattices
from kjuicer.steps.jobs import Job, JobOptions, Task, run_jobs
from kjuicer.steps.latgen import LatticeGenerator, Tally


@dataclass(frozen=True, kw_only=True)
class DecodeOptions(Options):
    model: str | None = option(None, "The model file. By default, final.mdl above DECODE_DIR.")
    iter: str | None = option(None, "Use ITER.mdl in place of final.mdl.")
    transform_dir: str | None = option(None, "A folder with fMLLR transforms, trans.JOB.")
    num_threads: int = option(1, "Threads in each job. They share the graph.", minimum=1)
    device: str = option("cpu", "The torch device that scores frames.")


def model_dir_of(decode_dir: Path) -> Path:
    """As in Kaldi, the folder above the decode directory."""
    return decode_dir.resolve().parent if decode_dir.name in ("", "..") else decode_dir.parent


def model_path(decode_dir: Path, options: DecodeOptions) -> Path:
    if options.model:
        return Path(options.model)
    path = model_dir_of(decode_dir) / f"{options.iter or 'final'}.mdl"
    if not path.exists():
        raise KjuicerError(
            f"{path}: no such file; put the decode directory inside the model's, or give --model"
        )
    return path


class _System:
    """What the jobs of one decode share."""

    def __init__(
        self, graph_dir: Path, corpus: Corpus, decode_dir: Path, options: DecodeOptions
    ) -> None:
        from kjuicer.acoustic.model import load_model

        path = model_path(decode_dir, options)
        self.corpus = corpus
        self.model = load_model(path, options.device)
        # Kaldi looks above the decode directory; a model given from elsewhere has its own files.
        above = model_dir_of(decode_dir)
        has_own = any((above / name).exists() for name in ("final.mdl", "final.mat", "cmvn_opts"))
        self.pipeline = FeaturePipeline.load(above if has_own else path.parent)
        self.transforms = None
        if options.transform_dir:
            self.transforms = read_transforms(Path(options.transform_dir))
        elif path.name != "final.alimdl" and path.with_name("final.alimdl").exists():
            logger.warning("%s is a SAT model, and is being used without transforms", path)

        if (graph_dir / "num_pdfs").exists():
            wanted, found = read_int(graph_dir / "num_pdfs"), self.model.transitions.num_pdfs
            if wanted != found:
                raise KjuicerError(
                    f"{graph_dir} was built for another model: it has {wanted} pdfs, "
                    f"and {path} has {found}; build the graph again"
                )
        self.graph = load_graph(graph_dir / "HCLG.fst", self.model.transitions)
        self.words = SymbolTable.read(graph_dir / "words.txt")

    def scores(self, utterance: str) -> Iterator[Scores]:
        speaker = self.corpus.speaker_of[utterance]
        stats = self.corpus.cmvn(speaker) if self.pipeline.cmvn.norm_means else None
        transform = None
        if self.transforms is not None:
            transform = self.transforms.get(speaker)
            if transform is None:
                raise UtteranceError(f"--transform-dir has no transform for speaker '{speaker}'")
        yield from self.model.scores(
            self.pipeline(self.corpus.features(utterance), stats, transform)
        )


@dataclass(frozen=True)
class DecodeTask(Task):
    graph_dir: Path
    data: Path
    decode_dir: Path
    options: DecodeOptions
    search: SearchOptions

    def inputs(self) -> list[Path]:
        model = model_path(self.decode_dir, self.options)
        return [self.graph_dir, self.data, model, model_dir_of(self.decode_dir)]

    def prepare(self) -> _System:
        return _System(self.graph_dir, Corpus(self.data), self.decode_dir, self.options)

    def run(self, system: _System, job: Job) -> tuple:
        started, share = time.monotonic(), system.corpus.split(job.count)[job.number - 1]
        threads = self.options.num_threads
        generator = LatticeGenerator(system.graph, self.search, system.words, threads)
        utterances = ((utterance, system.scores(utterance)) for utterance in share)
        with table_writer(job.dir / "lat.gz", LATTICE) as write:
            for decoded in generator.run(utterances, job.tick):
                write(decoded.utterance, decoded.lattice)
        generator.tally.report(started, system.corpus.frame_shift)
        return astuple(generator.tally)


def decode(
    graph_dir: Path,
    data: Path,
    decode_dir: Path,
    options: DecodeOptions,
    search: SearchOptions,
    jobs: JobOptions,
) -> Tally:
    """Write lat.JOB.gz, log/decode.JOB.log and num_jobs into `decode_dir`."""
    started = time.monotonic()
    corpus = Corpus(data)
    shares = corpus.split(jobs.nj)
    if len(shares) < jobs.nj:
        logger.info("Using %d jobs, one for each speaker", len(shares))
    task = DecodeTask(graph_dir, data, decode_dir, options, search)
    logs, total = decode_dir / "log" / "decode", len(corpus.utterances)
    with (
        new_lattices(decode_dir, len(shares)) as drafts,
        run_jobs(task, len(shares), logs, jobs, total=total) as finished,
    ):
        tally = sum((Tally(*job.value) for job in finished), Tally())
        if tally.done == 0:
            raise KjuicerError(f"none of the {tally.failed} utterances could be decoded")
        for job in finished:
            job.move("lat.gz", drafts / f"lat.{job.number}.gz")
    tally.report(started, corpus.frame_shift)
    return tally
