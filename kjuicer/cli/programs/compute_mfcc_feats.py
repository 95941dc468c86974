"""Compute MFCC features from audio."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.extraction import ExtractionOptions, extract
from kjuicer.features.mel import Mfcc

ARGUMENTS = "WAV_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (Mfcc(), ExtractionOptions())


def run(call: Call) -> None:
    extract(call)
