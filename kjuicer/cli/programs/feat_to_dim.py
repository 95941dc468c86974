"""Give the dimension of features.

With a wspecifier as OUTPUT, that of each entry; with a file or -, that of the first.
"""

from contextlib import closing

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import COUNT
from kjuicer.errors import KjuicerError
from kjuicer.io.codecs import MATRIX
from kjuicer.io.specifiers import is_table
from kjuicer.io.streams import open_output
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer

ARGUMENTS = "FEATURES_RSPECIFIER OUTPUT"
OPTIONS = ()


def run(call: Call) -> None:
    source, target = call.arguments
    with closing(read_table(source, MATRIX)) as entries:
        if is_table(target):
            with table_writer(target, COUNT) as write:
                for utterance, features in entries:
                    write(utterance, features.shape[1])
            return
        if (first := next(entries, None)) is None:
            raise KjuicerError(f"{source}: no entries")
    with open_output(target) as stream:
        stream.write(f"{first[1].shape[1]}\n".encode())
