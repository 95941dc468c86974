"""The options of training and alignment. This module imports no torch."""

import re
from dataclasses import dataclass

from kjuicer.errors import KjuicerError, located
from kjuicer.features.transforms import CmvnOptions, DeltaOptions, SpliceOptions
from kjuicer.hmm.tree import MAX_CONTEXT_WIDTH
from kjuicer.options import Options, OptionsT, flag, option, split_flag, with_settings


@dataclass(frozen=True, kw_only=True)
class FmllrOptions(Options):
    fmllr_update_type: str = option(
        "full", "The form of a speaker's transform.", choices=("full", "diag", "offset", "none")
    )
    fmllr_min_count: float = option(
        500.0, "Frames of speech that a speaker needs to get a transform.", minimum=0
    )


@dataclass(frozen=True, kw_only=True)
class ScaleOptions(Options):
    transition_scale: float = option(1.0, "Weight of transitions, given that a state is left.")
    acoustic_scale: float = option(0.1, "Weight of the scores against the graph.", above=0)
    self_loop_scale: float = option(0.1, "Weight of staying in a state or leaving it.")


@dataclass(frozen=True, kw_only=True)
class AlignOptions(Options):
    beam: float = option(10.0, "Alignment beam. Wider is slower and fails less.", above=0)
    retry_beam: float = option(
        40.0, "Beam for a second try at an utterance, if it is the wider.", minimum=0
    )
    boost_silence: float = option(1.0, "Factor on the likelihood of optional silence.", above=0)
    scale_opts: str = option(
        "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1",
        "The scales of the search.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.scales

    @property
    def scales(self) -> ScaleOptions:
        return _nested(self, "scale_opts", ScaleOptions())


@dataclass(frozen=True, kw_only=True)
class AlignStepOptions(Options):
    fmllr: bool | None = option(
        None, "Adapt to each speaker, and align again. By default, if the model is a SAT model."
    )
    textgrids: bool = option(False, "Also write textgrids/UTTERANCE.TextGrid, for Praat.")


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

    num_iters: int | None = option(None, "Passes. By default 40 for mono, else 35.", minimum=1)
    max_iter_inc: int | None = option(
        None, "The last pass that adds Gaussians. By default 30 for mono, else 25.", minimum=1
    )
    realign_iters: str | None = option(
        None,
        "The passes that align the data again, or 'none'. By default 21 of them for mono, "
        "else '10 20 30'.",
    )
    power: float | None = option(
        None,
        "A state's Gaussians grow with its count to this power. By default 0.2 for sat, else 0.25.",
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

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.context

    @property
    def context(self) -> ContextOptions:
        return _nested(self, "context_opts", ContextOptions())


@dataclass(frozen=True, kw_only=True)
class NormalizationOptions(Options):
    cmvn_opts: str = option("", "Such as --norm-vars=true. SAT takes those of ALI_DIR.")

    @property
    def cmvn(self) -> CmvnOptions:
        return _nested(self, "cmvn_opts", CmvnOptions())


@dataclass(frozen=True, kw_only=True)
class DeltaFeatureOptions(Options):
    delta_opts: str = option("", "Such as --delta-order=3 (mono, deltas).")

    @property
    def deltas(self) -> DeltaOptions:
        return _nested(self, "delta_opts", DeltaOptions())


@dataclass(frozen=True, kw_only=True)
class LdaOptions(Options):
    dim: int = option(40, "The dimension after LDA (lda-mllt).", minimum=1)
    splice_opts: str = option("", "Such as '--left-context=3 --right-context=3' (lda-mllt).")
    mllt_iters: str = option("2 4 6 12", "The passes that update MLLT (lda-mllt).")

    @property
    def splicing(self) -> SpliceOptions:
        return _nested(self, "splice_opts", SpliceOptions())


@dataclass(frozen=True, kw_only=True)
class SatOptions(Options):
    fmllr_iters: str = option("2 4 6 12", "The passes that update the speakers' transforms (sat).")
    silence_weight: float = option(0.0, "Weight of silence in the transforms (sat).", minimum=0)


def passes_in(options: Options, name: str) -> frozenset[int]:
    """The numbers in a field such as `realign_iters`."""
    words = [word for word in getattr(options, name).split() if word != "none"]
    if not all(word.isdecimal() for word in words):
        raise KjuicerError(f"{flag(name)} must be like '10 20 30', not '{' '.join(words)}'")
    return frozenset(map(int, words))


def _nested(options: Options, name: str, defaults: OptionsT) -> OptionsT:
    """Parse a field that holds options, as ``--name=value`` or ``--name value``."""
    words = re.sub(r"(--[\w-]+)\s+(?!--|$)", r"\1=", getattr(options, name).strip()).split()
    with located(flag(name)):
        return with_settings(defaults, dict(map(split_flag, words)))
