"""Embedded retraining of a system for each group of speakers, with its tree unchanged."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import Fst
from kjuicer.hmm.gmm import load_gmm_model, save_gmm_model
from kjuicer.io.atomic import copy_file
from kjuicer.jobs.runner import Finished, Job
from kjuicer.log import logger
from kjuicer.methods.junction_tree.groups import adapt_to_group, update_for_group
from kjuicer.methods.junction_tree.options import FactoredOptions
from kjuicer.search.forced import ForcedSearch, Occupancies
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.estimate import GmmStats, gmm_stats, update_transitions
from kjuicer.train.passes.align_passes import Report
from kjuicer.train.passes.base import Pass, Sums, add_model_stats, model_stats
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace
from kjuicer.train.posteriors import PdfPosteriors


@dataclass(frozen=True)
class Group:
    name: str
    speakers: list[str]
    target: Path  # Where its model goes.


class _Accumulator:
    def __init__(self, model: Path, options: AlignOptions, silence: list[int]) -> None:
        self._transitions, self._gmms = load_gmm_model(model)
        self._aligner = ForcedSearch(self._transitions, self._gmms, options, silence)
        self._pending: list[tuple[int, Occupancies]] = []
        self.sums = Sums()

    def align(self, graph: Fst, features: NDArray, span: slice) -> None:
        self._pending.append((span.start, self._aligner.occupancies(graph, features[span])))

    def flush(self, features: NDArray) -> None:
        """Add the statistics of the utterances that were aligned in these features."""
        if not self._pending:
            return
        entries = [(own.frames + first, own.ids, own.weights) for first, own in self._pending]
        frames, ids, weights = map(np.concatenate, zip(*entries, strict=True))
        posteriors = PdfPosteriors(frames, self._transitions.pdf[ids], weights)
        total = sum(own.log_likelihood for _, own in self._pending)
        stats = GmmStats(gmm_stats(self._gmms, features, posteriors).sums, total)
        add_model_stats(self.sums, stats, np.bincount(ids, weights, self._transitions.num_ids + 1))
        self._pending = []


@dataclass(frozen=True)
class GroupPass(Pass):
    """Baum-Welch statistics of each group under its own model, in the files GROUP.npz."""

    models: list[Path]
    group_of: dict[str, int]
    options: AlignOptions

    def run(self, space: Workspace, job: Job) -> dict[str, Any]:
        groups: dict[int, _Accumulator] = {}
        report, silence = Report(), [space.lang.optional_silence]
        for chunk, graphs in space.with_graphs(self.files, job):
            for utterance, span in chunk.spans.items():
                group = self.group_of.get(space.corpus.speaker_of[utterance])
                if group is None or utterance not in graphs:
                    continue
                if group not in groups:
                    groups[group] = _Accumulator(self.models[group], self.options, silence)
                with report.attempt(utterance, job):
                    groups[group].align(graphs[utterance], chunk.features, span)
            for accumulator in groups.values():
                accumulator.flush(chunk.features)
        for group, accumulator in groups.items():
            if accumulator.sums.arrays:
                np.savez(job.dir / f"{group}.npz", *accumulator.sums.arrays)
        return report.value()


def _sums_of(group: int, finished: list[Finished]) -> Sums:
    sums = Sums()
    for path in (job.dir / f"{group}.npz" for job in finished):
        if path.exists():
            with np.load(path, allow_pickle=False) as arrays:
                sums.add(*arrays.values())
    return sums


def retrain_groups(
    run: Run, folder: Path, groups: list[Group], options: FactoredOptions, align: AlignOptions
) -> None:
    """Start each group from the run's model, and write its own to its target."""
    models = [run.files["model"]] * len(groups)
    group_of = {speaker: n for n, group in enumerate(groups) for speaker in group.speakers}
    for number in range(1, options.group_iters + 1):
        with run.jobs(GroupPass, f"acc_groups.{number}", models, group_of, align) as finished:
            if failed := [key for job in finished for key in job.value["failures"]]:
                logger.warning("%d utterances, such as %s, do not align", len(failed), failed[0])
            updated = [folder / f"{number}.{n}.mdl" for n in range(len(groups))]
            for n, group in enumerate(groups):
                _update(run, group, _sums_of(n, finished), options, models[n], updated[n])
            models = updated
    for group, model in zip(groups, models, strict=True):
        copy_file(model, group.target)


def _update(
    run: Run, group: Group, sums: Sums, options: FactoredOptions, old: Path, new: Path
) -> None:
    if not sums.arrays:
        raise KjuicerError(
            f"no utterance of the group {group.name} could be aligned; "
            f"check or remove its speakers, such as {group.speakers[0]}"
        )
    stats, transition_counts = model_stats(sums)
    transitions, present = load_gmm_model(old)
    shared = run.space.gmms(run.files["model"])
    if options.map_tau:
        gmms, outcome = adapt_to_group(shared, stats, options.map_tau), "adapted by MAP"
    else:
        gmms, weak = update_for_group(shared, present, stats, options.min_group_frames)
        outcome = f"{weak.sum()} of {len(weak)} states keep the GMM of all speakers"
    save_gmm_model(new, update_transitions(transitions, transition_counts), gmms)
    logger.info(
        "%s: log-likelihood %.4f over %.0f frames; %s",
        *(group.name, stats.log_likelihood / stats.count, stats.count, outcome),
    )
