"""The passes that make graphs and alignments."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.aligning.transcripts import LangTranscripts, ScoreAligner
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.scores import ScoreSource
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.asr.systems.kinds import open_hmm_system
from kjuicer.data.corpus import Corpus
from kjuicer.errors import UtteranceError
from kjuicer.fst.fst import Fst
from kjuicer.graph.training import TrainingGraphCompiler
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.spelling import normalized
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.io.words import ctm_lines, textgrid, textgrid_name
from kjuicer.jobs.runner import Job
from kjuicer.log import logger
from kjuicer.search.forced import ForcedSearch
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.alignment import even_alignment
from kjuicer.train.contexts import PathReader, PathWriter
from kjuicer.train.estimate import GmmStats, gmm_stats
from kjuicer.train.passes.base import Pass, Sums, add_model_stats
from kjuicer.train.passes.workspace import GRAPH, Chunk, Workspace
from kjuicer.train.posteriors import PdfPosteriors


@dataclass
class Report:
    """How a job's utterances fared."""

    done: int = 0
    retried: int = 0
    failures: dict[str, str] = field(default_factory=dict)

    @contextmanager
    def attempt(self, utterance: str, job: Job) -> Iterator[None]:
        job.tick()
        try:
            yield
            self.done += 1
        except UtteranceError as error:
            self.failures[utterance] = str(error)

    def value(self) -> dict[str, Any]:
        for utterance, reason in self.failures.items():
            logger.info("%s: %s", utterance, reason)
        logger.info("Done %d, retried %d, failed %d", self.done, self.retried, len(self.failures))
        return asdict(self)


def graph_of(graphs: dict[str, Fst], utterance: str) -> Fst:
    if utterance not in graphs:
        raise UtteranceError("it has no transcript that the lexicon can pronounce")
    return graphs[utterance]


@dataclass(frozen=True)
class GraphPass(Pass):
    def run(self, space: Workspace, job: Job) -> None:
        lang, text = space.lang, space.corpus.text
        compiler = TrainingGraphCompiler(
            lang, space.tree(self.files), space.transitions(self.files)
        )
        with table_writer(job.dir / "fsts.gz", GRAPH) as write:
            for utterance in space.share(job):
                job.tick()
                if utterance in text:
                    try:
                        write(utterance, compiler.compile(lang.word_ids(text[utterance])))
                    except UtteranceError as error:
                        logger.warning("%s: %s", utterance, error)


@dataclass(frozen=True)
class _GraphsToAlignments(Pass):
    def _each(
        self, space: Workspace, job: Job, align: Callable[[str, Fst, NDArray], NDArray]
    ) -> Report:
        report = Report()
        with table_writer(job.dir / "ali.gz", INTEGERS) as write:
            for chunk, graphs in space.with_graphs(self.files, job):
                report.failures |= chunk.failures
                for utterance, span in chunk.spans.items():
                    with report.attempt(utterance, job):
                        graph = graph_of(graphs, utterance)
                        write(utterance, align(utterance, graph, chunk.features[span]))
        return report


@dataclass(frozen=True)
class FlatStartPass(_GraphsToAlignments):
    seed: int

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        def align(utterance: str, graph: Fst, features: NDArray) -> NDArray:
            rng = np.random.default_rng([self.seed, zlib.crc32(normalized(utterance).encode())])
            return even_alignment(graph, len(features), rng)

        return self._each(space, job, align).value()


@dataclass(frozen=True)
class ViterbiPass(_GraphsToAlignments):
    options: AlignOptions

    def aligner(self, space: Workspace) -> ForcedSearch:
        transitions, scorer = space.transitions(self.files), space.scorer(self.files)
        silence = [space.lang.optional_silence] if self.options.boost_silence != 1 else []
        return ForcedSearch(transitions, scorer, self.options, silence)

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        aligner = self.aligner(space)
        report = self._each(space, job, lambda _, *pair: aligner.best_path(*pair))
        report.retried = aligner.retried
        return report.value()


@dataclass(frozen=True)
class NetworkPass(Pass):
    """Aligns with the scores of a system that has no GMMs, as steps/nnet3/align.sh does."""

    options: AlignOptions
    settings: DecodeSettings

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        system, source = space.load(_scoring, (self.files["pipeline"], self.settings, space.corpus))
        silence = [space.lang.optional_silence] if self.options.boost_silence != 1 else []
        aligner, report = ScoreAligner(system.transitions, self.options, silence), Report()
        graphs = read_table(self.files["graphs"] / f"fsts.{job.number}.gz", GRAPH)
        entry = next(graphs, None)
        with table_writer(job.dir / "ali.gz", INTEGERS) as write:
            for utterance in space.share(job):
                own = {}
                if entry is not None and entry[0] == utterance:
                    own, entry = dict([entry]), next(graphs, None)
                with report.attempt(utterance, job):
                    graph = graph_of(own, utterance)
                    write(utterance, aligner.align(graph, source.scores(utterance)))
        report.retried = aligner.search.retried
        return report.value()


def _scoring(place: tuple[Path, DecodeSettings, Corpus]) -> tuple[KaldiSystem, ScoreSource]:
    directory, settings, corpus = place
    system = open_hmm_system(directory, settings)
    return system, system.scores(corpus)


@dataclass(frozen=True)
class BaumWelchPass(ViterbiPass):
    """Statistics over all paths, as `StatsPass` has them for one, and the best path too."""

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        report, sums = Report(), Sums()
        transitions, gmms = space.transitions(self.files), space.gmms(self.files["model"])
        for chunk, (frames, ids, weights), total in occupancies(self, space, job, report):
            posteriors = PdfPosteriors(frames, transitions.pdf[ids], weights)
            stats = GmmStats(gmm_stats(gmms, chunk.features, posteriors).sums, total)
            add_model_stats(sums, stats, np.bincount(ids, weights, transitions.num_ids + 1))
        sums.save(job)
        return report.value()


def occupancies(
    task: ViterbiPass, space: Workspace, job: Job, report: Report
) -> Iterator[tuple[Chunk, list[NDArray], float]]:
    """Run forward-backward, and write the best paths as the job's ali.gz.

    Yields each chunk, the frames, transition-ids and weights of its posteriors, and its
    log-likelihood.
    """
    aligner = task.aligner(space)
    with table_writer(job.dir / "ali.gz", INTEGERS) as write:
        for chunk, graphs in space.with_graphs(task.files, job):
            report.failures |= chunk.failures
            entries, total = [], 0.0
            for utterance, span in chunk.spans.items():
                with report.attempt(utterance, job):
                    own = aligner.occupancies(graph_of(graphs, utterance), chunk.features[span])
                    write(utterance, own.alignment)
                    entries.append((own.frames + span.start, own.ids, own.weights))
                    total += own.log_likelihood
            if entries:
                yield chunk, list(map(np.concatenate, zip(*entries, strict=True))), total
    report.retried = aligner.retried


@dataclass(frozen=True)
class ConvertPass(Pass):
    """Moves the alignments of the model `source` to the present tree and model."""

    source: Path

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        reader = PathReader(TransitionModel.load(self.source), space.lang.topology)
        writer = PathWriter(space.tree(self.files), space.transitions(self.files))
        alignments, report = space.alignments(self.files, job), Report()
        with table_writer(job.dir / "ali.gz", INTEGERS) as write:
            for chunk in space.chunks(self.files, job):
                report.failures |= chunk.failures
                for utterance, span in chunk.spans.items():
                    with report.attempt(utterance, job):
                        ids = fitting(alignments.get(utterance), span.stop - span.start)
                        write(utterance, writer.alignment(reader.path(ids)))
        return report.value()


def fitting(alignment: NDArray | None, num_frames: int) -> NDArray:
    if alignment is None:
        raise UtteranceError("it is not among the given alignments")
    if len(alignment) != num_frames:
        raise UtteranceError(f"its alignment has {len(alignment)} frames, not {num_frames}")
    return alignment


@dataclass(frozen=True)
class TimesPass(Pass):
    """Writes words.ctm, phones.ctm and, if asked, the folder textgrids."""

    textgrids: bool
    subsampling: int = 1

    def run(self, space: Workspace, job: Job) -> None:
        transcripts = LangTranscripts(
            space.lang, space.tree(self.files), space.transitions(self.files)
        )
        shift = space.corpus.frame_shift * self.subsampling
        (job.dir / "textgrids").mkdir()
        with (
            (job.dir / "words.ctm").open("w", encoding="utf-8") as word_file,
            (job.dir / "phones.ctm").open("w", encoding="utf-8") as phone_file,
        ):
            for utterance, ids in space.alignments(self.files, job).items():
                job.tick()
                words = transcripts.words(space.corpus.text[utterance], ids, shift)
                phones = transcripts.phones(ids, shift)
                word_file.write(ctm_lines(utterance, words, None))
                phone_file.write(ctm_lines(utterance, phones, None))
                if self.textgrids:
                    grid = textgrid({"words": words, "phones": phones}, len(ids) * shift)
                    (job.dir / "textgrids" / textgrid_name(utterance)).write_text(grid, "utf-8")
