"""Vosk's Python interface. A program for Vosk runs after a change of its import::

    from kjuicer.vosk import KaldiRecognizer, Model, SetLogLevel

See docs/vosk.md for what differs.
"""

import logging
from typing import NoReturn

from kjuicer.interop.vosk.model import Model
from kjuicer.interop.vosk.recognizer import EndpointerMode, KaldiRecognizer, refuse, refuse_speakers
from kjuicer.log import logger

__all__ = [
    "BatchModel",
    "BatchRecognizer",
    "EndpointerMode",
    "GpuInit",
    "GpuThreadInit",
    "KaldiRecognizer",
    "Model",
    "Processor",
    "SetLogLevel",
    "SpkModel",
    "list_languages",
    "list_models",
]


def SetLogLevel(level: int) -> None:
    """As in Vosk: 0 is the default, -1 leaves only warnings, -2 only errors, and 1 tells more."""
    levels = (logging.ERROR, logging.WARNING, logging.INFO, logging.DEBUG)
    logger.setLevel(levels[min(max(level, -2), 1) + 2])


def GpuInit() -> None:
    """Does nothing, as in a Vosk without CUDA."""


def GpuThreadInit() -> None:
    """Does nothing, as in a Vosk without CUDA."""


class SpkModel:
    """Not supported."""

    def __init__(self, *_: object) -> None:
        refuse_speakers()


class BatchModel:
    """Not supported."""

    def __init__(self, *_: object) -> None:
        refuse("batch interface", "give each thread a KaldiRecognizer of one Model")


class BatchRecognizer(BatchModel):
    """Not supported."""


class Processor:
    """Not supported."""

    def __init__(self, *_: object) -> None:
        refuse("text processor", "use the vosk package for inverse text normalization")


def list_models() -> NoReturn:
    """Not supported."""
    refuse("list of models", "it downloads nothing, so get them from Vosk's site")


list_languages = list_models
