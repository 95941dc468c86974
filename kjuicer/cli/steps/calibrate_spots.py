"""Fit the probabilities of kjuicer spot to your model and speech.

HITS is what spot wrote for DATA, which has transcripts, with --threshold 0 or a calibration. Search
with the options that you will use later, and for any keywords: some hundreds give a good fit.
Then give FILE to spot --calibration.
"""

from dataclasses import dataclass
from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.methods.kws.score_step import calibrate, update
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class CalibrationOptions(Options):
    ref_ctm: str | None = option(
        None, "Word times, as from kjuicer align. Without them, a hit's time is not checked."
    )
    update: bool = option(
        False, "Also give all the hits in HITS their new probabilities, to choose a threshold on."
    )


ARGUMENTS = "DATA HITS FILE"
OPTIONS = (CalibrationOptions(),)


def run(call: Call) -> None:
    (data, hits, file), options = call.paths, call[CalibrationOptions]
    calibration = calibrate(data, hits, Path(options.ref_ctm) if options.ref_ctm else None)
    calibration.save(file)
    if options.update:
        update(data, hits, calibration)
