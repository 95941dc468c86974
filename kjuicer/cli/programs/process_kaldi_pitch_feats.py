"""Make features for recognition from the output of compute-kaldi-pitch-feats."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import map_features
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.pitch_processing import ProcessingOptions, process_pitch
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class SeedOptions(Options):
    srand: int = option(0, "The seed of the noise.", minimum=0, maximum=2**32 - 1)


ARGUMENTS = "PITCH_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (ProcessingOptions(), SeedOptions())


def run(call: Call) -> None:
    def process(_: str, track: NDArray) -> NDArray:
        if track.shape[1] != 2:
            raise KjuicerError(
                f"a frame has {track.shape[1]} values; expected the NCCF and the pitch, "
                "from compute-kaldi-pitch-feats"
            )
        if not (np.isfinite(track).all() and (track[:, 1] > 0).all()):
            raise UtteranceError("the values must be finite, and the pitch above 0")
        return process_pitch(track, call[ProcessingOptions], call[SeedOptions].srand)

    source, target = call.arguments
    map_features(source, target, process)
