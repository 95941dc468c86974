"""Steps of a `Run` that start or improve a model."""

import operator
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.acoustic.gmm import powers_of
from kjuicer.errors import KjuicerError
from kjuicer.graph.hmm import make_transition_model
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.topology import Topology
from kjuicer.hmm.tree import Tree
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.matrix import load_matrix, write_array
from kjuicer.io.tokens import writing
from kjuicer.jobs.runner import Finished
from kjuicer.log import logger
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.estimate import (
    MIN_OCCUPANCY,
    GmmStats,
    single_gaussians,
    update_gmms,
    update_transitions,
)
from kjuicer.train.inheriting import closest_pdfs, inherited_gmms
from kjuicer.train.lda import estimate_lda, estimate_mllt, transform_means
from kjuicer.train.options import TreeOptions
from kjuicer.train.passes.align_passes import BaumWelchPass, ConvertPass
from kjuicer.train.passes.base import (
    LdaPass,
    MlltPass,
    StatsPass,
    Sums,
    TreePass,
    load_arrays,
    model_stats,
)
from kjuicer.train.passes.checks import first_features
from kjuicer.train.passes.run import Run
from kjuicer.train.questions import find_questions
from kjuicer.train.splitting import share_gaussians, split_gmms
from kjuicer.train.tree_building import Root, build_tree, monophone_tree
from kjuicer.train.tree_stats import VARIANCE_FLOOR, TreeStats

_FLAT_START_UTTERANCES = 10
_FLAT_START_OCCUPANCY = 3.0
_FEW_FRAMES = 100
_INHERITED_POWER = 0.2


def _save_array(path: Path, array: NDArray) -> Path:
    with writing(path) as writer:
        write_array(writer, array.astype(np.float32))
    return path


def _no_frames(run: Run) -> KjuicerError:
    return KjuicerError(
        f"no alignment has as many frames as its features in {run.space.corpus.path}; "
        "align this data, with a model of the same frame rate"
    )


def describe_features(run: Run, folder: Path, texts: dict[str, str]) -> None:
    """Write the files, such as cmvn_opts, that make up the feature pipeline."""
    for name, text in texts.items():
        write_text(folder / name, text + "\n")
    run.update(pipeline=folder)


def _start(run: Run, folder: Path, tree: Tree, gmms: DiagGmms, counts: NDArray) -> None:
    tree.save(folder / "tree")
    transitions = make_transition_model(tree, run.space.lang.topology)
    model = run.space.save_model(folder / "mdl", transitions, gmms)
    occs = _save_array(folder / "occs", counts)
    run.update(tree=folder / "tree", model=model, occs=occs, alimdl=None)


def _start_flat(run: Run, folder: Path, tree: Tree) -> None:
    """Give every pdf the mean and variance of a few utterances."""
    frames = np.concatenate(first_features(run.space, run.files, _FLAT_START_UTTERANCES))
    sums = powers_of(torch.from_numpy(frames).double()).sum(dim=0).repeat(tree.num_pdfs, 1)
    _start(run, folder, tree, single_gaussians(sums), np.zeros(tree.num_pdfs))


def _convert_alignments(run: Run, folder: Path, source: Path) -> None:
    with run.jobs(ConvertPass, "convert", source) as finished:
        run.take_alignments(finished, folder)


def start_monophones(run: Run, folder: Path) -> int:
    """Returns the number of pdfs."""
    tree = monophone_tree(run.space.lang.sets, run.space.lang.topology)
    _start_flat(run, folder, tree)
    return tree.num_pdfs


def start_from_old_tree(run: Run, folder: Path, tree: Path) -> None:
    source = run.files["model"]
    _start_flat(run, folder, Tree.load(tree))
    _convert_alignments(run, folder, source)


class Grown(NamedTuple):
    stats: TreeStats
    tree: Tree
    sums: NDArray  # The statistics of each pdf.


def grow_tree(
    run: Run,
    finished: list[Finished],
    topology: Topology,
    leaves: int,
    options: TreeOptions,
    rng: np.random.Generator,
) -> Grown:
    """From the jobs of a `TreePass`."""
    parts = (TreeStats(*arrays) for arrays in map(load_arrays, finished) if arrays)
    if (first := next(parts, None)) is None:
        raise _no_frames(run)
    stats = reduce(operator.add, parts, first)
    lang, central = run.space.lang, options.context.central_position
    questions = find_questions(stats, central, lang.sets, rng)
    questions += map(frozenset, lang.extra_questions)
    roots = [Root(phones, shared, split) for shared, split, phones in lang.roots]
    tree, sums = build_tree(stats, roots, questions, topology, leaves, options)
    logger.info("The tree has %d leaves, from %d contexts", len(sums), len(stats.events))
    _name_rare_phones(run, stats.events[:, central], stats.sums[:, -1], roots)
    return Grown(stats, tree, sums)


def start_from_tree(
    run: Run, folder: Path, leaves: int, options: TreeOptions, seed: int, inherited: int = 0
) -> None:
    """Build a tree from the alignments, give each leaf a Gaussian, and convert the alignments.

    If `inherited` is above 0, the leaves get that many Gaussians in all, from the old model.
    """
    lang, source, rng = run.space.lang, run.files["model"], np.random.default_rng(seed)
    with run.jobs(TreePass, "acc_tree", options.context) as finished:
        stats, tree, sums = grow_tree(run, finished, lang.topology, leaves, options, rng)
    gmms = single_gaussians(torch.from_numpy(sums), VARIANCE_FLOOR)
    if inherited:
        closest = closest_pdfs(stats, tree, Tree.load(source.with_name("tree")))
        sizes = share_gaussians(sums[:, -1], inherited, _INHERITED_POWER)
        gmms = split_gmms(inherited_gmms(run.space.gmms(source), closest, gmms, sizes), sizes, rng)
    _start(run, folder, tree, gmms, sums[:, -1])
    _convert_alignments(run, folder, source)


def _name_rare_phones(run: Run, phones: NDArray, counts: NDArray, roots: Sequence[Root]) -> None:
    rare = [root for root in roots if counts[np.isin(phones, root.phones)].sum() < _FEW_FRAMES]
    if rare:
        names = " ".join(run.space.lang.phones.symbol(root.phones[0]) for root in rare)
        logger.warning("These phones have under %d frames to learn from: %s", _FEW_FRAMES, names)


def collect(
    run: Run, folder: Path, log: str, baum_welch: AlignOptions | None = None
) -> tuple[GmmStats, NDArray]:
    """The E step: the statistics of the Gaussians, and the count of each transition-id."""
    if baum_welch is None:
        with run.jobs(StatsPass, log) as finished:
            return model_stats(Sums.of_jobs(finished))
    with run.jobs(BaumWelchPass, log, baum_welch) as finished:
        run.take_alignments(finished, folder)
        return model_stats(Sums.of_jobs(finished))


def reestimate(
    run: Run,
    folder: Path,
    number: int,
    total: int,
    power: float,
    seed: int,
    baum_welch: AlignOptions | None = None,
) -> float:
    """Pass `number` of EM, then splits up to `total` Gaussians. Returns the log-likelihood."""
    stats, transition_counts = collect(run, folder, f"acc.{number}", baum_welch)
    transitions = update_transitions(run.space.transitions(run.files), transition_counts)
    before = run.space.gmms(run.files["model"])
    counts = stats.pdf_counts(before)
    gmms = update_gmms(before, stats, MIN_OCCUPANCY if number else _FLAT_START_OCCUPANCY)
    rng = np.random.default_rng([seed, number])
    gmms = split_gmms(gmms, share_gaussians(counts, total, power), rng)
    model = run.space.save_model(folder / "mdl", transitions, gmms)
    run.update(model=model, occs=_save_array(folder / "occs", counts))
    average = stats.log_likelihood / stats.count
    logger.info("Pass %d: log-likelihood %.4f, %d Gaussians", number, average, len(gmms.weights))
    return average


def make_alignment_model(run: Run, folder: Path) -> None:
    """The same Gaussians, estimated on the features before the speakers' transforms."""
    with run.jobs(StatsPass, "acc_alimdl", True) as finished:
        stats, transition_counts = model_stats(Sums.of_jobs(finished))
    transitions = update_transitions(run.space.transitions(run.files), transition_counts)
    gmms = update_gmms(run.space.gmms(run.files["model"]), stats, remove=False)
    run.update(alimdl=run.space.save_model(folder / "mdl", transitions, gmms))


def _set_transform(run: Run, folder: Path, matrix: NDArray) -> None:
    for name in ("cmvn_opts", "splice_opts", "full.mat"):
        if (run.files["pipeline"] / name).exists() and not (folder / name).exists():
            copy_file(run.files["pipeline"] / name, folder / name)
    _save_array(folder / "final.mat", matrix)
    run.update(pipeline=folder)


def use_lda(run: Run, folder: Path, matrix: Path) -> None:
    _set_transform(run, folder, load_matrix(matrix))


def start_lda(run: Run, folder: Path, dim: int) -> None:
    """The pipeline must give the features as they are before splicing."""
    with run.jobs(LdaPass, "lda_acc") as finished:
        sums = Sums.of_jobs(finished).arrays
    if not sums:
        raise _no_frames(run)
    full = estimate_lda(*map(torch.from_numpy, sums))
    _save_array(folder / "full.mat", full)
    _set_transform(run, folder, full[:dim])


def improve_mllt(run: Run, folder: Path, number: int) -> None:
    with run.jobs(MlltPass, f"macc.{number}") as finished:
        scatters, count = Sums.of_jobs(finished).arrays
    matrix = estimate_mllt(torch.from_numpy(scatters), float(count))
    gmms = transform_means(run.space.gmms(run.files["model"]), matrix)
    run.update(model=run.space.save_model(folder / "mdl", run.space.transitions(run.files), gmms))
    _set_transform(run, folder, matrix @ load_matrix(run.files["pipeline"] / "final.mat"))
