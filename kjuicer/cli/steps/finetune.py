"""Tune a chain model on your own speech.

MODEL is a Kaldi, online or Vosk folder, and OUT becomes one of the same kind. DATA is a data
directory, a Lhotse manifest, or a folder of files such as a.wav with a.txt. Some of it is held out,
and the model that makes the fewest errors there is kept, which may be the original. After an
interruption, the same command goes on where it stopped.
"""

from typing import Any

from kjuicer.cli.command_line import Call
from kjuicer.jobs.runner import JobOptions
from kjuicer.train.tuning.options import TUNE_DEFAULTS

ARGUMENTS = "MODEL DATA OUT"
OPTIONS = (*TUNE_DEFAULTS.values(), JobOptions())


def run(call: Call) -> None:
    from kjuicer.steps.finetune import TunePlan, finetune, report

    groups: dict[str, Any] = {name: call[type(own)] for name, own in TUNE_DEFAULTS.items()}
    if result := finetune(TunePlan(**groups, jobs=call[JobOptions]), *call.paths):
        print(report(result), end="")
