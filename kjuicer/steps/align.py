"""Forced alignment of a data set, as Kaldi's align_si.sh and align_fmllr.sh do."""

import shutil
from pathlib import Path

from kjuicer.acoustic.kinds import GMM, model_kind
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.graph.lang import Lang
from kjuicer.io.atomic import copy_file
from kjuicer.io.streams import open_output
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.train.options import AlignOptions, AlignStepOptions, FmllrOptions
from kjuicer.train.passes import align_steps
from kjuicer.train.passes.align_passes import TimesPass
from kjuicer.train.passes.checks import check_features_fit, check_source, check_transcripts
from kjuicer.train.passes.publish import publish
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace


def align(
    data: Path,
    lang: Path,
    source: Path,
    directory: Path,
    step: AlignStepOptions,
    options: AlignOptions,
    fmllr: FmllrOptions,
    jobs: JobOptions,
    cache_mb: int,
) -> None:
    """Write ali.JOB.gz, words.ctm, phones.ctm, failed.txt and a copy of the model in `source`."""
    space = Workspace(Corpus(data, source), Lang(lang), cache_mb)
    check_source(space, source, directory, ["final.mdl", "tree"])
    check_features_fit(space, source)
    is_sat = (source / "final.alimdl").exists()
    adapts = is_sat if step.fmllr is None else step.fmllr
    if not adapts and fmllr != FmllrOptions():
        raise KjuicerError(f"{source} is not used with fMLLR, so its options need --fmllr true")
    unknown_words = check_transcripts(space)
    run = Run(space, directory, jobs, [source], [adapts, options, fmllr], source)
    run.step(_use_model, source, is_sat)
    run.step(align_steps.compile_graphs)
    summary = run.step(align_steps.realign, "align_pass1" if adapts else "align", options, True)
    if adapts:
        run.step(align_steps.adapt, "fmllr", fmllr, 0.0)
        summary = run.step(align_steps.realign, "align_pass2", options)
    _write_times(run, step.textgrids)
    publish(run, unknown_words, source)
    logger.info("%s: %s", directory, summary)
    run.finish()


def _use_model(run: Run, _folder: Path, source: Path, is_sat: bool) -> None:
    run.update(pipeline=source, tree=source / "tree", model=source / "final.mdl")
    run.update(bmm=None if model_kind(run.files["model"]) == GMM else run.files.model)
    run.update(alimdl=source / "final.alimdl" if is_sat else None)
    run.update(occs=source / "final.occs" if (source / "final.occs").exists() else None)
    in_tree, in_model = (
        run.space.tree(run.files).num_pdfs,
        run.space.transitions(run.files).num_pdfs,
    )
    if in_tree != in_model:
        raise KjuicerError(f"{source}: the tree has {in_tree} pdfs, but final.mdl has {in_model}")


def _write_times(run: Run, textgrids: bool) -> None:
    folder = run.directory / "textgrids"
    for stale in folder.glob("*.TextGrid"):
        stale.unlink()
    with run.jobs(TimesPass, "times", textgrids) as finished:
        for name in ("words.ctm", "phones.ctm"):
            with open_output(run.directory / name) as joined:
                for job in finished:
                    with (job.dir / name).open("rb") as part:
                        shutil.copyfileobj(part, joined)
        for grid in (grid for job in finished for grid in (job.dir / "textgrids").iterdir()):
            folder.mkdir(exist_ok=True)
            copy_file(grid, folder / grid.name)
