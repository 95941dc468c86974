"""Write the best paths of a decode directory as text, CTM or MLF.

The units are words, phones or models. Times count from the start of each utterance. OUT is a file,
or standard output if it is left out.
"""

from functools import partial

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_entries
from kjuicer.errors import KjuicerError
from kjuicer.interop.juicer.export import Decoding, ExportOptions, PathOptions, export_paths

ARGUMENTS = "GRAPH_DIR DECODE_DIR [OUT]"
OPTIONS = (PathOptions(), ExportOptions())


def run(call: Call) -> None:
    (graph_dir, decode_dir, _), options = call.paths, call[PathOptions]
    if options.format == "text" and options.scores != "none" and "scores" in call.given:
        raise KjuicerError("text has no place for --scores; use --format ctm or --format mlf")
    decoding = Decoding(graph_dir, decode_dir, call[ExportOptions])
    for_each = partial(for_entries, decoding.lattices(), str(decode_dir))
    export_paths(decoding, call.arguments[2], options, for_each)
