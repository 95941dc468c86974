"""Training a GMM system, as Kaldi's train_mono.sh, train_deltas.sh, train_lda_mllt.sh,
train_sat.sh and train_quick.sh do."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.graph.lang import Lang
from kjuicer.io.atomic import write_text
from kjuicer.io.matrix import load_matrix
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.options import Options
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.options import (
    DeltaFeatureOptions,
    FmllrOptions,
    LdaOptions,
    MonoOptions,
    NormalizationOptions,
    SatOptions,
    ScheduleOptions,
    TreeOptions,
    changes,
    passes_in,
)
from kjuicer.train.passes import align_steps, model_steps
from kjuicer.train.passes.checks import (
    check_features_fit,
    check_source,
    check_transcripts,
    first_features,
)
from kjuicer.train.passes.publish import publish
from kjuicer.train.passes.run import Run
from kjuicer.train.passes.workspace import Workspace

_USUAL = ScheduleOptions(num_iters=35, max_iter_inc=25, realign_iters="10 20 30", power=0.25)
_SCHEDULES = {
    "mono": replace(
        _USUAL,
        num_iters=40,
        max_iter_inc=30,
        realign_iters="1 2 3 4 5 6 7 8 9 10 12 14 16 18 20 23 26 29 32 35 38",
    ),
    "sat": replace(_USUAL, power=0.2),
    "quick": ScheduleOptions(num_iters=20, max_iter_inc=15, realign_iters="10 15", power=0.2),
}
_KEEP_FEATURES = ("sat", "quick")  # These kinds train on the features of the earlier system.


@dataclass(frozen=True)
class Plan:
    """The system to train. Each kind reads only the options that apply to it."""

    kind: str  # mono, deltas, lda-mllt, sat or quick.
    num_leaves: int = 0  # These three are for all but mono.
    num_gaussians: int = 0
    source: Path | None = None  # A directory with alignments and their final.mdl.
    schedule: ScheduleOptions = field(default_factory=ScheduleOptions)
    align: AlignOptions = field(default_factory=AlignOptions)
    mono: MonoOptions = field(default_factory=MonoOptions)
    tree: TreeOptions = field(default_factory=TreeOptions)
    normalization: NormalizationOptions = field(default_factory=NormalizationOptions)
    deltas: DeltaFeatureOptions = field(default_factory=DeltaFeatureOptions)
    lda: LdaOptions = field(default_factory=LdaOptions)
    sat: SatOptions = field(default_factory=SatOptions)
    fmllr: FmllrOptions = field(default_factory=FmllrOptions)


@dataclass(frozen=True)
class _Schedule:
    num_iters: int
    max_iter_inc: int
    power: float
    realign: frozenset[int]
    mllt: frozenset[int]
    fmllr: frozenset[int]

    @classmethod
    def of(cls, plan: Plan) -> "_Schedule":
        given = plan.schedule
        usual: Any = _SCHEDULES.get(plan.kind, _USUAL)  # It has no None.
        if given.realign_iters is None:
            given = replace(given, realign_iters=usual.realign_iters)
        elif given.baum_welch:
            raise KjuicerError("--baum-welch aligns in every pass; leave out --realign-iters")
        num_iters = given.num_iters or usual.num_iters
        return cls(
            num_iters,
            # A short run still reaches its size, and has passes left to train what it added.
            given.max_iter_inc or min(usual.max_iter_inc, max(1, num_iters * 3 // 4)),
            usual.power if given.power is None else given.power,
            passes_in(given, "realign_iters"),
            passes_in(plan.lda, "mllt_iters") if plan.kind == "lda-mllt" else frozenset(),
            passes_in(plan.sat, "fmllr_iters") if plan.kind == "sat" else frozenset(),
        )


def train(
    plan: Plan, data: Path, lang: Path, directory: Path, jobs: JobOptions, cache_mb: int
) -> None:
    """Write final.mdl, tree, ali.JOB.gz and the other files of a model directory."""
    schedule, texts, source = _Schedule.of(plan), _pipeline_texts(plan), plan.source
    space = Workspace(Corpus(data, source), Lang(lang), cache_mb)
    if source is not None:
        needs_tree = plan.kind == "quick" or not plan.tree.train_tree
        check_source(
            space, source, directory, ["final.mdl", "tree"] if needs_tree else ["final.mdl"]
        )
        align_steps.alignment_files(source)
        if plan.kind in _KEEP_FEATURES:
            check_features_fit(space, source)
        elif not texts["cmvn_opts"]:
            _warn_of_lost_cmvn(source)
    unknown_words = check_transcripts(space)
    inputs = [Path(name) for name in (source, plan.lda.use_lda_mat) if name]
    run = Run(space, directory, jobs, inputs, [plan], source)
    if plan.kind not in _KEEP_FEATURES:
        run.step(model_steps.describe_features, texts)
    if source is None:
        sizes = (_start_flat(run, plan, schedule), plan.mono.totgauss)
    else:
        _start_from_alignments(run, plan, source)
        sizes = (_inherited(plan) or plan.num_leaves, plan.num_gaussians)
        if plan.schedule.baum_welch or any(0 < n < schedule.num_iters for n in schedule.realign):
            run.step(align_steps.compile_graphs)
    likelihoods = [_iterate(run, plan, schedule, n, *sizes) for n in range(1, schedule.num_iters)]
    if run.files.transforms is not None:
        run.step(model_steps.make_alignment_model)
    lines = (f"{number} {value:.4f}\n" for number, value in enumerate(likelihoods, 1))
    write_text(directory / "log" / "likelihoods.txt", "".join(lines))
    publish(run, unknown_words, source)
    gmms = space.gmms(run.files["model"])
    logger.info("%s has %d pdfs and %d Gaussians", directory, gmms.num_pdfs, len(gmms.weights))
    run.finish()


def _inherited(plan: Plan) -> int:
    """How many Gaussians the system takes over from the earlier one."""
    return max(plan.num_leaves, plan.num_gaussians // 2) if plan.kind == "quick" else 0


def _warn_of_lost_cmvn(source: Path) -> None:
    if (path := source / "cmvn_opts").is_file() and path.read_bytes().strip():
        logger.warning("%s does not carry over; give --cmvn-opts to keep it", path)


def _spelled(options: Options) -> str:
    return " ".join(changes(options))


def _pipeline_texts(plan: Plan) -> dict[str, str]:
    texts = {"cmvn_opts": _spelled(plan.normalization.cmvn)}
    if plan.kind == "lda-mllt":  # Until there is a transform, the features stay as they are.
        return texts | {"splice_opts": _spelled(plan.lda.splicing), "delta_opts": "--delta-order=0"}
    deltas = _spelled(plan.deltas.deltas)
    return texts | ({"delta_opts": deltas} if deltas else {})


def _start_flat(run: Run, plan: Plan, schedule: _Schedule) -> int:
    num_pdfs: int = run.step(model_steps.start_monophones)
    run.step(align_steps.compile_graphs)
    run.step(align_steps.align_evenly, plan.schedule.seed)
    run.step(model_steps.reestimate, 0, num_pdfs, schedule.power, plan.schedule.seed)
    return num_pdfs


def _check_dim(run: Run, _folder: Path, options: LdaOptions) -> None:
    frames = 1 + options.splicing.left_context + options.splicing.right_context
    spliced = frames * first_features(run.space, run.files, 1)[0].shape[1]
    if options.use_lda_mat:
        if (width := load_matrix(Path(options.use_lda_mat)).shape[1]) not in (spliced, spliced + 1):
            raise KjuicerError(
                f"--use-lda-mat has {width} columns, but the spliced features have {spliced}; "
                "give the --splice-opts that it was made with"
            )
    elif options.dim > spliced:
        raise KjuicerError(f"--dim is {options.dim}, but the spliced features have only {spliced}")


def _inherit_features(run: Run, _folder: Path, source: Path) -> None:
    run.update(pipeline=source)
    for name, file, path in (
        ("transforms", "trans.1", source),
        ("alimdl", "final.alimdl", source / "final.alimdl"),
    ):
        if (source / file).exists():
            run.update(**{name: path})


def _start_from_alignments(run: Run, plan: Plan, source: Path) -> None:
    if plan.kind == "lda-mllt":
        run.step(_check_dim, plan.lda)
    run.step(align_steps.import_alignments, source)
    if plan.kind == "lda-mllt" and plan.lda.use_lda_mat:
        run.step(model_steps.use_lda, Path(plan.lda.use_lda_mat))
    elif plan.kind == "lda-mllt":
        run.step(model_steps.start_lda, plan.lda.dim)
    if plan.kind in _KEEP_FEATURES:
        run.step(_inherit_features, source)
    if plan.kind == "sat" and not (source / "trans.1").exists():
        run.step(align_steps.adapt, "fmllr.0", plan.fmllr, plan.sat.silence_weight)
    if plan.tree.train_tree:
        arguments = (plan.num_leaves, plan.tree, plan.schedule.seed, _inherited(plan))
        run.step(model_steps.start_from_tree, *arguments)
    else:
        run.step(model_steps.start_from_old_tree, source / "tree")


def _iterate(
    run: Run, plan: Plan, schedule: _Schedule, number: int, first: int, last: int
) -> float:
    """One pass. The number of Gaussians grows evenly from `first` to `last`."""
    align, baum_welch = plan.align, plan.schedule.baum_welch
    if plan.kind == "mono":
        beam = plan.mono.initial_beam if number == 1 else plan.mono.regular_beam
        align = replace(align, beam=beam or align.beam)
    if number in schedule.realign and not baum_welch:
        run.step(align_steps.realign, f"align.{number}", align)
    if number in schedule.mllt:
        run.step(model_steps.improve_mllt, number)
    if number in schedule.fmllr:
        run.step(align_steps.adapt, f"fmllr.{number}", plan.fmllr, plan.sat.silence_weight)
    grown = min(number - 1, schedule.max_iter_inc)
    total = min(first + (last - first) * grown // schedule.max_iter_inc, last)
    arguments = (number, total, schedule.power, plan.schedule.seed, align if baum_welch else None)
    return run.step(model_steps.reestimate, *arguments)
