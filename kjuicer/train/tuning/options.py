"""The options of fine-tuning. This module imports no torch."""

from dataclasses import dataclass

from kjuicer.options import Options, option
from kjuicer.train.chain.options import FitOptions, LossOptions, PerturbationOptions


@dataclass(frozen=True, kw_only=True)
class TuneOptions(Options):
    graph: str | None = option(None, "The graph's folder, if it is not MODEL/graph.")
    lm: str | None = option(None, "An LM to judge the model with, in place of the graph's own.")
    keep_original: float = option(
        0.2,
        "The share of the original weights in the result. More forgets less, and learns less.",
        minimum=0,
        maximum=1,
    )
    error_unit: str = option(
        "auto",
        "The errors that decide which model is best. auto takes characters for Chinese, Japanese "
        "and Korean.",
        choices=("auto", "word", "character"),
    )


# By their names in a plan.
TUNE_DEFAULTS = {
    "tune": TuneOptions(),
    "perturbation": PerturbationOptions(),
    "fit": FitOptions(),
    "loss": LossOptions(),
}
