"""Build a decoding graph from separate transducers, as Juicer's build-wfst does.

It is mkgraph, with any of G, L and C replaced, and with a phonological transducer P between C and L
if one is given. Each is AT&T text or a binary FST, and their labels match by name.
"""

from kjuicer.cli.command_line import Call
from kjuicer.graph.options import GraphOptions
from kjuicer.interop.juicer.build_wfst import PartOptions, build_wfst

ARGUMENTS = "LANG_DIR MODEL_DIR GRAPH_DIR"
OPTIONS = (PartOptions(), GraphOptions())


def run(call: Call) -> None:
    lang_dir, model_dir, graph_dir = call.paths
    build_wfst(lang_dir, model_dir, graph_dir, call[PartOptions], call[GraphOptions])
