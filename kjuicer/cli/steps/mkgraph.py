"""Build a decoding graph, as utils/mkgraph.sh does.

Composes the tree and final.mdl of MODEL_DIR with L_disambig.fst and G.fst of LANG_DIR into
GRAPH_DIR/HCLG.fst, and reports each stage's size and time.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.graph.build import Engine
from kjuicer.graph.options import GraphOptions
from kjuicer.options import Options, flag, option
from kjuicer.steps.mkgraph import mkgraph

_OBSOLETE = "Ignored, as in Kaldi: the tree gives the context."


@dataclass(frozen=True, kw_only=True)
class ScriptOptions(Options):
    dynamic: bool = option(
        False, "Build HCL.fst, which needs no G.fst: decode --lm composes the LM during search."
    )
    ctc: bool = option(False, "Use the CTC topology. MODEL_DIR holds the network's tokens.txt.")
    engine: str = option(
        "native",
        "Whose operations compose and determinize. k2's graph is larger.",
        choices=("native", "k2"),
    )
    mono: bool = option(False, _OBSOLETE)
    left_biphone: bool = option(False, _OBSOLETE)
    quinphone: bool = option(False, _OBSOLETE)


ARGUMENTS = "LANG_DIR MODEL_DIR GRAPH_DIR"
OPTIONS = (GraphOptions(), ScriptOptions())


def run(call: Call) -> None:
    lang_dir, model_dir, graph_dir = call.paths
    options, script = call[GraphOptions], call[ScriptOptions]
    for name in ("transition_scale", "self_loop_scale"):
        if script.ctc and name in call.given:
            raise KjuicerError(f"{flag(name)} has no effect with --ctc, whose H has no costs")
    engine = _k2_engine(options) if script.engine == "k2" else None
    mkgraph(lang_dir, model_dir, graph_dir, options, script.dynamic, engine, script.ctc)


def _k2_engine(options: GraphOptions) -> Engine:
    if options.max_states is not None:
        raise KjuicerError("--max-states has no effect with --engine k2")
    from kjuicer.k2 import operations
    from kjuicer.k2.library import import_k2

    import_k2()
    return Engine(operations.compose, operations.determinize)
