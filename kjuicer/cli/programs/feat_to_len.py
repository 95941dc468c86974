"""Give each utterance's number of frames, or with no output, print their sum."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.feature_tables import COUNT
from kjuicer.io.codecs import MATRIX
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer

ARGUMENTS = "FEATURES_RSPECIFIER [LENGTHS_WSPECIFIER]"
OPTIONS = ()


def run(call: Call) -> None:
    source, target = call.arguments
    total = 0
    with table_writer(target, COUNT) as write:
        for utterance, features in read_table(source, MATRIX):
            write(utterance, len(features))
            total += len(features)
    if not target:
        print(total)
