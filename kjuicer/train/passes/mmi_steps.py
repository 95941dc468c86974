"""The steps of a `Run` that trains by MMI, and their pass."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.jobs.runner import Job
from kjuicer.lattice.arcs import complete
from kjuicer.lattice.decode_dir import lattice_files
from kjuicer.lattice.files import LATTICE, read_lattices
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.posteriors import state_times
from kjuicer.log import logger
from kjuicer.train.mmi import mmi_posteriors
from kjuicer.train.mmi_models import load_mmi_model
from kjuicer.train.options import MmiOptions
from kjuicer.train.passes.align_passes import Report, fitting
from kjuicer.train.passes.align_steps import deal, job_writers
from kjuicer.train.passes.base import Pass, Sums
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Chunk, Workspace

_BATCH_IDS = 6_000_000  # Transition-ids of the lattices that are worked on together.


def import_lattices(run: Run, folder: Path, source: Path) -> None:
    """Deal the lattices of `source`, from any number of jobs, to this run's jobs."""
    transitions = run.space.transitions(run.files)

    def check(lattice: Lattice) -> None:
        transitions.checked(lattice.transition_ids)

    with job_writers(run, folder, "lat.JOB.gz", LATTICE) as writer_of:
        tables = map(read_lattices, lattice_files(source))
        found = deal(tables, writer_of, check, source, "lattices")
    if not found:
        raise KjuicerError(
            f"{source} has no lattice of {run.space.corpus.path}; see kjuicer make-denlats"
        )
    run.update(lattices=folder)


@dataclass(frozen=True)
class MmiPass(Pass):
    """The totals of frames, log-likelihood and objective; then the model's statistics for the
    numerator, and those for the denominator."""

    options: MmiOptions

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        report, sums = Report(), Sums()
        for chunk, batch in self._batches(space, job, report):
            sums.add(*self._stats(space, chunk, batch))
        sums.save(job)
        return report.value()

    def _batches(
        self, space: Workspace, job: Job, report: Report
    ) -> Iterator[tuple[Chunk, list[tuple[slice, NDArray, Lattice]]]]:
        """Utterances of one chunk: the place, alignment and lattice of each."""
        alignments = space.alignments(self.files, job)
        lattices = read_lattices(self.files["lattices"] / f"lat.{job.number}.gz")
        entry = next(lattices, None)
        for chunk in space.chunks(self.files, job):
            report.failures |= chunk.failures
            batch, size = [], 0
            for utterance, span in chunk.spans.items():
                while entry is not None and entry[0] < utterance:
                    entry = next(lattices, None)
                with report.attempt(utterance, job):
                    ids = fitting(alignments.get(utterance), span.stop - span.start)
                    if entry is None or entry[0] != utterance:
                        raise UtteranceError("it has no lattice")
                    lattice = complete(entry[1])
                    if (count := state_times(lattice)[-1]) != len(ids):
                        raise UtteranceError(f"its lattice has {count} frames, not {len(ids)}")
                    batch.append((span, ids, lattice))
                    size += len(lattice.transition_ids)
                if size >= _BATCH_IDS:
                    yield chunk, batch
                    batch, size = [], 0
            if batch:
                yield chunk, batch

    def _stats(
        self, space: Workspace, chunk: Chunk, batch: list[tuple[slice, NDArray, Lattice]]
    ) -> list[NDArray]:
        model, features = space.load(load_mmi_model, self.files["model"]), chunk.features
        spans, alignments, lattices = zip(*batch, strict=True)
        rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        found = mmi_posteriors(
            lattices,
            np.concatenate(alignments),
            lambda frames, pdfs: model.scores(features, spans, rows[frames], pdfs),
            space.transitions(self.files),
            space.lang.silence,
            self.options,
        )
        arrays = [np.array([len(rows), found.log_likelihood, found.objective])]
        for side in (found.numerator, found.denominator):
            arrays += model.stats(features, spans, replace(side, frames=rows[side.frames]))
        return arrays


def numbered_model(folder: Path, number: int) -> Path:
    """It lies beside the folders of the steps, and so outlasts them."""
    return folder.parent / f"{number}.mdl"


def reestimate(run: Run, folder: Path, number: int, options: MmiOptions) -> tuple[float, float]:
    """Make model `number` + 1. Returns a frame's log-likelihood and objective before that."""
    with run.jobs(MmiPass, f"acc.{number}", options) as finished:
        run.take_failures(finished, "trained on")
        (frames, likelihood, objective), *sides = Sums.of_jobs(finished).arrays
    middle, path = len(sides) // 2, numbered_model(folder, number + 1)
    model = run.space.load(load_mmi_model, run.files["model"])
    model = model.updated(sides[:middle], sides[middle:], options)
    model.save(path, run.space.transitions(run.files))
    run.update(model=path, bmm=path if run.files.bmm else None)
    logger.info("Pass %d: MMI objective %.5f", number, objective / frames)
    return likelihood / frames, objective / frames
