"""The base of the passes over a corpus, and the passes that collect statistics."""

from abc import abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from kjuicer.data.corpus import Corpus
from kjuicer.errors import UtteranceError
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.features.transforms import splice
from kjuicer.graph.lang import Lang
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table_writer import table_writer
from kjuicer.jobs.runner import Finished, Job, Task
from kjuicer.train.contexts import PathReader
from kjuicer.train.estimate import GmmStats, gmm_stats
from kjuicer.train.fmllr import (
    FmllrStats,
    compose_transforms,
    estimate_fmllr,
    frame_targets,
    stats_of_targets,
)
from kjuicer.train.lda import lda_stats, mllt_stats
from kjuicer.train.options import ContextOptions, FmllrOptions
from kjuicer.train.passes.workspace import Chunk, Files, Workspace, weighted_posteriors
from kjuicer.train.tree_stats import TreeStats, tree_stats

_SPLICED_UTTERANCES = 64


@dataclass(frozen=True)
class Setting:
    """What every pass is about."""

    data: Path
    lang: Path
    model_dir: Path | None  # It says which features to extract, if the data stores none.
    run: str  # A digest of the run's inputs and options.
    files: Files


@dataclass(frozen=True)
class Pass(Task):
    setting: Setting

    @property
    def files(self) -> Files:
        return self.setting.files

    def inputs(self) -> list[Path]:
        return []  # The run's digest and the names of its files stand for them.

    def prepare(self) -> Workspace:
        setting = self.setting
        return Workspace(Corpus(setting.data, setting.model_dir), Lang(setting.lang))

    @abstractmethod
    def run(self, space: Workspace, job: Job) -> Any: ...


class Sums:
    """Arrays that add up over chunks, and then over jobs."""

    def __init__(self) -> None:
        self.arrays: list[NDArray] = []

    def add(self, *terms: ArrayLike) -> None:
        if not self.arrays:
            self.arrays = [np.asarray(term).astype(np.float64) for term in terms]
            return
        for array, term in zip(self.arrays, terms, strict=True):
            array += np.asarray(term)

    def save(self, job: Job) -> None:
        save_arrays(job, self.arrays)

    @classmethod
    def of_jobs(cls, finished: Iterable[Finished]) -> "Sums":
        sums = cls()
        for arrays in filter(None, map(load_arrays, finished)):
            sums.add(*arrays)
        return sums


def save_arrays(job: Job, arrays: Iterable[NDArray]) -> None:
    for number, array in enumerate(arrays):
        np.save(job.dir / f"{number}.npy", array)


def load_arrays(job: Finished) -> list[NDArray]:
    return [np.load(path, allow_pickle=False) for path in sorted(job.dir.glob("*.npy"))]


def add_model_stats(sums: Sums, stats: GmmStats, transition_counts: NDArray) -> None:
    sums.add(stats.sums, stats.log_likelihood, transition_counts)


def model_stats(sums: Sums) -> tuple[GmmStats, NDArray]:
    gaussians, log_likelihood, transition_counts = sums.arrays
    return GmmStats(torch.from_numpy(gaussians), float(log_likelihood)), transition_counts


@dataclass(frozen=True)
class StatsPass(Pass):
    """Statistics of the GMMs and transitions along the alignments."""

    unadapted: bool = False  # Sum the features before the speakers' transforms, for final.alimdl.

    def run(self, space: Workspace, job: Job) -> None:
        transitions, gmms = space.transitions(self.files), space.gmms(self.files["model"])
        sums = Sums()
        for chunk, ids in space.aligned(self.files, job):
            posteriors = weighted_posteriors(transitions, ids, [], 1.0)
            summed = chunk.unadapted if self.unadapted else None
            stats = gmm_stats(gmms, chunk.features, posteriors, summed)
            add_model_stats(sums, stats, np.bincount(ids, minlength=transitions.num_ids + 1))
        sums.save(job)


@dataclass(frozen=True)
class LdaPass(Pass):
    def run(self, space: Workspace, job: Job) -> None:
        transitions, sums = space.transitions(self.files), Sums()
        splicing = FeaturePipeline.load(self.files["pipeline"]).splicing
        for chunk, ids in space.aligned(self.files, job):
            spans = list(chunk.spans.values())
            for first in range(0, len(spans), _SPLICED_UTTERANCES):
                some = spans[first : first + _SPLICED_UTTERANCES]
                spliced = np.concatenate([splice(chunk.features[span], splicing) for span in some])
                own = ids[some[0].start : some[-1].stop]
                posteriors = weighted_posteriors(transitions, own, space.lang.silence, 0.0)
                sums.add(*lda_stats(spliced, posteriors, transitions.num_pdfs))
        sums.save(job)


@dataclass(frozen=True)
class MlltPass(Pass):
    def run(self, space: Workspace, job: Job) -> None:
        transitions, gmms = space.transitions(self.files), space.gmms(self.files["model"])
        sums = Sums()
        for chunk, ids in space.aligned(self.files, job):
            posteriors = weighted_posteriors(transitions, ids, space.lang.silence, 0.0)
            sums.add(*mllt_stats(gmms, chunk.features, posteriors))
        sums.save(job)


@dataclass(frozen=True)
class TreePass(Pass):
    context: ContextOptions

    def reader(self, space: Workspace) -> PathReader:
        return PathReader(space.transitions(self.files), space.lang.topology)

    def run(self, space: Workspace, job: Job) -> None:
        reader = self.reader(space)
        total: TreeStats | None = None
        for chunk, ids in space.aligned(self.files, job):
            paths, used = [], np.zeros(len(ids), bool)
            for span in chunk.spans.values():
                with suppress(UtteranceError):  # It is named when the alignments are converted.
                    if ids[span.start]:
                        paths.append(reader.path(ids[span]))
                        used[span] = True
            if paths:
                alone = space.lang.context_indep
                stats = tree_stats(chunk.features[used], paths, reader, self.context, alone)
                total = stats if total is None else total + stats
        save_arrays(job, [] if total is None else [total.events, total.sums])


@dataclass(frozen=True)
class FmllrPass(Pass):
    """Improves the speakers' transforms. Without any yet, final.alimdl guides if there is one."""

    options: FmllrOptions
    silence_weight: float

    def run(self, space: Workspace, job: Job) -> None:
        speaker_of, earlier = space.corpus.speaker_of, space.transforms(self.files)
        last_of = {speaker_of[utterance]: utterance for utterance in space.share(job)}
        found: dict[str, NDArray] = {}
        pending: dict[str, FmllrStats] = {}
        for chunk, ids in space.aligned(self.files, job):
            for speaker, stats in self._speakers_stats(space, chunk, ids).items():
                pending[speaker] = pending[speaker] + stats if speaker in pending else stats
            complete = [speaker for speaker in pending if last_of[speaker] <= max(chunk.spans)]
            found |= estimate_fmllr({name: pending.pop(name) for name in complete}, self.options)
        found |= estimate_fmllr(pending, self.options)
        dim = space.gmms(self.files["model"]).dim
        identity = np.eye(dim, dim + 1, dtype=np.float32)
        with table_writer(job.dir / "trans", MATRIX) as write:
            for speaker in sorted(last_of):
                step, before = found.get(speaker, identity), earlier.get(speaker, identity)
                write(speaker, compose_transforms(step, before))

    def _speakers_stats(
        self, space: Workspace, chunk: Chunk, ids: NDArray
    ) -> dict[str, FmllrStats]:
        files, features = self.files, chunk.features
        transitions, silence = space.transitions(files), space.lang.silence
        posteriors = weighted_posteriors(transitions, ids, silence, self.silence_weight)
        guide = None
        if files.alimdl is not None and files.transforms is None:
            guide = (space.gmms(files.alimdl), features)
        targets = frame_targets(space.gmms(files["model"]), features, posteriors, guide)
        stats = {}
        for speaker, utterances in space.corpus.by_speaker(chunk.spans).items():
            rows = np.r_[tuple(chunk.spans[utterance] for utterance in utterances)]
            stats[speaker] = stats_of_targets(features[rows], targets[torch.from_numpy(rows)])
        return stats
