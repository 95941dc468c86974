"""Train GMMs or a buried Markov model by MMI, as steps/train_mmi.sh does.

ALI_DIR has the model and its alignments of DATA, and DENLATS_DIR comes from kjuicer make-denlats.
DIR keeps the tree, so it decodes with the same graph; decode --iter N takes the model after N
passes. After an interruption, the same command goes on where it stopped.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.jobs.runner import JobOptions
from kjuicer.options import Options, option
from kjuicer.train.options import MemoryOptions, MmiOptions


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    stage: int = option(0, "No effect: a run that was interrupted goes on where it stopped.")


ARGUMENTS = "DATA LANG ALI_DIR DENLATS_DIR DIR"
OPTIONS = (MmiOptions(), JobOptions(), MemoryOptions(), ScriptOptions())


def run(call: Call) -> None:
    from kjuicer.steps.train_mmi import train_mmi

    train_mmi(call[MmiOptions], call.paths, call[JobOptions], call[MemoryOptions].cache_mb)
