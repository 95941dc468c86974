"""The graph of a network's nodes, and which frames of each an output needs."""

import math
import re
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from kjuicer.acoustic.nnet3.descriptors import (
    FURTHEST,
    LARGEST_DIM,
    Descriptor,
    Times,
    parse_descriptor,
)
from kjuicer.acoustic.nnet3.files import NnetFile
from kjuicer.errors import KjuicerError, located

_LONGEST_MODULUS = 1000


@dataclass(frozen=True)
class Node:
    """Its value is that of `descriptor`, put through `component` or cut to `columns`."""

    descriptor: Descriptor
    component: str | None = None
    columns: tuple[int, int] | None = None


class NodeGraph:
    """The nodes that one output depends on.

    Attributes:
        nodes: in an order in which they can be computed, without the inputs.
        input_dims: the dimension of "input" and, if the output uses it, of "ivector".
    """

    def __init__(self, nnet: NnetFile, output: str) -> None:
        self.output = output
        dims, nodes = _parse_config(nnet)
        if output not in nodes:
            raise KjuicerError(f"the network has no node '{output}'")
        order = _ordered(nodes, dims, output)
        self.nodes = {name: nodes[name] for name in order if name in nodes}
        self.input_dims = {name: dims[name] for name in order if name not in nodes}
        if self.input_dims.keys() - {"ivector"} != {"input"}:
            raise KjuicerError(
                f"the network's inputs are {', '.join(self.input_dims) or 'none'}; "
                "only 'input', with or without 'ivector', is supported"
            )
        self.modulus = math.lcm(*(node.descriptor.modulus for node in self.nodes.values()))
        if self.modulus > _LONGEST_MODULUS:
            raise KjuicerError(f"the network repeats only every {self.modulus} frames")

    def needs(self, times: Times) -> dict[str, Times]:
        """The sorted times at which each node is needed, for the output at sorted `times`."""
        asked, needed = {self.output: [times]}, {}
        for name in [*reversed(self.nodes), *self.input_dims]:
            lists = asked[name]
            needed[name] = np.unique(np.concatenate(lists))
            if max(times[0] - needed[name][0], needed[name][-1] - times[-1]) > FURTHEST:
                raise KjuicerError(f"the network's context is over {FURTHEST} frames")
            if name in self.nodes:
                for source, source_times in self.nodes[name].descriptor.reads(needed[name]):
                    asked.setdefault(source, []).append(source_times)
        return needed

    @property
    def context(self) -> tuple[int, int]:
        """How many frames before and after its own an output frame depends on."""
        spans = [self.needs(np.array([t]))["input"] - t for t in range(self.modulus)]
        return max(0, *(-int(s[0]) for s in spans)), max(0, *(int(s[-1]) for s in spans))


def _ordered(nodes: dict[str, Node], dims: dict[str, int], output: str) -> list[str]:
    sources: dict[str, list[str]] = {}
    pending = [output]
    while pending:
        if (name := pending.pop()) not in nodes and name not in dims:
            raise KjuicerError(f"the node '{name}' is used, but not defined")
        if name not in sources:
            sources[name] = nodes[name].descriptor.nodes if name in nodes else []
            pending += sources[name]
    try:
        return list(TopologicalSorter(sources).static_order())
    except CycleError as error:
        raise KjuicerError(
            f"the node '{error.args[1][0]}' feeds itself; recurrent networks are not supported"
        ) from None


def _parse_config(nnet: NnetFile) -> tuple[dict[str, int], dict[str, Node]]:
    dims, nodes = {}, {}
    for line in nnet.config:
        kind, *pairs = re.split(r" ([\w-]+)=", " ".join(line.split()))
        settings = dict(zip(pairs[::2], pairs[1::2], strict=True))
        with located(f"node {settings.get('name', line[:40])}"):
            try:
                if kind == "input-node":
                    dims[settings["name"]] = _size(settings["dim"])
                else:
                    nodes[settings["name"]] = _node(kind, settings, nnet)
            except KeyError as error:
                raise KjuicerError(f"{error} is missing: the file is corrupt") from None
    return dims, nodes


def _node(kind: str, settings: dict[str, str], nnet: NnetFile) -> Node:
    if kind == "dim-range-node":
        first, size = _size(settings["dim-offset"]), _size(settings["dim"])
        return Node(Descriptor(name=settings["input-node"]), columns=(first, first + size))
    if kind == "output-node":
        return Node(parse_descriptor(settings["input"]))
    if kind != "component-node":
        raise KjuicerError(f"{kind[:40]!a} is not a kind of node")
    descriptor = parse_descriptor(settings["input"])
    component = nnet.components[settings["component"]]
    if component.kind == "Tdnn":
        if not len(offsets := component.get("TimeOffsets")):
            raise KjuicerError("<TimeOffsets> is empty: the file is corrupt")
        descriptor = descriptor.spliced(offsets.tolist())
    return Node(descriptor, settings["component"])


def _size(text: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", text) or int(text) > LARGEST_DIM:
        raise KjuicerError(f"{text[:20]!a} is not a dimension")
    return int(text)
