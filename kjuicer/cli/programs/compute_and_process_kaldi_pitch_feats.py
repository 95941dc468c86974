"""Compute pitch from audio, and make features for recognition of it."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.extraction import extract_pitch
from kjuicer.features.pitch import Pitch

ARGUMENTS = "WAV_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (Pitch(),)


def run(call: Call) -> None:
    extract_pitch(call)
