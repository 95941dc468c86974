"""Copy features, to change their encoding.

The arguments are two specifiers, or two files that hold one matrix.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import COUNT
from kjuicer.cli.tables import for_each
from kjuicer.errors import KjuicerError, located
from kjuicer.interop.htk.parameter_files import HTK_MATRIX
from kjuicer.io.codecs import MATRIX, compressed_matrix
from kjuicer.io.matrix import load_matrix
from kjuicer.io.specifiers import is_table
from kjuicer.io.streams import describe, open_input, open_output
from kjuicer.io.table_writer import table_writer
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class CopyOptions(Options):
    binary: bool = option(True, "Write a single matrix in binary. A specifier says so itself.")
    compress: bool = option(False, "Compress, with some loss.")
    compression_method: int = option(1, "Kaldi's method. 1 suits speech.", minimum=1, maximum=7)
    htk_in: bool = option(False, "Read HTK's feature files, which may be compressed.")
    write_num_frames: str | None = option(None, "A wspecifier for each utterance's length.")


ARGUMENTS = "FEATURES_RSPECIFIER FEATURES_WSPECIFIER"
OPTIONS = (CopyOptions(),)


def _load_htk(name: str) -> NDArray:
    with open_input(name) as stream, located(describe(name)):
        return HTK_MATRIX.read(stream)


def run(call: Call) -> None:
    source, target = call.arguments
    options = call[CopyOptions]
    codec = compressed_matrix(options.compression_method) if options.compress else MATRIX
    if not is_table(source):
        if options.write_num_frames or is_table(target):
            raise KjuicerError(f"'{source}' is not a table; write ark:{source} or scp:{source}")
        matrix = (_load_htk if options.htk_in else load_matrix)(source).astype(np.float32)
        with open_output(target) as stream:
            codec.write(stream, matrix, options.binary)
        return
    with (
        table_writer(target, codec) as write,
        table_writer(options.write_num_frames, COUNT) as write_length,
    ):

        def copy(utterance: str, features: NDArray) -> None:
            write(utterance, features.astype(np.float32, copy=False))
            write_length(utterance, len(features))

        for_each(source, HTK_MATRIX if options.htk_in else MATRIX, copy)
