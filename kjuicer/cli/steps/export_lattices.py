"""Write the lattices of a decode directory as AT&T's FSM text or HTK's SLF.

OUT_DIR gets UTTERANCE.fsm and the symbol tables insyms and outsyms, or UTTERANCE.lat.
"""

from functools import partial

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_entries
from kjuicer.interop.juicer.export import Decoding, ExportOptions, LatticeOptions, export_lattices

ARGUMENTS = "GRAPH_DIR DECODE_DIR OUT_DIR"
OPTIONS = (LatticeOptions(), ExportOptions())


def run(call: Call) -> None:
    graph_dir, decode_dir, out_dir = call.paths
    decoding = Decoding(graph_dir, decode_dir, call[ExportOptions])
    for_each = partial(for_entries, decoding.lattices(), str(decode_dir))
    export_lattices(decoding, out_dir, call[LatticeOptions], for_each)
