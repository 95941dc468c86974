"""Compute mel filterbank features from audio."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.extraction import extract
from kjuicer.features.mel import Fbank
from kjuicer.features.program_options import ExtractionOptions

ARGUMENTS = "WAV_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (Fbank(), ExtractionOptions())


def run(call: Call) -> None:
    extract(call)
