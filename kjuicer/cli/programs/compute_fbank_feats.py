"""Compute mel filterbank features from audio."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.extraction import ExtractionOptions, extract
from kjuicer.features.mel import Fbank

ARGUMENTS = "WAV_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (Fbank(), ExtractionOptions())


def run(call: Call) -> None:
    extract(call)
