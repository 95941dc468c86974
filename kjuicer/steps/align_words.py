"""Aligning a data set with no lang directory, for the times of its words and phones alone."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from kjuicer.asr.aligning.align import align_text, report_mismatches
from kjuicer.asr.aligning.base import Aligning
from kjuicer.asr.options import DecodeSettings
from kjuicer.asr.scores import ScoreSource
from kjuicer.asr.systems.base import System
from kjuicer.asr.systems.kinds import open_system
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.io.atomic import write_text
from kjuicer.io.outputs import refuse_other_kinds
from kjuicer.io.words import ctm_lines, textgrid, textgrid_name
from kjuicer.jobs.runner import Job, JobOptions, Task, run_jobs
from kjuicer.jobs.task import data_inputs
from kjuicer.log import logger
from kjuicer.steps.textgrids import replace_textgrids

Shared = tuple[Aligning, Corpus, ScoreSource]
_LISTS = ("words.ctm", "phones.ctm", "failed.txt")


@dataclass(frozen=True)
class WordAlignTask(Task):
    """Each job writes its part of the output files, and returns how many utterances failed."""

    model_dir: Path
    data: Path
    settings: DecodeSettings
    textgrids: bool
    options: dict[str, Any] = field(default_factory=dict)  # Those of `AlignOptions` that are set.
    loose: bool = False
    confidences: bool = False

    stored_name = "CtcAlignTask"

    def system(self) -> System:
        return open_system(self.model_dir, self.settings)

    def inputs(self) -> list[Path | str]:
        return [*data_inputs(self.data), *self.system().files()]

    def prepare(self) -> Shared:
        system = self.system()
        aligning, corpus = system.aligner(None, self.options), system.corpus(self.data)
        return aligning, corpus, system.scores(corpus)

    def run(self, shared: Shared, job: Job) -> int:
        aligning, corpus, source = shared
        lines: dict[str, list[str]] = {name: [] for name in _LISTS}
        for utterance in corpus.split(job.count)[job.number - 1]:
            job.tick()
            try:
                if utterance not in corpus.text:
                    raise UtteranceError("it has no transcript")
                scores = source.scores(utterance)
                alignment = align_text(
                    aligning, corpus.text[utterance], scores, source.frame_shift, self.loose
                )
            except UtteranceError as error:
                logger.warning("%s: %s; skipped", utterance, error)
                lines["failed.txt"].append(f"{utterance} {' '.join(str(error).split())}\n")
                continue
            report_mismatches(utterance, " ".join(corpus.text[utterance]), alignment)
            tiers = {"words": alignment.words, "phones": alignment.phones}
            for tier, items in tiers.items():
                own = items if self.confidences else [replace(x, confidence=None) for x in items]
                lines[f"{tier}.ctm"].append(ctm_lines(utterance, own, None))
            if self.textgrids:
                grid = textgrid(tiers, len(alignment.transition_ids) * source.frame_shift)
                (job.dir / textgrid_name(utterance)).write_text(grid, "utf-8")
        for name, parts in lines.items():
            (job.dir / name).write_text("".join(parts), "utf-8")
        return len(lines["failed.txt"])


def align_words(task: WordAlignTask, directory: Path, jobs: JobOptions) -> None:
    """Write words.ctm, phones.ctm, failed.txt and any TextGrids."""
    jobs.check()
    refuse_other_kinds(directory, "data", "a model")
    if not Corpus(task.data).text:
        raise KjuicerError(f"{task.data} has no transcripts to align")
    shared = task.prepare() if jobs.in_process else None
    corpus = shared[1] if shared else task.system().corpus(task.data)
    count, total = len(corpus.split(jobs.nj)), len(corpus.utterances)
    with run_jobs(task, count, directory / "log/align", jobs, total=total, shared=shared) as done:
        if (failed := sum(job.value for job in done)) == total:
            raise KjuicerError(f"none of the {total} utterances could be aligned")
        for name in _LISTS:
            write_text(directory / name, "".join((j.dir / name).read_text("utf-8") for j in done))
        grids = [grid for job in done for grid in job.dir.glob("*.TextGrid")]
        replace_textgrids(directory / "textgrids", grids)
    logger.info("Aligned %d utterances, failed for %d", total - failed, failed)
