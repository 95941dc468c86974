"""Build a decoding graph, as utils/mkgraph.sh does.

Composes the tree and final.mdl of MODEL_DIR with L_disambig.fst and G.fst of LANG_DIR into
GRAPH_DIR/HCLG.fst, and reports each stage's size and time.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.graph.options import GraphOptions
from kjuicer.options import Options, option
from kjuicer.steps.mkgraph import mkgraph

_OBSOLETE = "Ignored, as in Kaldi: the tree gives the context."


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    dynamic: bool = option(
        False, "Build HCL.fst, which needs no G.fst: decode --lm composes the LM during search."
    )
    mono: bool = option(False, _OBSOLETE)
    left_biphone: bool = option(False, _OBSOLETE)
    quinphone: bool = option(False, _OBSOLETE)


ARGUMENTS = "LANG_DIR MODEL_DIR GRAPH_DIR"
OPTIONS = (GraphOptions(), ScriptOptions())


def run(call: Call) -> None:
    lang_dir, model_dir, graph_dir = call.paths
    mkgraph(lang_dir, model_dir, graph_dir, call[GraphOptions], call[ScriptOptions].dynamic)
