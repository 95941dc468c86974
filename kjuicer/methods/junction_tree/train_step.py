"""Training the factors of a junction-tree model: one GMM system for each phonetic context, and a
version of it for each group of speakers."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.graph.lang import Lang
from kjuicer.hmm.transitions import MAX_PDFS
from kjuicer.hmm.tree import Tree
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table import read_table
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.methods.junction_tree.design import (
    DESIGN_FILE,
    Factor,
    Values,
    attributes_of,
    derive_factors,
    formula,
    speaker_values,
    write_design,
)
from kjuicer.methods.junction_tree.group_steps import Group, retrain_groups
from kjuicer.methods.junction_tree.options import FactoredOptions
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.options import TreeOptions
from kjuicer.train.passes import align_steps, model_steps
from kjuicer.train.passes.checks import check_features_fit, check_source, check_transcripts
from kjuicer.train.passes.publish import publish
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace


@dataclass(frozen=True)
class FactoredPlan:
    source: Path  # A directory with alignments and their final.mdl.
    options: FactoredOptions
    align: AlignOptions


def train_factored(
    plan: FactoredPlan, data: Path, lang: Path, directory: Path, jobs: JobOptions, cache_mb: int
) -> None:
    """Write a model directory for each context, and last the file that lists the factors."""
    source, factors = plan.source, derive_factors(plan.options.sources, plan.options.given)
    contexts = {factor.context: factor for factor in factors}
    space = Workspace(Corpus(data, source), Lang(lang), cache_mb)
    for target in (directory, *(directory / context for context in contexts)):
        check_source(space, source, target, ["final.mdl"])
    align_steps.alignment_files(source)
    check_features_fit(space, source)
    reused = _context_of(source, factors) if plan.options.reuse_model else None
    factors, values = _with_groups(space.corpus, factors)
    unknown_words = check_transcripts(space)
    logger.info("Training %s", formula(factors))
    (directory / DESIGN_FILE).unlink(missing_ok=True)
    runs = []
    for context, factor in contexts.items():
        run = Run(space, directory / context, jobs, [source], [plan], source)
        run.step(_start, source)
        if context == reused:
            run.step(align_steps.compile_graphs)
        else:
            _train_system(run, plan, factor)
        for own in factors:
            if own.context == context and own.groups:
                run.step(retrain_groups, _groups(own, values, directory), plan.options, plan.align)
        publish(run, unknown_words, source)
        gmms = space.gmms(run.files["model"])
        logger.info("%s has %d states and %d Gaussians", context, gmms.num_pdfs, len(gmms.weights))
        runs.append(run)
    write_design(directory, factors)
    for run in runs:  # Only now, so that a run that is interrupted keeps its finished systems.
        run.finish()


def _context_of(source: Path, factors: list[Factor]) -> str:
    tree = Tree.load(source / "tree")
    left, right = tree.central_position, tree.context_width - 1 - tree.central_position
    context = Factor(left, right, (), 1).context
    if all(factor.context != context for factor in factors):
        raise KjuicerError(
            f"--reuse-model: {source} has the context {context}, which is not in {formula(factors)}"
        )
    return context


def _with_groups(corpus: Corpus, factors: list[Factor]) -> tuple[list[Factor], dict[str, Values]]:
    """The factors with the groups that the data has, and each speaker's attributes."""
    values = speaker_values(corpus, attributes_of(factors), "and train only the shared systems")
    grouped = []
    for factor in factors:
        names = factor.attributes
        known = [own for own in values.values() if all(name in own for name in names)]
        if not known:
            files = " and ".join(f"spk2{name.split(':')[0]}" for name in names)
            raise KjuicerError(f"{corpus.path}: no speaker is in {files}; add the values")
        groups = sorted({tuple(own[name] for name in names) for own in known if names})
        grouped.append(replace(factor, groups=tuple(groups)))
    return grouped, values


def _groups(factor: Factor, values: dict[str, Values], directory: Path) -> list[Group]:
    return [
        Group(
            f"{factor.context} ({', '.join(group)})",
            [speaker for speaker, own in values.items() if factor.group_of(own) == number],
            directory / factor.model_file(number),
        )
        for number, group in enumerate(factor.groups)
    ]


def _start(run: Run, folder: Path, source: Path) -> None:
    """Take the features, the system and the alignments of `source`."""
    for stale in run.directory.glob("group.*.mdl"):
        stale.unlink()
    run.update(pipeline=source, transforms=source if (source / "trans.1").exists() else None)
    for name, file in (("tree", "tree"), ("alimdl", "final.alimdl")):
        run.update(**{name: source / file if (source / file).exists() else None})
    align_steps.import_alignments(run, folder, source)


def _train_system(run: Run, plan: FactoredPlan, factor: Factor) -> None:
    options = plan.options
    states: int = run.step(_tie_states, factor, options.mdl_weight, options.seed)
    run.step(align_steps.compile_graphs)
    growing = max(1, options.num_iters * 2 // 3)
    for number in range(1, options.num_iters + 1):
        if number == options.num_iters // 2 + 1:
            run.step(align_steps.realign, f"align.{number}", plan.align)
        total = states + states * (options.gauss_per_state - 1) * min(number, growing) // growing
        run.step(model_steps.reestimate, number, total, 0.0, options.seed)


def _tie_states(run: Run, folder: Path, factor: Factor, weight: float, seed: int) -> int:
    """Split and merge states while the description length falls. Returns how many there are.

    That length is minus the log-likelihood, plus half the log of the number of frames for each
    parameter. A state has a mean and a variance for each dimension.
    """
    files = align_steps.alignment_files(run.files["alignments"])
    frames = sum(len(ids) for file in files for _, ids in read_table(file, INTEGERS))
    price = weight * run.space.gmms(run.files["model"]).dim * math.log(max(frames, 2))
    window = f"--context-width={factor.left + 1 + factor.right} --central-position={factor.left}"
    options = TreeOptions(context_opts=window, split_thresh=price, cluster_thresh=price)
    model_steps.start_from_tree(run, folder, MAX_PDFS, options, seed)
    return run.space.tree(run.files).num_pdfs
