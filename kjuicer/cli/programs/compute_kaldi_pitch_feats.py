"""Compute each frame's NCCF and pitch in Hz from audio."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.extraction import extract_pitch
from kjuicer.features.pitch import RawPitch

ARGUMENTS = "WAV_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (RawPitch(),)


def run(call: Call) -> None:
    extract_pitch(call)
