"""Sum each speaker's CMVN statistics from stored features, as compute_cmvn_stats.sh does.

Writes cmvn.scp into DATA, and leaves the features as they are.
LOG_DIR defaults to DATA/log, and CMVN_DIR, which gets the archive, to DATA/data.
"""

from pathlib import Path

from kjuicer.cli.command_line import Call
from kjuicer.steps.compute_cmvn import ComputeCmvnOptions, compute_cmvn

ARGUMENTS = "DATA [LOG_DIR] [CMVN_DIR]"
OPTIONS = (ComputeCmvnOptions(),)


def run(call: Call) -> None:
    folders = [Path(name) if name else None for name in call.arguments[1:]]
    compute_cmvn(call.paths[0], call[ComputeCmvnOptions], *folders)
