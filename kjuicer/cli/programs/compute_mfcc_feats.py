"""Compute MFCC features from audio."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.extraction import extract
from kjuicer.features.mel import Mfcc
from kjuicer.features.program_options import ExtractionOptions

ARGUMENTS = "WAV_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (Mfcc(), ExtractionOptions())


def run(call: Call) -> None:
    extract(call)
