"""The passes that make graphs and alignments."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import UtteranceError
from kjuicer.fst.fst import Fst
from kjuicer.graph.training import TrainingGraphCompiler
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.spelling import normalized
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.runner import Job
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.word_times import WordTimer
from kjuicer.log import logger
from kjuicer.train.alignment import Aligner, even_alignment
from kjuicer.train.contexts import PathReader, PathWriter
from kjuicer.train.estimate import GmmStats, gmm_stats
from kjuicer.train.options import AlignOptions
from kjuicer.train.passes.base import Pass, Sums, add_model_stats
from kjuicer.train.passes.workspace import GRAPH, Workspace
from kjuicer.train.posteriors import PdfPosteriors
from kjuicer.train.tiers import ctm_lines, textgrid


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

    def aligner(self, space: Workspace) -> Aligner:
        transitions, scorer = space.transitions(self.files), space.scorer(self.files)
        silence = [space.lang.optional_silence] if self.options.boost_silence != 1 else []
        return Aligner(transitions, scorer, self.options, silence)

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        aligner = self.aligner(space)
        report = self._each(space, job, lambda _, *pair: aligner.best_path(*pair))
        report.retried = aligner.retried
        return report.value()


@dataclass(frozen=True)
class BaumWelchPass(ViterbiPass):
    """Statistics over all paths, as `StatsPass` has them for one, and the best path too."""

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        aligner, report, sums = self.aligner(space), Report(), Sums()
        transitions, gmms = space.transitions(self.files), space.gmms(self.files["model"])
        with table_writer(job.dir / "ali.gz", INTEGERS) as write:
            for chunk, graphs in space.with_graphs(self.files, job):
                report.failures |= chunk.failures
                entries, total = [], 0.0
                for utterance, span in chunk.spans.items():
                    with report.attempt(utterance, job):
                        own = aligner.occupancies(graph_of(graphs, utterance), chunk.features[span])
                        write(utterance, own.alignment)
                        entries.append((own.frames + span.start, own.ids, own.weights))
                        total += own.log_likelihood
                if entries:
                    frames, ids, weights = map(np.concatenate, zip(*entries, strict=True))
                    posteriors = PdfPosteriors(frames, transitions.pdf[ids], weights)
                    stats = GmmStats(gmm_stats(gmms, chunk.features, posteriors).sums, total)
                    add_model_stats(sums, stats, np.bincount(ids, weights, transitions.num_ids + 1))
        sums.save(job)
        report.retried = aligner.retried
        return report.value()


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

    def run(self, space: Workspace, job: Job) -> None:
        transitions, lang, shift = (
            space.transitions(self.files),
            space.lang,
            space.corpus.frame_shift,
        )
        timer = WordTimer(lang.directory, transitions)
        (job.dir / "textgrids").mkdir()
        with (
            (job.dir / "words.ctm").open("w", encoding="utf-8") as word_file,
            (job.dir / "phones.ctm").open("w", encoding="utf-8") as phone_file,
        ):
            for utterance, ids in space.alignments(self.files, job).items():
                job.tick()
                text = space.corpus.text[utterance]
                spans = timer.frames(Hypothesis(lang.word_ids(text), ids, 0.0, 0.0))
                words = [(word, *span) for word, span in zip(text, spans, strict=True)]
                phones = [
                    (lang.phones.symbol(phone), first, first + length)
                    for phone, first, length in transitions.split_to_phones(ids)
                ]
                word_file.write(ctm_lines(utterance, words, shift))
                phone_file.write(ctm_lines(utterance, phones, shift))
                if self.textgrids:
                    name = "".join(quote(c, "") if c in "/%" else c for c in utterance)
                    grid = textgrid({"words": words, "phones": phones}, len(ids), shift)
                    (job.dir / "textgrids" / f"{name}.TextGrid").write_text(grid, "utf-8")
