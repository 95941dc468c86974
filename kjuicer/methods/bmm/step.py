"""Training a buried Markov model from a GMM system and its alignments."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from kjuicer.data.corpus import Corpus
from kjuicer.data.second_stream import SCRIPT, read_second_stream, with_second_stream
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.transforms import apply_transform
from kjuicer.graph.lang import Lang
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.atomic import write_text
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.methods.bmm.confusions import observed_rivals, phone_classes, rivals_by_class
from kjuicer.methods.bmm.estimate import BmmStats, class_variables, update_bmm, with_classes
from kjuicer.methods.bmm.files import BuriedGmms, save_bmm_model
from kjuicer.methods.bmm.information import Frames, Information
from kjuicer.methods.bmm.options import BmmOptions, CandidateOptions, SelectionOptions
from kjuicer.methods.bmm.passes import (
    BmmBaumWelchPass,
    BmmStatsPass,
    InformationPass,
    UsablePass,
    present_bmm,
)
from kjuicer.methods.bmm.residuals import checked, residual_sums
from kjuicer.methods.bmm.selection import select
from kjuicer.options import flag
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.estimate import update_transitions
from kjuicer.train.options import passes_in
from kjuicer.train.passes import align_steps
from kjuicer.train.passes.base import Sums
from kjuicer.train.passes.checks import check_features_fit, check_source, check_transcripts
from kjuicer.train.passes.publish import publish
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace
from kjuicer.train.splitting import split_gmms

_SPLIT_DISTANCE = 0.2  # In standard deviations: few passes follow the split.
_MAX_SPLIT = 4
_CLASSIFIER_UTTERANCES = 100
_MAX_SUMS = 200_000_000  # Numbers in the pairwise statistics.


@dataclass(frozen=True)
class BmmPlan:
    training: BmmOptions
    candidates: CandidateOptions
    selection: SelectionOptions
    align: AlignOptions


def train_bmm(plan: BmmPlan, paths: list[Path], jobs: JobOptions, cache_mb: int) -> None:
    """`paths` are the data, the lang, a GMM system with alignments, and the directory to write."""
    (data, lang, source, directory), options = paths, plan.training
    space = Workspace(Corpus(data, source), Lang(lang), cache_mb)
    realign = passes_in(options, "realign_iters")
    _check_source(space, source, directory)
    is_observed, classes = plan.selection.confusable == "observed", None
    if plan.selection.max_dependencies and not is_observed:
        classes = phone_classes(space.lang, plan.selection.confusable)
    second_dim = _second_dim(space.corpus) if plan.candidates.second_stream else 0
    unknown_words = check_transcripts(space)
    run = Run(space, directory, jobs, [source], [plan, classes], source)
    run.step(_import_system, source)
    run.step(_bury, options, second_dim)
    if plan.selection.max_dependencies:
        run.step(_select, plan, classes)
    if options.num_classes > 1:
        run.step(_classify, options)
    if options.baum_welch or realign:
        run.step(align_steps.compile_graphs)
    lines, num_kept = [], 0
    for number in range(1, options.num_iters + 1):
        if number in realign:
            run.step(align_steps.realign, f"align.{number}", plan.align)
        likelihood, num_kept = run.step(_reestimate, number, plan)
        lines.append(f"{number} {likelihood:.4f}\n")
    write_text(directory / "log" / "likelihoods.txt", "".join(lines))
    publish(run, unknown_words, source)
    _report(present_bmm(space, run.files), directory, num_kept)
    run.finish()


def _check_source(space: Workspace, source: Path, directory: Path) -> None:
    check_source(space, source, directory, ["final.mdl", "tree"])
    align_steps.alignment_files(source)
    space.gmms(source / "final.mdl")
    check_features_fit(space, source)


def _second_dim(corpus: Corpus) -> int:
    for utterance in corpus.utterances:
        with suppress(UtteranceError):
            if dim := read_second_stream(corpus, utterance).shape[1]:
                return dim
    raise KjuicerError(f"{corpus.path / SCRIPT} has features for none of the utterances")


def _import_system(run: Run, folder: Path, source: Path) -> None:
    align_steps.import_system(run, folder, source)
    if run.files.transforms:  # New speakers will be adapted by the GMMs.
        run.update(adaptmdl=run.files.model, alimdl=run.files.alimdl or run.files.model)


def _save(
    run: Run, folder: Path, model: BuriedGmms, transitions: TransitionModel | None = None
) -> None:
    save_bmm_model(folder / "mdl", transitions or run.space.transitions(run.files), model)
    run.update(model=folder / "mdl", bmm=folder / "mdl")


def _bury(run: Run, folder: Path, options: BmmOptions, second_dim: int) -> None:
    gmms = run.space.gmms(run.files["model"])
    count = len(gmms.weights)
    if options.num_gaussians and not count <= options.num_gaussians <= _MAX_SPLIT * count:
        raise KjuicerError(
            f"--num-gaussians must be from {count}, the system's own, to {_MAX_SPLIT * count}; "
            "for another size, use kjuicer train"
        )
    sizes = np.diff(gmms.offsets.astype(np.int64) * (options.num_gaussians or count) // count)
    gmms = split_gmms(gmms, sizes, np.random.default_rng(options.seed), _SPLIT_DISTANCE)
    _save(run, folder, BuriedGmms.of_gmms(gmms, None, second_dim))
    with run.jobs(UsablePass, "check") as finished:
        run.take_alignments(finished, folder)


def _select(run: Run, folder: Path, plan: BmmPlan, classes: dict[int, int] | None) -> None:
    model, candidates = present_bmm(run.space, run.files), plan.candidates
    size = (candidates.past + 1 + candidates.future) * (model.dim + model.second_dim)
    if size * max(size, model.num_pdfs * model.dim) > _MAX_SUMS:
        raise KjuicerError("there are too many pairs to hold in memory; lower --past or --future")
    fields = (candidates, classes is None, plan.selection.residuals)
    with run.jobs(InformationPass, "information", *fields) as finished:
        sums, within, *more = Sums.of_jobs(finished).arrays
    if classes is None:
        rivals = observed_rivals(more[-1], plan.selection.num_rivals)
    else:
        rivals = rivals_by_class(run.space.transitions(run.files), classes)
    if plan.selection.residuals:
        sums = residual_sums(sums, more[0], model.gmms, candidates)
        held = residual_sums(more[1], more[3], model.gmms, candidates)
        if not held[:, -1].any():
            raise KjuicerError("there are too few utterances to hold any out; omit --residuals")
    information = Information.of(sums, within, rivals, candidates)
    if plan.selection.residuals:
        information = checked(information, sums, held, candidates)
    chosen = select(information, candidates, plan.selection, np.diff(model.gmms.offsets))
    limits = " ".join(f"{flag(name)} {value:.4g}" for name, value in chosen.thresholds.items())
    logger.info("Selected %d dependencies, with %s", sum(map(len, chosen.links)), limits)
    if chosen.num_starved:
        counts = (chosen.num_starved, model.num_pdfs, plan.selection.min_frames)
        logger.warning("%d of %d states have under %d frames, and stay plain GMMs", *counts)
    _save(run, folder, BuriedGmms.of_gmms(model.gmms, chosen.links, model.second_dim))


def _classify(run: Run, folder: Path, options: BmmOptions) -> None:
    space, model = run.space, present_bmm(run.space, run.files)
    if not len(class_variables(model)):
        logger.warning("No dependency reaches another frame or stream, so z has one class")
        return
    names = [name for name in space.corpus.utterances if name not in run.failures]
    sample, transforms = [], space.transforms(run.files)
    for name in names[:: len(names) // _CLASSIFIER_UTTERANCES + 1]:
        features = space.features(run.files, name)
        if (speaker := space.corpus.speaker_of[name]) in transforms:
            features = apply_transform(features, transforms[speaker])
        sample.append(with_second_stream(space.corpus, name, features, model.second_dim))
    spans = (slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, sample)])))
    frames, rng = Frames(np.concatenate(sample), spans), np.random.default_rng(options.seed)
    _save(run, folder, with_classes(model, frames, options.num_classes, rng))


def _reestimate(run: Run, folder: Path, number: int, plan: BmmPlan) -> tuple[float, int]:
    """One pass. Returns the log-likelihood a frame before it, and the count of `update_bmm`."""
    if plan.training.baum_welch:
        with run.jobs(BmmBaumWelchPass, f"acc.{number}", plan.align) as finished:
            run.take_alignments(finished, folder)
            sums = Sums.of_jobs(finished)
    else:
        with run.jobs(BmmStatsPass, f"acc.{number}") as finished:
            sums = Sums.of_jobs(finished)
    powers, products, total, counts = sums.arrays
    stats = BmmStats(powers, products, float(total))
    model, num_kept = update_bmm(present_bmm(run.space, run.files), stats)
    _save(run, folder, model, update_transitions(run.space.transitions(run.files), counts))
    logger.info("Pass %d: log-likelihood %.4f", number, stats.log_likelihood / stats.count)
    return stats.log_likelihood / stats.count, num_kept


def _report(model: BuriedGmms, directory: Path, num_kept: int) -> None:
    if num_kept:
        pairs = zip(model.factors, model.links, strict=True)
        total = sum(len(factors) * len(set(links[:, 0])) for factors, links in pairs)
        logger.warning(
            "%d of %d rows of B had too few frames or singular statistics, and were not estimated",
            *(num_kept, total),
        )
    sizes = (len(model.gmms.weights), sum(map(len, model.links)), model.num_parameters)
    logger.info("%s has %d Gaussians, %d dependencies and %d parameters", directory, *sizes)
