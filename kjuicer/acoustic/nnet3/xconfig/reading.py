"""From an xconfig file to a network with random weights."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from kjuicer.acoustic.nnet3.config import node_graph
from kjuicer.acoustic.nnet3.files import NnetFile
from kjuicer.acoustic.nnet3.xconfig.layers import builder
from kjuicer.acoustic.nnet3.xconfig.lines import Draft, LayerLine
from kjuicer.errors import KjuicerError, located
from kjuicer.io.streams import Source, describe
from kjuicer.io.text import read_lines


@dataclass(frozen=True)
class NewNetwork:
    """`unestimated` names the fixed affine components whose matrices are to come from data."""

    nnet: NnetFile
    unestimated: list[str]


def read_xconfig(name: Source, dims: Mapping[str, int] | None = None, seed: int = 0) -> NewNetwork:
    """`dims` replaces the dimension of the layers that it names, such as "output"."""
    draft = Draft(np.random.default_rng(seed))
    for line in read_lines(name, words=False):
        if text := line.text.partition("#")[0].strip():
            try:
                _add_layer(text, draft, dims or {})
            except KjuicerError as error:
                raise line.error(Exception.__str__(error)) from None
    with located(describe(name)):
        return _finished(draft)


def _add_layer(text: str, draft: Draft, dims: Mapping[str, int]) -> None:
    line = LayerLine(text, draft)
    if line.name in dims and line.kind != "output":
        line = LayerLine(f"{text} dim={dims[line.name]}", draft)
    if line.name in draft.nodes:
        raise KjuicerError(f"there is a layer '{line.name}' already")
    draft.nodes[line.name] = builder(line.kind)(line, draft)
    line.refuse_unasked()


def _finished(draft: Draft) -> NewNetwork:
    nnet = NnetFile(None, draft.config, draft.components, (0, 0), np.zeros(0, np.float32))
    context = node_graph(nnet, "output").context
    return NewNetwork(
        NnetFile(None, nnet.config, nnet.components, context, nnet.priors), draft.unestimated
    )


def output_nodes(config: Iterable[str]) -> list[str]:
    """The names of the outputs among a network's lines."""
    return [line.split()[1][len("name=") :] for line in config if line.startswith("output-node ")]
