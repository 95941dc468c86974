"""Write a chain model and its graph as a folder that Vosk loads.

MODEL_DIR is an online folder, as kjuicer train chain leaves it. GRAPH_DIR is by default
MODEL_DIR/graph, and must hold the LM: it has HCLG.fst, or HCLr.fst and Gr.fst.
"""

from pathlib import Path

from kjuicer.cli.command_line import Call

ARGUMENTS = "MODEL_DIR OUT [GRAPH_DIR]"
OPTIONS = ()


def run(call: Call) -> None:
    from kjuicer.interop.vosk.export import export_vosk

    model, target, graph = call.arguments
    export_vosk(Path(model), Path(graph) if graph else None, Path(target))
