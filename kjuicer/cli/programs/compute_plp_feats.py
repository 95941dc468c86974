"""Compute PLP features from audio."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.extraction import extract
from kjuicer.features.plp import Plp
from kjuicer.features.program_options import ExtractionOptions

ARGUMENTS = "WAV_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (Plp(), ExtractionOptions())


def run(call: Call) -> None:
    extract(call)
