"""Training a GMM system, as Kaldi's train_mono.sh, train_deltas.sh, train_lda_mllt.sh and
train_sat.sh do."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from kjuicer.data.corpus import Corpus
from kjuicer.errors import KjuicerError
from kjuicer.graph.lang import Lang
from kjuicer.io.atomic import write_text
from kjuicer.jobs.runner import JobOptions
from kjuicer.log import logger
from kjuicer.options import Options, field_kinds, flag, spell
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

_MONO_REALIGN = "1 2 3 4 5 6 7 8 9 10 12 14 16 18 20 23 26 29 32 35 38"


@dataclass(frozen=True)
class Plan:
    """The system to train. Each kind reads only the options that apply to it."""

    kind: str  # mono, deltas, lda-mllt or sat.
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
        given, is_mono = plan.schedule, plan.kind == "mono"
        if given.realign_iters is None:
            given = replace(given, realign_iters=_MONO_REALIGN if is_mono else "10 20 30")
        elif given.baum_welch:
            raise KjuicerError("--baum-welch aligns in every pass; leave out --realign-iters")
        num_iters = given.num_iters or (40 if is_mono else 35)
        return cls(
            num_iters,
            # A short run still reaches its size, and has passes left to train what it added.
            given.max_iter_inc or min(30 if is_mono else 25, max(1, num_iters * 3 // 4)),
            (0.2 if plan.kind == "sat" else 0.25) if given.power is None else given.power,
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
        check_source(space, source, directory, ["final.mdl"])
        align_steps.alignment_files(source)
        if plan.kind == "sat":
            check_features_fit(space, source)
    unknown_words = check_transcripts(space)
    run = Run(space, directory, jobs, [source] if source else [], [plan], source)
    if plan.kind != "sat":
        run.step(model_steps.describe_features, texts)
    if source is None:
        sizes = (_start_flat(run, plan, schedule), plan.mono.totgauss)
    else:
        _start_from_alignments(run, plan, source)
        sizes = (plan.num_leaves, plan.num_gaussians)
        if plan.schedule.baum_welch or any(0 < n < schedule.num_iters for n in schedule.realign):
            run.step(align_steps.compile_graphs)
    likelihoods = [_iterate(run, plan, schedule, n, *sizes) for n in range(1, schedule.num_iters)]
    if plan.kind == "sat":
        run.step(model_steps.make_alignment_model)
    lines = (f"{number} {value:.4f}\n" for number, value in enumerate(likelihoods, 1))
    write_text(directory / "log" / "likelihoods.txt", "".join(lines))
    publish(run, unknown_words, source)
    gmms = space.gmms(run.files["model"])
    logger.info("%s has %d pdfs and %d Gaussians", directory, gmms.num_pdfs, len(gmms.weights))
    run.finish()


def _spelled(options: Options) -> str:
    """The settings that are not the default, as Kaldi's programs take them."""
    values = {name: getattr(options, name) for name in field_kinds(options)}
    changed = {name: v for name, v in values.items() if v != getattr(type(options), name)}
    return " ".join(f"{flag(name)}={spell(value)}" for name, value in changed.items())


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
    if options.dim > spliced:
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
    if plan.kind == "lda-mllt":
        run.step(model_steps.start_lda, plan.lda.dim)
    if plan.kind == "sat":
        run.step(_inherit_features, source)
        if not (source / "trans.1").exists():
            run.step(align_steps.adapt, "fmllr.0", plan.fmllr, plan.sat.silence_weight)
    run.step(model_steps.start_from_tree, plan.num_leaves, plan.tree, plan.schedule.seed)


def _iterate(
    run: Run, plan: Plan, schedule: _Schedule, number: int, first: int, last: int
) -> float:
    """One pass. The number of Gaussians grows evenly from `first` to `last`."""
    align, baum_welch = plan.align, plan.schedule.baum_welch
    if plan.kind == "mono" and number == 1:
        align = replace(align, beam=plan.mono.initial_beam)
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
