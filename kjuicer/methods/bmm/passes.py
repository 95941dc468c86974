"""The passes that collect statistics for a buried Markov model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.runner import Job
from kjuicer.methods.bmm.confusions import confusion_counts, phone_of_pdf
from kjuicer.methods.bmm.estimate import bmm_stats
from kjuicer.methods.bmm.files import BuriedGmms, load_bmm_model
from kjuicer.methods.bmm.information import Frames, pair_sums
from kjuicer.methods.bmm.options import CandidateOptions
from kjuicer.methods.bmm.residuals import gaussian_sums, held_out
from kjuicer.train.passes.align_passes import Report, ViterbiPass, fitting, occupancies
from kjuicer.train.passes.base import Pass, Sums
from kjuicer.train.passes.workspace import Chunk, Files, Workspace
from kjuicer.train.posteriors import PdfPosteriors


def present_bmm(space: Workspace, files: Files) -> BuriedGmms:
    return space.load(load_bmm_model, files["bmm"])[1]


@dataclass(frozen=True)
class InformationPass(Pass):
    """`pair_sums` along the alignments, and last, if asked, `confusion_counts`.

    With `residuals`, `gaussian_sums` follows `pair_sums`: first for the utterances to choose on,
    and then for those that are held out.
    """

    options: CandidateOptions
    confusions: bool
    residuals: bool = False

    def run(self, space: Workspace, job: Job) -> None:
        transitions, model = space.transitions(self.files), present_bmm(space, self.files)
        sums, held = Sums(), held_out(space.corpus)
        first_of = {phone: phones[0] for phones in space.lang.sets for phone in phones}
        phone_of = np.array([first_of.get(p, p) for p in phone_of_pdf(transitions).tolist()])
        for chunk, ids in space.aligned(self.files, job):
            frames, pdfs = Frames(chunk.features, chunk.spans.values()), transitions.pdf[ids]
            parts: list[NDArray] = [pdfs]
            terms: list[NDArray] = []
            if self.residuals:
                is_held = np.zeros(len(pdfs), bool)
                for name in held & chunk.spans.keys():
                    is_held[chunk.spans[name]] = True
                parts = [np.where(is_held, -1, pdfs), np.where(is_held, pdfs, -1)]
            for part in parts:
                terms += pair_sums(frames, part, model.num_pdfs, model.dim, self.options)
                if self.residuals:
                    terms.append(gaussian_sums(frames, part, model.gmms, self.options))
            if self.confusions:
                features = chunk.features[:, : model.dim]
                terms.append(confusion_counts(model.gmms, features, pdfs, phone_of))
            sums.add(*terms)
        sums.save(job)


def _add_stats(sums: Sums, space: Workspace, files: Files, chunk: Chunk, *entries: NDArray) -> None:
    """`entries` are frames, their transition-ids and weights."""
    (frames, ids, weights), transitions = entries, space.transitions(files)
    posteriors = PdfPosteriors(frames, transitions.pdf[ids], weights)
    utterances = Frames(chunk.features, chunk.spans.values())
    stats = bmm_stats(present_bmm(space, files), utterances, posteriors)
    counts = np.bincount(ids, weights, transitions.num_ids + 1)
    sums.add(stats.powers, stats.products, stats.log_likelihood, counts)


@dataclass(frozen=True)
class BmmStatsPass(Pass):
    """The fields of `BmmStats` along the alignments, and the count of each transition-id."""

    def run(self, space: Workspace, job: Job) -> None:
        sums = Sums()
        for chunk, ids in space.aligned(self.files, job):
            _add_stats(sums, space, self.files, chunk, np.arange(len(ids)), ids, np.ones(len(ids)))
        sums.save(job)


@dataclass(frozen=True)
class BmmBaumWelchPass(ViterbiPass):
    """The same over all paths, with the likelihood of them all, and the best path too."""

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        report, sums, total = Report(), Sums(), 0.0
        for chunk, posteriors, likelihood in occupancies(self, space, job, report):
            _add_stats(sums, space, self.files, chunk, *posteriors)
            total += likelihood
            sums.arrays[2][...] = total
        sums.save(job)
        return report.value()


@dataclass(frozen=True)
class UsablePass(Pass):
    """Keeps the alignments that fit their features and second stream, and names the others."""

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        alignments, report = space.alignments(self.files, job), Report()
        with table_writer(job.dir / "ali.gz", INTEGERS) as write:
            for chunk in space.chunks(self.files, job):
                report.failures |= chunk.failures
                for name, span in chunk.spans.items():
                    with report.attempt(name, job):
                        write(name, fitting(alignments.get(name), span.stop - span.start))
        return report.value()
