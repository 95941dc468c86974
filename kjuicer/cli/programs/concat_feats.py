"""Join matrices of features, one after another in time.

Each argument is a file that holds one matrix, or a place in an archive. The last is the output.
"""

from dataclasses import dataclass

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.io.codecs import MATRIX
from kjuicer.io.matrix import load_matrix
from kjuicer.io.streams import open_output
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ConcatOptions(Options):
    binary: bool = option(True, "Write in binary.")


ARGUMENTS = "FEATURES MORE_FEATURES... OUT"
OPTIONS = (ConcatOptions(),)


def run(call: Call) -> None:
    *sources, target = call.arguments
    parts = [load_matrix(source) for source in sources]
    for source, part in zip(sources, parts, strict=True):
        if part.shape[1] != parts[0].shape[1]:
            raise KjuicerError(
                f"{source} has dimension {part.shape[1]}, but {sources[0]} has {parts[0].shape[1]}"
            )
    with open_output(target) as stream:
        MATRIX.write(stream, np.concatenate(parts, dtype=np.float32), call[ConcatOptions].binary)
