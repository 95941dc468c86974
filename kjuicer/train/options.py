"""The options of training and alignment. This module imports no torch."""

from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.features.transforms import CmvnOptions, DeltaOptions, SpliceOptions
from kjuicer.hmm.tree import MAX_CONTEXT_WIDTH
from kjuicer.options import Options, field_kinds, flag, nested_options, option, spell


@dataclass(frozen=True, kw_only=True)
class FmllrOptions(Options):
    fmllr_update_type: str = option(
        "full", "The form of a speaker's transform.", choices=("full", "diag", "offset", "none")
    )
    fmllr_min_count: float = option(
        500.0, "Frames of speech that a speaker needs to get a transform.", minimum=0
    )


@dataclass(frozen=True, kw_only=True)
class AlignStepOptions(Options):
    fmllr: bool | None = option(
        None, "Adapt to each speaker, and align again. By default, if the model is a SAT model."
    )
    textgrids: bool = option(False, "Also write textgrids/UTTERANCE.TextGrid, for Praat.")
    lattices: bool = option(False, "Also write lat.JOB.gz, with other pronunciations and pauses.")
    final_beam: float = option(20.0, "The beam of those lattices.", above=0)
    use_graphs: bool = option(False, "Take the graphs in MODEL_DIR/fsts.JOB.gz; compile none.")
    graphs_scp: str | None = option(None, "Take the graphs that this scp file lists.")


@dataclass(frozen=True, kw_only=True)
class MemoryOptions(Options):
    cache_mb: int = option(
        2000,
        "Megabytes of features, graphs and alignments to keep between passes. The rest is read "
        "again each time, which is slower and gives the same result.",
        minimum=0,
    )


@dataclass(frozen=True, kw_only=True)
class ScheduleOptions(Options):
    """A field that is None takes the default of the kind of system."""

    num_iters: int | None = option(
        None, "Passes. By default 40 for mono, 20 for quick, else 35.", minimum=1
    )
    max_iter_inc: int | None = option(
        None,
        "The last pass that adds Gaussians. By default 30 for mono, 15 for quick, else 25.",
        minimum=1,
    )
    realign_iters: str | None = option(
        None,
        "The passes that align the data again, or 'none'. By default 21 of them for mono, "
        "'10 15' for quick, else '10 20 30'.",
    )
    power: float | None = option(
        None,
        "A state's Gaussians grow with its count to this power. By default 0.2 for sat and quick, "
        "else 0.25.",
        minimum=0,
        maximum=1,
    )
    baum_welch: bool = option(
        False, "Sum over all alignments in every pass, in place of Viterbi training. Slower."
    )
    seed: int = option(0, "Seed of the flat start, the questions and the splits.", minimum=0)


@dataclass(frozen=True, kw_only=True)
class MonoOptions(Options):
    totgauss: int = option(1000, "Gaussians in all (mono).", minimum=1)
    initial_beam: float = option(6.0, "Beam of the first alignment (mono).", above=0)
    regular_beam: float | None = option(None, "Kaldi's name for --beam (mono).", above=0)


@dataclass(frozen=True, kw_only=True)
class ContextOptions(Options):
    context_width: int = option(3, "Phones in a window.", minimum=1, maximum=MAX_CONTEXT_WIDTH)
    central_position: int = option(1, "Where in it the modelled phone is, from 0.", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.central_position >= self.context_width:
            raise KjuicerError("--central-position must be less than --context-width")


@dataclass(frozen=True, kw_only=True)
class TreeOptions(Options):
    context_opts: str = option(
        "", "For quinphones, '--context-width=5 --central-position=2'. Triphones by default."
    )
    split_thresh: float = option(
        300.0, "The gain in log-likelihood that a split of the tree must exceed.", minimum=0
    )
    cluster_thresh: float = option(
        -1.0, "Merge leaves that lose less than this. If negative, less than the smallest split."
    )
    train_tree: bool = option(True, "If false, keep the tree of ALI_DIR, and start its GMMs flat.")

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.context

    @property
    def context(self) -> ContextOptions:
        return nested_options(self, "context_opts", ContextOptions())


@dataclass(frozen=True, kw_only=True)
class NormalizationOptions(Options):
    cmvn_opts: str = option("", "Such as --norm-vars=true. SAT takes those of ALI_DIR.")
    norm_vars: bool = option(False, "The older way to say --cmvn-opts --norm-vars=true.")

    @property
    def cmvn(self) -> CmvnOptions:
        return nested_options(self, "cmvn_opts", CmvnOptions(norm_vars=self.norm_vars))


@dataclass(frozen=True, kw_only=True)
class DeltaFeatureOptions(Options):
    delta_opts: str = option("", "Such as --delta-order=3 (mono, deltas).")

    @property
    def deltas(self) -> DeltaOptions:
        return nested_options(self, "delta_opts", DeltaOptions())


@dataclass(frozen=True, kw_only=True)
class LdaOptions(Options):
    dim: int = option(40, "The dimension after LDA (lda-mllt).", minimum=1)
    splice_opts: str = option("", "Such as '--left-context=3 --right-context=3' (lda-mllt).")
    mllt_iters: str = option("2 4 6 12", "The passes that update MLLT (lda-mllt).")
    use_lda_mat: str | None = option(None, "A matrix to take in place of LDA's (lda-mllt).")

    @property
    def splicing(self) -> SpliceOptions:
        return nested_options(self, "splice_opts", SpliceOptions())


@dataclass(frozen=True, kw_only=True)
class SatOptions(Options):
    fmllr_iters: str = option("2 4 6 12", "The passes that update the speakers' transforms (sat).")
    silence_weight: float = option(0.0, "Weight of silence in the transforms (sat).", minimum=0)


@dataclass(frozen=True, kw_only=True)
class MmiOptions(Options):
    num_iters: int = option(4, "Passes of extended Baum-Welch.", minimum=1)
    boost: float = option(
        0.0,
        "Favour a rival path by this much for each frame with a wrong phone, such as 0.1.",
        minimum=0,
        maximum=1000,
    )
    cancel: bool = option(
        True, "In each frame, leave out the weight that the alignment and the lattice share."
    )
    drop_frames: bool = option(False, "Leave out the frames where the lattice lacks the alignment.")
    tau: float = option(
        400.0, "Frames that hold each Gaussian where it is. More is slower.", minimum=0, maximum=1e9
    )
    weight_tau: float = option(10.0, "The same for each GMM's weights.", minimum=0, maximum=1e9)
    acoustic_scale: float = option(
        0.1, "Weight of the scores against the lattices' graph costs.", above=0, maximum=1e6
    )
    update_flags: str = option(
        "mvwd",
        "What to train: m for the means, with any of v for the variances, w for the weights, and d "
        "for the factors of a buried Markov model's dependencies.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not {"m"} <= set(self.update_flags) <= set("mvwd"):
            raise KjuicerError(
                f"--update-flags must be m with any of v, w and d, not '{self.update_flags}'"
            )


def changes(options: Options) -> list[str]:
    """The settings that are not the default, as Kaldi's programs take them."""
    values = {name: getattr(options, name) for name in field_kinds(options)}
    changed = {name: v for name, v in values.items() if v != getattr(type(options), name)}
    return [f"{flag(name)}={spell(value)}" for name, value in changed.items()]


def passes_in(options: Options, name: str) -> frozenset[int]:
    """The numbers in a field such as `realign_iters`."""
    words = [word for word in getattr(options, name).split() if word != "none"]
    if not all(word.isdecimal() for word in words):
        raise KjuicerError(f"{flag(name)} must be like '10 20 30', not '{' '.join(words)}'")
    return frozenset(map(int, words))
