"""Aligning a data set, as Kaldi's align_si.sh, align_fmllr.sh and nnet3/align.sh do."""

import shutil
from collections.abc import Collection
from pathlib import Path

from kjuicer.acoustic.kinds import GMM, NNET3, model_kind
from kjuicer.asr.aligning.transcripts import suited
from kjuicer.asr.options import DecodeSettings, NetworkAlignOptions
from kjuicer.asr.systems.kaldi import KaldiSystem
from kjuicer.asr.systems.kinds import open_hmm_system
from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.graph.lang import Lang
from kjuicer.io.atomic import copy_file, write_text
from kjuicer.io.outputs import (
    holds,
    refuse_other_kinds,
)
from kjuicer.io.streams import open_output
from kjuicer.jobs.runner import JobOptions
from kjuicer.lattice.decode_dir import numbered_files
from kjuicer.log import logger
from kjuicer.options import field_kinds, flag
from kjuicer.search.forced_options import AlignOptions
from kjuicer.steps.textgrids import replace_textgrids
from kjuicer.train.options import AlignStepOptions, FmllrOptions
from kjuicer.train.passes import align_steps
from kjuicer.train.passes.align_passes import TimesPass
from kjuicer.train.passes.checks import check_features_fit, check_source, check_transcripts
from kjuicer.train.passes.lattices import make_lattices
from kjuicer.train.passes.publish import publish
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace

_NETWORK_OPTIONS = set(field_kinds(NetworkAlignOptions()))
_NETWORK_FILES = ("online_cmvn", "global_cmvn.stats", "final.ie.id")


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
    settings: DecodeSettings | None = None,
    given: Collection[str] = (),
) -> None:
    """Write ali.JOB.gz, words.ctm, phones.ctm, failed.txt and a copy of the model in `source`.

    `settings` are for a network, and `given` names the options that the user has set.
    """
    system = open_hmm_system(source, settings, unadapted=False)
    space = Workspace(Corpus(data, source), Lang(lang), cache_mb)
    check_source(space, source, directory, ["final.mdl", "tree"])
    if holds(directory, "a model"):
        refuse_other_kinds(directory, "a trained model")
    if system.kind in (None, NNET3):
        options = suited(options, given, system.search_defaults)
        _align_by_network(space, system, directory, step, options, jobs)
        return
    for name in sorted(set(given) & _NETWORK_OPTIONS):
        raise KjuicerError(f"{flag(name)} is for networks, and {source} has GMMs")
    check_features_fit(space, source)
    is_sat = (source / "final.alimdl").exists()
    adapts = is_sat if step.fmllr is None else step.fmllr
    if not adapts and fmllr != FmllrOptions():
        raise KjuicerError(f"{source} is not used with fMLLR, so its options need --fmllr true")
    unknown_words = check_transcripts(space)
    graphs = _given_graphs(source, step)
    run = Run(space, directory, jobs, [source, *graphs], [adapts, options, fmllr], source)
    run.step(_use_model, source, is_sat)
    _make_graphs(run, graphs)
    summary = run.step(align_steps.realign, "align_pass1" if adapts else "align", options, True)
    if adapts:
        run.step(align_steps.adapt, "fmllr", fmllr, 0.0)
        summary = run.step(align_steps.realign, "align_pass2", options)
    if step.lattices:
        run.step(make_lattices, options, step.final_beam)
    _write_times(run, step.textgrids)
    publish(run, unknown_words, source)
    logger.info("%s: %s", directory, summary)
    run.finish()


def _align_by_network(
    space: Workspace,
    system: KaldiSystem,
    directory: Path,
    step: AlignStepOptions,
    options: AlignOptions,
    jobs: JobOptions,
) -> None:
    if step.fmllr or step.lattices:
        name = "--fmllr" if step.fmllr else "--lattices"
        raise KjuicerError(f"{name} is for GMMs, not for a network")
    source, settings = system.directory, system.settings
    system.scores(space.corpus)  # What does not fit is refused before any work.
    unknown_words = check_transcripts(space)
    graphs = _given_graphs(source, step)
    run = Run(space, directory, jobs, [*system.files(), *graphs], [options, settings], source)
    run.step(_use_model, source, False, system.model_file)
    _make_graphs(run, graphs)
    summary = run.step(align_steps.align_by_network, options, settings)
    _write_times(run, step.textgrids, system.subsampling)
    for name in _NETWORK_FILES:
        if (source / name).exists():
            copy_file(source / name, directory / name)
    write_text(directory / "frame_subsampling_factor", f"{system.subsampling}\n")
    publish(run, unknown_words, source)
    logger.info("%s: %s", directory, summary)
    run.finish()


def _given_graphs(source: Path, step: AlignStepOptions) -> list[Path]:
    """The files with the graphs to use. With none, they are compiled."""
    if step.graphs_scp:
        return [Path(step.graphs_scp)]
    archives = list(numbered_files(source, "fsts.JOB.gz").values()) if step.use_graphs else []
    if step.use_graphs and not archives:
        raise KjuicerError(f"{source} has no fsts.1.gz; leave out --use-graphs")
    return archives


def _make_graphs(run: Run, given: list[Path]) -> None:
    if given:
        tables = [path if path.suffix == ".gz" else f"scp:{path}" for path in given]
        run.step(align_steps.import_graphs, tables)
    else:
        run.step(align_steps.compile_graphs)


def _use_model(
    run: Run, _folder: Path, source: Path, is_sat: bool, model: Path | None = None
) -> None:
    run.update(pipeline=source, tree=source / "tree", model=model or source / "final.mdl")
    run.update(bmm=None if model_kind(run.files["model"]) == GMM else run.files.model)
    run.update(alimdl=source / "final.alimdl" if is_sat else None)
    align_steps.use_present_files(run, source, "occs", "adaptmdl")
    in_tree, in_model = (
        run.space.tree(run.files).num_pdfs,
        run.space.transitions(run.files).num_pdfs,
    )
    if in_tree != in_model:
        raise KjuicerError(f"{source}: the tree has {in_tree} pdfs, but final.mdl has {in_model}")


def _write_times(run: Run, textgrids: bool, subsampling: int = 1) -> None:
    with run.jobs(TimesPass, "times", textgrids, subsampling) as finished:
        for name in ("words.ctm", "phones.ctm"):
            (run.directory / name).unlink(missing_ok=True)  # It may be a link to another's.
            with open_output(run.directory / name) as joined:
                for job in finished:
                    with (job.dir / name).open("rb") as part:
                        shutil.copyfileobj(part, joined)
        grids = [grid for job in finished for grid in (job.dir / "textgrids").iterdir()]
        replace_textgrids(run.directory / "textgrids", grids)
