"""Make a model directory from HTK's master macro files.

Each MMF is text or binary, and they are read in order. With --dictionary, MODEL_DIR/lang is the
lang directory for format-lm, mkgraph and align. With --htk-config, MODEL_DIR/conf/htk.conf tells
make-features and transcribe how to compute the features.
"""

import gc

from kjuicer.cli.command_line import Call
from kjuicer.interop.htk.contexts import ContextOptions
from kjuicer.interop.htk.import_step import HtkFiles, import_htk
from kjuicer.interop.htk.lexicon import LexiconOptions

ARGUMENTS = "MMF... MODEL_DIR"
OPTIONS = (HtkFiles(), ContextOptions(), LexiconOptions())


def run(call: Call) -> None:
    *mmfs, directory = call.paths
    gc.disable()  # As in prepare-lang: looking for cycles would take much of the time.
    try:
        import_htk(mmfs, directory, call[HtkFiles], call[ContextOptions], call[LexiconOptions])
    finally:
        gc.enable()
