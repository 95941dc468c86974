"""A network rewritten for decoding on the CPU, as layers of the core.

An affine layer absorbs the nodes after it, as long as nothing else reads what lies between. Scales,
offsets and batch normalization go into its weights and bias. A rectifier becomes a *floor*, which a
later positive scale s and offset o move: s max(y, 0) + o = max(s y + o, o). The sum that ends a
residual layer becomes its *bypass*. So a TDNN-F layer of six nodes is two steps.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.acoustic.nnet3.array_layers import AFFINE, COLUMNWISE, ArrayLayer
from kjuicer.acoustic.nnet3.descriptors import Descriptor
from kjuicer.acoustic.nnet3.nodes import Node, NodeGraph


@dataclass(frozen=True)
class _Affine:
    """max(`weight` times `parts` side by side + `bias`, `floor`) + `bypass`"""

    parts: tuple[Descriptor, ...]
    weight: NDArray
    bias: NDArray
    floor: NDArray | None = None
    bypass: Descriptor | None = None

    @property
    def is_plain(self) -> bool:
        return self.floor is None and self.bypass is None

    def compiled(self, name: str, precision: _core.Precision) -> tuple[Node, _core.Layer]:
        parts, scale = self.parts, 0.0
        if (bypass := self.bypass) is not None:
            is_scaled = bypass.function == "Scale" and np.float32(bypass.value) != 0
            bypass, scale = (bypass.parts[0], bypass.value) if is_scaled else (bypass, 1.0)
            parts += (bypass,)
        floor = np.full_like(self.bias, -np.inf) if self.floor is None else self.floor
        arrays = (np.ascontiguousarray(a, np.float32) for a in (self.weight, self.bias, floor))
        weight, bias, floor = arrays
        return Node(parts, name, len(bias)), _core.PackedAffine(
            weight, bias, floor, scale, precision
        )


def fold(
    graph: NodeGraph, layers: Mapping[str, ArrayLayer], precision: _core.Precision
) -> tuple[NodeGraph, dict[str, _core.Layer]]:
    """A graph with the same output, and its components, each under the name of its node."""
    folder = _Folder(graph, layers)
    for name, node in graph.nodes.items():
        folder.add(name, node)
    for group in graph.groups:
        for name in group.names if group.delays else ():
            folder.lift_from_loop(name, set(group.names))
    first_layers = folder.first_layers()
    while folder.affines:  # One at a time, so that few copies of the weights are held.
        name, affine = folder.affines.popitem()
        own = _core.Precision.float32 if name in first_layers else precision
        folder.nodes[name], folder.functions[name] = affine.compiled(name, own)
    return NodeGraph(folder.nodes, graph.input_dims, graph.output), folder.functions


class _Folder:
    """A node ends up in `affines`, or in `nodes` with a function under its own name."""

    def __init__(self, graph: NodeGraph, layers: Mapping[str, ArrayLayer]) -> None:
        self._graph, self._layers = graph, layers
        self._reads = Counter(term.name for node in graph.nodes.values() for term in node.terms())
        self._reads[graph.output] += 1
        self._uses = Counter(node.component for node in graph.nodes.values())
        self.affines: dict[str, _Affine] = {}
        self.nodes: dict[str, Node] = {}
        self.functions: dict[str, _core.Layer] = {}
        self._linear: set[str] = set()  # The `nodes` whose function is linear.

    def add(self, name: str, node: Node) -> None:
        if node.component is None:
            self.nodes[name] = node
            return
        layer, (source,) = self._layers[node.component], node.inputs
        kind, before = layer.spec.kind, self._absorbable(source)
        if kind in AFFINE and self._uses[node.component] == 1:
            self._add_affine(name, source, layer)
        elif kind in COLUMNWISE and source.dim(self._graph.dims) == node.dim:
            self._add_columnwise(name, node, *_scale_and_offset(layer, node.dim))
        elif kind == "RectifiedLinear" and before:
            floor = np.zeros_like(before.bias) if before.floor is None else before.floor.clip(0)
            self._absorb(name, source, replace(before, floor=floor))
        elif kind == "RectifiedLinear":
            ones = np.ones(node.dim, np.float32)
            self._keep(name, node, _core.ColumnScale(ones, 0 * ones, 0))
        else:
            if kind == "Permute":
                self._linear.add(name)
            self._keep(name, node, _core.PythonLayer(layer, node.dim))

    def first_layers(self) -> set[str]:
        """The affine layers that read the inputs through nothing but linear functions.

        The columns of features differ widely in size, and rounding would lose the small ones.
        """
        raw = set(self._graph.input_dims)
        found = set()
        lifted = [name for name in self.affines if name not in self._graph.nodes]
        for name in [*self._graph.nodes, *lifted]:
            if affine := self.affines.get(name):
                if any(term.name in raw for part in affine.parts for term in part.walk()):
                    found.add(name)
                    if affine.floor is None:
                        raw.add(name)
            elif node := self.nodes.get(name):
                is_linear = node.component is None or name in self._linear
                if is_linear and any(term.name in raw for term in node.terms()):
                    raw.add(name)
        return found

    def lift_from_loop(self, name: str, loop: set[str]) -> None:
        """Compute for all frames at once the share of a layer whose input is not recurrent."""
        if name not in self.affines or not (affine := self.affines[name]).is_plain:
            return
        is_inner = [any(term.name in loop for term in part.walk()) for part in affine.parts]
        if all(is_inner) or not any(is_inner):
            return
        columns = np.repeat(is_inner, [part.dim(self._graph.dims) for part in affine.parts])
        inner, outer = (
            tuple(part for part, it in zip(affine.parts, is_inner, strict=True) if it == wanted)
            for wanted in (True, False)
        )
        lifted = Descriptor(name=f"{name} lifted")
        self.affines[lifted.name] = _Affine(outer, affine.weight[:, ~columns], affine.bias)
        self.affines[name] = _Affine(
            inner, affine.weight[:, columns], 0 * affine.bias, None, lifted
        )

    def _absorbable(self, source: Descriptor) -> _Affine | None:
        affine = self.affines.get(source.name)
        return (
            affine if affine and affine.bypass is None and self._reads[source.name] == 1 else None
        )

    def _absorb(self, name: str, source: Descriptor, affine: _Affine) -> None:
        del self.affines[source.name]
        self.affines[name] = affine

    def _keep(self, name: str, node: Node, function: _core.Layer) -> None:
        self.nodes[name], self.functions[name] = replace(node, component=name), function

    def _add_affine(self, name: str, source: Descriptor, layer: ArrayLayer) -> None:
        weight = layer.weight
        has_bias = hasattr(layer, "bias")
        bias = layer.bias if has_bias else np.zeros(len(weight), np.float32)
        bias, parts = np.broadcast_to(bias, len(weight)), tuple(_side_by_side(source))
        before = self._absorbable(parts[0]) if len(parts) == 1 else None
        # Two layers in a row are one, unless the first is a bottleneck that saves work.
        if (
            before
            and before.is_plain
            and len(weight) * before.weight.shape[1] < weight.size + before.weight.size
        ):
            merged = _Affine(before.parts, weight @ before.weight, weight @ before.bias + bias)
            self._absorb(name, parts[0], merged)
        else:
            self.affines[name] = _Affine(parts, weight, bias)

    def _add_columnwise(self, name: str, node: Node, scale: NDArray, offset: NDArray) -> None:
        (source,) = node.inputs
        if (scale == 1).all() and not offset.any():
            self._add_identity(name, node)
        elif (before := self._absorbable(source)) and (before.floor is None or (scale > 0).all()):
            floor = None if before.floor is None else scale * before.floor + offset
            weight, bias = scale[:, None] * before.weight, scale * before.bias + offset
            self._absorb(name, source, _Affine(before.parts, weight, bias, floor))
        else:
            self._linear.add(name)
            self._keep(name, node, _core.ColumnScale(scale, offset, -np.inf))

    def _add_identity(self, name: str, node: Node) -> None:
        (source,) = node.inputs
        is_sum = source.function == "Sum" and len(source.parts) == 2
        for main, bypass in (source.parts, source.parts[::-1]) if is_sum else [(source, None)]:
            if before := self._absorbable(main):
                self._absorb(name, main, replace(before, bypass=bypass))
                return
        self.nodes[name] = replace(node, component=None)


def _side_by_side(descriptor: Descriptor) -> Iterator[Descriptor]:
    if descriptor.function not in ("Append", "Splice"):
        yield descriptor
        return
    for part in descriptor.parts:
        yield from _side_by_side(part)


def _scale_and_offset(layer: ArrayLayer, dim: int) -> tuple[NDArray, NDArray]:
    """Read off what the layer makes of zeros and of ones."""
    at_zero, at_one = layer(np.array([np.zeros(dim), np.ones(dim)]))
    return (at_one - at_zero).astype(np.float32), at_zero.astype(np.float32)
