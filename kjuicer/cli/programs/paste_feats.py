"""Join several sets of features, frame by frame.

The arguments are all specifiers, or all files that hold one matrix. The last is the output.
"""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import map_features, speaker_lookup
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.with_pitch import paste
from kjuicer.io.codecs import MATRIX
from kjuicer.io.matrix import load_matrix
from kjuicer.io.specifiers import is_table
from kjuicer.io.streams import open_output
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class PasteOptions(Options):
    length_tolerance: int = option(
        0, "Cut to the shortest if lengths differ by at most this. Else skip.", minimum=0
    )
    binary: bool = option(True, "Write a single matrix in binary. A specifier says so itself.")


ARGUMENTS = "FEATURES_RSPECIFIER MORE_RSPECIFIERS... FEATURES_WSPECIFIER"
OPTIONS = (PasteOptions(),)


def run(call: Call) -> None:
    *sources, target = call.arguments
    options = call[PasteOptions]

    def joined(parts: list[NDArray]) -> NDArray:
        if not all(map(len, parts)):
            raise UtteranceError("one of the matrices has no frames")
        return paste(parts, options.length_tolerance).astype(np.float32)

    if files := [name for name in call.arguments if not is_table(name)]:
        if len(files) < len(call.arguments):
            raise KjuicerError(f"'{files[0]}' is not a table; begin it with ark: or scp:")
        matrix = joined([load_matrix(source) for source in sources])
        with open_output(target) as stream:
            MATRIX.write(stream, matrix, options.binary)
        return
    with ExitStack() as stack:
        others = [stack.enter_context(speaker_lookup(name, None, MATRIX)) for name in sources[1:]]
        map_features(
            sources[0], target, lambda key, first: joined([first, *(get(key) for get in others)])
        )
