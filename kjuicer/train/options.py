"""The options of training and alignment. This module imports no torch."""

from dataclasses import dataclass

from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class FmllrOptions(Options):
    fmllr_update_type: str = option(
        "full", "The form of a speaker's transform.", choices=("full", "diag", "offset", "none")
    )
    fmllr_min_count: float = option(
        500.0, "Frames of speech that a speaker needs to get a transform.", minimum=0
    )
