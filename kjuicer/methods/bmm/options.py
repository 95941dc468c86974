"""The options of training a buried Markov model. This module imports no torch."""

import math
from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.methods.bmm.files import MAX_LINKS, MAX_OFFSET
from kjuicer.options import Options, flag, option
from kjuicer.train.options import passes_in

_THRESHOLDS = ("min_utility", "min_information", "max_redundancy", "max_confusable")


@dataclass(frozen=True, kw_only=True)
class CandidateOptions(Options):
    """What an element may depend on."""

    past: int = option(10, "Frames before.", minimum=0, maximum=MAX_OFFSET)
    present: bool = option(False, "The earlier elements of its own frame.")
    future: int = option(0, "Frames after.", minimum=0, maximum=MAX_OFFSET)
    second_stream: bool = option(False, "Also the features in DATA/second_stream.scp.")


@dataclass(frozen=True, kw_only=True)
class SelectionOptions(Options):
    """A threshold is a number, or a percentile of the candidates' values, such as p90.

    The default thresholds are the paper's, but they admit far more than `max_growth` does, so it
    is that limit which chooses.
    """

    min_utility: str = option("0", "The utility that a dependency needs (tau_u).")
    min_information: str = option(
        "0.00225", "The nats of information that it must exceed in its state (tau_q)."
    )
    max_redundancy: str = option(
        "0.75", "Its most information about one chosen before, relative to its own (tau_g)."
    )
    max_confusable: str = option(
        "0.0061",
        "Its most information in the confusable states (tau_c). Higher raises the likelihood, "
        "and soon the error rate.",
    )
    max_dependencies: int = option(
        MAX_LINKS, "Dependencies of one element of a state (N_q).", minimum=0, maximum=MAX_LINKS
    )
    max_growth: float = option(
        0.095, "Raise --min-utility until the parameters grow by at most this share.", minimum=0
    )
    rank_by: str = option(
        "utility",
        "With information, the confusable states have no part in the order or in --min-utility.",
        choices=("utility", "information"),
    )
    residuals: bool = option(
        False,
        "Count only the information that a state's mixture leaves, and that holds for a quarter "
        "of the speakers, who are held out of the choice.",
    )
    confusable: str = option(
        "phonetic",
        "The confusable states: phonetic (eight classes of ARPAbet phones), observed (in the "
        "training data), or a file with the phones of a class on each line.",
    )
    num_rivals: int = option(5, "The size of an observed confusable set.", minimum=1)
    min_frames: int = option(200, "A state with fewer frames gets no dependencies.", minimum=3)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in _THRESHOLDS:
            self.threshold(name)

    def threshold(self, name: str) -> tuple[float, bool]:
        """The number in a field, and whether it is a percentile."""
        text = getattr(self, name)
        is_percentile = text.startswith("p")
        try:
            value = float(text.removeprefix("p"))
        except ValueError:
            value = math.nan
        if math.isnan(value) or (is_percentile and not 0 <= value <= 100):
            raise KjuicerError(f"{flag(name)} must be a number, or from p0 to p100, not '{text}'")
        return value, is_percentile


@dataclass(frozen=True, kw_only=True)
class BmmOptions(Options):
    num_gaussians: int = option(0, "First split the GMMs up to this many Gaussians.", minimum=0)
    num_classes: int = option(
        1, "Classes of z (V). Each has its own copy of the Gaussians.", minimum=1, maximum=64
    )
    num_iters: int = option(
        6, "Passes of EM. With 0, the factors stay 0, for kjuicer train-mmi to train.", minimum=0
    )
    realign_iters: str = option("none", "The passes that first align the data again, as '3 5'.")
    baum_welch: bool = option(False, "Sum over all alignments in every pass. Slower.")
    seed: int = option(0, "Seed of the splits.", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if passes_in(self, "realign_iters") and self.baum_welch:
            raise KjuicerError("--baum-welch aligns in every pass; leave out --realign-iters")
