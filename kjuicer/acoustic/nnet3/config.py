"""The lines at the head of an nnet3 file, which define its nodes."""

import re
from itertools import islice

from kjuicer.acoustic.nnet3.descriptors import LARGEST_DIM, Descriptor, parse_descriptor
from kjuicer.acoustic.nnet3.files import NnetFile
from kjuicer.acoustic.nnet3.nodes import Node, NodeGraph
from kjuicer.errors import KjuicerError, located

_MOST_TERMS = 100_000  # In all descriptors, with the frames that components read spelled out.


def node_graph(nnet: NnetFile, output: str) -> NodeGraph:
    """The nodes of a network that `output` depends on."""
    input_dims: dict[str, int] = {}
    nodes: dict[str, Node] = {}
    room = _MOST_TERMS
    for line in nnet.config:
        kind, *pairs = re.split(r" ([\w-]+)=", " ".join(line.split()))
        settings = dict(zip(pairs[::2], pairs[1::2], strict=True))
        with located(f"node {settings.get('name', line[:40])}"):
            try:
                if kind == "input-node":
                    input_dims[settings["name"]] = _size(settings["dim"], lowest=1)
                else:
                    nodes |= (new := _nodes(kind, settings, nnet))
                    terms = (term for node in new.values() for term in node.terms())
                    room -= len(list(islice(terms, room + 1)))
            except KeyError as error:
                raise KjuicerError(f"{error} is missing: the file is corrupt") from None
        if room < 0:
            raise KjuicerError(f"the network's descriptors have over {_MOST_TERMS} terms")
    if output not in nodes:
        outputs = [line.split()[1][5:] for line in nnet.config if line.startswith("output-node ")]
        raise KjuicerError(f"the network has no node '{output}'; its outputs are {outputs}")
    return NodeGraph(nodes, input_dims, output)


def _nodes(kind: str, settings: dict[str, str], nnet: NnetFile) -> dict[str, Node]:
    name = settings["name"]
    if kind == "dim-range-node":
        source, size = Descriptor(name=settings["input-node"]), _size(settings["dim"])
        columns = Descriptor("Columns", (source,), size=size, start=_size(settings["dim-offset"]))
        return {name: Node((columns,), dim=size)}
    if kind == "output-node":
        return {name: Node((parse_descriptor(settings["input"]),))}
    if kind != "component-node":
        raise KjuicerError(f"{kind[:40]!a} is not a kind of node")
    component = nnet.components[settings["component"]]
    source = component.input_from(parse_descriptor(settings["input"]))
    node = Node((source,), settings["component"], component.output_dim)
    if component.kind != "StatisticsExtraction":
        return {name: node}
    frames = f"{name} frames"  # No name in a file has a space.
    return {
        frames: node,
        name: Node((component.period_total(Descriptor(name=frames)),), dim=node.dim),
    }


def _size(text: str, lowest: int = 0) -> int:
    if not re.fullmatch("[0-9]{1,9}", text) or not lowest <= int(text) <= LARGEST_DIM:
        raise KjuicerError(f"{text[:20]!a} is not a dimension")
    return int(text)
