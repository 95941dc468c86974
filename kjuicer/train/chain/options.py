"""The options of training a chain model. This module imports no torch."""

from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.options import Options, nested_options, option


@dataclass(frozen=True, kw_only=True)
class LossOptions(Options):
    leaky_hmm_coefficient: float = option(
        0.1, "The chance of a jump to any state of the denominator.", above=0, maximum=1
    )
    xent_regularize: float = option(
        0.1, "Weight of the cross-entropy of the output 'output-xent'.", minimum=0, maximum=1e3
    )
    l2_regularize: float = option(0.0, "Penalty on the scores' squares.", minimum=0, maximum=1e3)
    out_of_range_regularize: float = option(
        0.01, "Penalty on scores beyond -30 and 30.", minimum=0, maximum=1e3
    )


@dataclass(frozen=True, kw_only=True)
class PerturbationOptions(Options):
    speeds: str = option("0.9 1.0 1.1", "Learn from a copy of the audio at each of these speeds.")
    perturb_volume: bool = option(
        True, "Give each copy a random volume, from 1/8 to twice its own."
    )
    seed: int = option(0, "Seed of all that is random.", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.speed_factors

    @property
    def speed_factors(self) -> list[float]:
        try:
            factors = [float(word) for word in self.speeds.replace(",", " ").split()]
        except ValueError:
            factors = []
        if not factors or not all(0.5 <= factor <= 2 for factor in factors):
            raise KjuicerError(f"--speeds must be numbers from 0.5 to 2, not '{self.speeds}'")
        return factors


@dataclass(frozen=True, kw_only=True)
class SystemOptions(Options):
    """What is made before the network. A field that is None is sized to the data."""

    feature_config: str | None = option(
        None, "The conf file of the network's features. By default they are 40 MFCC."
    )
    num_leaves: int | None = option(None, "The most pdfs of the tree.", minimum=1)
    num_extra_lm_states: int = option(
        2000, "Histories of three phones in the denominator's LM.", minimum=0
    )
    ivector_dim: int | None = option(
        None,
        "Values in an i-vector, or 0 for none. An --xconfig decides it.",
        minimum=0,
        maximum=1000,
    )
    num_gauss: int | None = option(None, "Gaussians of the i-vector extractor.", minimum=1)
    ivector_transform: str = option(
        "pca", "How the extractor's spliced features are reduced.", choices=("pca", "lda")
    )


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(Options):
    xconfig: str | None = option(
        None, "The network, as Kaldi's xconfig. By default a TDNN-F that is sized to the data."
    )
    cleanup: bool = option(
        True, "Delete the examples at the end. If kept, they serve a run with other options."
    )


@dataclass(frozen=True, kw_only=True)
class FitOptions(Options):
    num_epochs: float | None = option(
        None,
        "Passes over all copies of the audio. By default sized to the data.",
        minimum=0,
        maximum=1e4,
    )
    learning_rate: float | None = option(
        None,
        "The largest step of a matrix, as a share of its size: 0.02, or 0.005 to tune.",
        above=0,
        maximum=1,
    )
    optimizer: str = option("muon", "What steers the hidden matrices.", choices=("muon", "adam"))
    chunk_width: int = option(150, "Frames of features in an example.", minimum=6, maximum=10_000)
    minibatch_size: int = option(32, "Examples for each process in a step.", minimum=1)
    left_tolerance: int = option(
        5, "Frames by which a phone may begin early.", minimum=0, maximum=1000
    )
    right_tolerance: int = option(
        5, "Frames by which a phone may end late.", minimum=0, maximum=1000
    )
    dropout_schedule: str = option(
        "", "The dropout layers' proportion over the run, as Kaldi's '0,0@0.2,0.5@0.5,0'."
    )
    held_out_speakers: str = option(
        "", "The speakers that judge the model, and that it does not learn from."
    )
    device: str = option("cpu", "torch's device, such as cuda.")
    num_threads: int | None = option(
        None, "Threads of the network. By default, all cores.", minimum=1
    )
    bf16: bool | None = option(None, "Multiply in bfloat16. By default, if the device has it.")

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.dropout_points

    @property
    def dropout_points(self) -> list[tuple[float, float]]:
        """Pairs of a share of the run and the proportion there."""
        words = self.dropout_schedule.split(",") if self.dropout_schedule else []
        points = []
        try:
            for number, word in enumerate(words):
                value, _, place = word.partition("@")
                usual = {len(words) - 1: 1.0, 0: 0.0}.get(number, 0.5)
                points.append((float(place or usual), float(value)))
        except ValueError:
            points = [(-1.0, 0.0)]
        if points != sorted(points) or not all(0 <= x <= 1 and 0 <= p < 1 for x, p in points):
            raise KjuicerError(
                f"--dropout-schedule must be like 0,0@0.2,0.5@0.5,0, not '{self.dropout_schedule}'"
            )
        return points


@dataclass(frozen=True, kw_only=True)
class _LmOptions(Options):
    num_extra_lm_states: int = option(1000, "Histories of three phones.", minimum=0)


@dataclass(frozen=True, kw_only=True)
class _EgsOptions(Options):
    online_cmvn: bool = option(False, "Normalize the features online.")
    frames_overlap_per_eg: int = option(0, "No effect: chunks are cut afresh in each epoch.")
    constrained: bool = option(True, "No effect: phones keep to their times inside a chunk too.")
    generate_egs_scp: bool = option(False, "No effect: there are no archives of examples.")
    max_jobs_run: int = option(0, "No effect: see the option of that name outside.")
    max_shuffle_jobs_run: int = option(0, "No effect: nothing is shuffled on disk.")


@dataclass(frozen=True, kw_only=True)
class StageOptions(Options):
    """Those that only Kaldi's train.py has."""

    dir: str = option("", "The model's folder, which has configs/xconfig.")
    feat_dir: str = option("", "The data, with the network's features.")
    tree_dir: str = option("", "The folder of build_tree.sh.")
    lat_dir: str = option("", "Lattices or alignments of the data, with their final.mdl.")
    online_ivector_dir: str = option("", "The i-vectors of the data.")
    cmvn_opts: str = option("", "The CMVN of the features.")
    egs_opts: str = option("", "Such as '--online-cmvn true'.")
    lm_opts: str = option("", "Such as '--num-extra-lm-states=2000'.")
    frame_subsampling_factor: int = option(3, "It must be that of the tree.", minimum=1)
    use_gpu: str = option("true", "Unless false, a GPU is used if there is one.")
    seed: int = option(0, "Seed of all that is random.", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.egs, self.lm

    @property
    def egs(self) -> _EgsOptions:
        return nested_options(self, "egs_opts", _EgsOptions())

    @property
    def lm(self) -> _LmOptions:
        return nested_options(self, "lm_opts", _LmOptions())


# By their names in a plan.
CHAIN_DEFAULTS = {
    "system": SystemOptions(),
    "perturbation": PerturbationOptions(),
    "network": NetworkOptions(),
    "fit": FitOptions(),
    "loss": LossOptions(),
}
