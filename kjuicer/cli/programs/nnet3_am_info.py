"""Print the sizes, the context and the nodes of an nnet3 model."""

import numpy as np

from kjuicer.acoustic.nnet3.components import TRAINABLE, arrays_of
from kjuicer.acoustic.nnet3.config import node_graph
from kjuicer.acoustic.nnet3.files import load_nnet
from kjuicer.cli.command_line import Call
from kjuicer.errors import located

ARGUMENTS = "MODEL"
OPTIONS = ()


def run(call: Call) -> None:
    nnet = load_nnet(call.arguments[0])
    with located(call.arguments[0]):
        graph = node_graph(nnet, "output")
    print("input-dim:", graph.input_dims["input"])
    print("ivector-dim:", graph.input_dims.get("ivector", -1))
    if nnet.transitions is not None:
        print("num-pdfs:", nnet.transitions.num_pdfs)
        print("prior-dimension:", len(nnet.priors))
    for summary in (np.sum, np.min, np.max) if len(nnet.priors) else ():
        print(f"prior-{summary.__name__[-3:]}: {summary(nnet.priors):g}")
    trained = [part for part in nnet.components.values() if part.kind in TRAINABLE]
    arrays = [array for part in trained for array in arrays_of(part).values()]
    print("# Nnet info follows.")
    print("left-context: {}\nright-context: {}".format(*graph.context))
    print("num-parameters:", sum(array.size for array in arrays))
    print("modulus:", graph.modulus)
    print(*nnet.config, sep="\n")
    for name, component in nnet.components.items():
        print(f"component name={name} type={component.kind}Component")
