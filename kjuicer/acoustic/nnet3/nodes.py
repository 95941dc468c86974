"""The graph of a network's nodes: their sizes, and the input that each needs.

As in Kaldi, a network is run on a window of input frames, and a node is *defined* at a time if the
window holds all the input that it cannot do without. IfDefined, Failover, statistics and padded
convolutions use whatever is defined, and a recurrence starts where its node is first defined. So
the output of such a network depends on the window, which is what extra context is for.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.nnet3.descriptors import FURTHEST, OPTIONAL, Defined, Descriptor, Times
from kjuicer.acoustic.nnet3.groups import Group, ordered_groups
from kjuicer.errors import KjuicerError, located

_LONGEST_MODULUS = 1000
_MOST_BOUNDS = 2_000_000  # The terms of all descriptors, times the modulus.
_WIDEST = 1 << 22  # Values held at once for each frame,
_MOST_VALUES = 1 << 27  # and for all the frames that one output may use.


@dataclass(frozen=True)
class Node:
    """Its value is that of its one input, or what `component` makes of its inputs.

    `dim` is 0 where the file leaves it to follow from the input.
    """

    inputs: tuple[Descriptor, ...]
    component: str | None = None
    dim: int = 0

    def terms(self) -> Iterator[Descriptor]:
        return (term for descriptor in self.inputs for term in descriptor.walk())


class Sized(Protocol):
    def output_dim(self, input_dim: int) -> int: ...


class NodeGraph:
    """The nodes that one output depends on.

    Attributes:
        nodes: without the inputs, in the order of `groups`.
        dims: of every node, of "input" and, if the output uses it, of "ivector".
        context: the frames before and after its own that an output frame cannot do without.
        reach: the frames before and after its own that it may use, apart from recurrences.
        is_windowed: whether the output depends on the window, beyond `context`.
        width: the most values that are held at once for each frame.
    """

    def __init__(self, nodes: Mapping[str, Node], input_dims: Mapping[str, int], output: str):
        self.output = output
        self._shifts: dict[str, list[tuple[str, int, int]]] = {
            name: [shift for descriptor in node.inputs for shift in descriptor.shifts()]
            for name, node in nodes.items()
        }
        if twice := sorted(input_dims.keys() & nodes.keys()):
            raise KjuicerError(f"the node '{twice[0]}' is defined twice")
        groups = ordered_groups({name: [] for name in input_dims} | self._shifts, output)
        inputs = [group.names[0] for group in groups if group.names[0] in input_dims]
        if set(inputs) - {"ivector"} != {"input"}:
            raise KjuicerError(
                f"the network's inputs are {', '.join(inputs) or 'none'}; "
                "only 'input', with or without 'ivector', is supported"
            )
        self.groups = [group for group in groups if group.names[0] in nodes]
        self.nodes = {name: nodes[name] for group in self.groups for name in group.names}
        self.input_dims = {name: input_dims[name] for name in inputs}
        self.modulus = math.lcm(*(d.modulus for node in self.nodes.values() for d in node.inputs))
        terms = [term for node in self.nodes.values() for term in node.terms()]
        if self.modulus > min(_LONGEST_MODULUS, _MOST_BOUNDS // len(terms)):
            raise KjuicerError(f"the network repeats only every {self.modulus} frames")
        self.reach = self._find_reach()
        self.dims, self.width = self._find_dims()
        if self.width > min(_WIDEST, _MOST_VALUES // (sum(self.reach) + 1)):
            raise KjuicerError(f"the network is too wide: it holds {self.width} values a frame")
        self._find_bounds(terms)

    def defined_in(self, first: float, last: float) -> Defined:
        """Tells what is defined if the window is the input frames from `first` to `last`."""

        def defined(part: Descriptor, times: Times) -> list[bool]:
            (before, after), n = self._optional_bounds[part], self.modulus
            return [first <= t - before[t % n] and t + after[t % n] <= last for t in times]

        return defined

    def check_inputs(self, features: Sequence[int], ivector: Sequence[int] | None) -> None:
        """Refuse features or an i-vector of these shapes, if they do not fit."""
        dim, ivector_dim = self.dims["input"], self.dims.get("ivector", 0)
        if len(features) < 2 or features[-1] != dim or features[-2] == 0:
            raise KjuicerError(
                f"the features have the shape {list(features)}, but the network takes "
                f"[frames, {dim}]: give it the kind that it was trained on, such as hires MFCC"
            )
        if (given := ivector[-1] if ivector else 0) != ivector_dim:
            wanted = f"i-vectors of dimension {ivector_dim}" if ivector_dim else "none"
            raise KjuicerError(
                f"the i-vectors have dimension {given}, but the network takes {wanted}"
                if given
                else f"the network takes {wanted}; give them, as with --online-ivector-dir"
            )

    def check_layers(self, layers: Mapping[str, Sized]) -> None:
        """Refuse components whose sizes are not those of their nodes."""
        for name, node in self.nodes.items():
            if node.component is not None:
                with located(f"node {name}"):
                    dim = layers[node.component].output_dim(node.inputs[0].dim(self.dims))
                    if dim != node.dim:
                        raise KjuicerError(
                            f"the network's parts do not fit together ({dim} outputs "
                            f"where {node.dim} are declared)"
                        )

    def _find_reach(self) -> tuple[int, int]:
        """From the output down, the span of times at which each node may be read."""
        spans = {self.output: (0, 0)}
        for group in reversed(self.groups):
            if group.delays:  # Any node of a loop may lead to any other, one delay further.
                known = [spans[name] for name in group.names if name in spans]
                first, last = min(s[0] for s in known), max(s[1] for s in known)
                spans |= dict.fromkeys(group.names, (first, last))
            members = set(group.names)
            for name in reversed(group.names):
                first, last = spans[name]
                for source, least, most in self._shifts[name]:
                    if source not in members:
                        span = spans.get(source, (first + least, last + most))
                        spans[source] = min(span[0], first + least), max(span[1], last + most)
        reach = max(-span[0] for span in spans.values()), max(span[1] for span in spans.values())
        if max(*reach, *(abs(d) for group in self.groups for d in group.delays)) > FURTHEST:
            raise KjuicerError(f"the network's context is over {FURTHEST} frames")
        return reach

    def _find_dims(self) -> tuple[dict[str, int], int]:
        dims = self.input_dims | {name: node.dim for name, node in self.nodes.items()}
        last_reader = {source: name for name in self.nodes for source, _, _ in self._shifts[name]}
        held = width = sum(self.input_dims.values())
        for name, node in self.nodes.items():
            with located(f"node {name}"):
                read = [descriptor.dim(dims) for descriptor in node.inputs]
                if not all(read):
                    raise KjuicerError("it reads an output node in a loop: the file is corrupt")
            dims[name] = node.dim or read[0]
            held += dims[name]
            terms = [term for term in node.terms() if term.function in ("Sum", "Switch")]
            width = max(width, held + sum(read) + sum(term.dim(dims) for term in terms))
            sources = {source for source, _, _ in self._shifts[name]}
            held -= sum(dims[source] for source in sources if last_reader[source] == name)
        return dims, width

    def _find_bounds(self, terms: list[Descriptor]) -> None:
        """A node's *bounds* are the input frames that it needs before and after its own time.

        They are an array [2, modulus], by the time's remainder. Minus infinity means that it needs
        no input, and infinity that no input is enough.
        """
        never = np.full((2, self.modulus), np.inf)
        self._bounds = dict.fromkeys(self.nodes, never)
        self._bounds |= {"input": np.zeros_like(never), "ivector": -never}
        varying = {"input"}
        for group in self.groups:
            for name in group.names:
                self._bounds[name] = np.max([self._needs(d) for d in self.nodes[name].inputs], 0)
                if group.delays or any(source in varying for source, _, _ in self._shifts[name]):
                    varying.add(name)
            self._check_loop(group)
        for term in terms:
            if term.function == "ReplaceIndex" and any(s[0] in varying for s in term.shifts()):
                raise KjuicerError("ReplaceIndex(..., t, 0) is supported only for i-vectors")
        optional = [part for term in terms if term.function in OPTIONAL for part in term.parts]
        self._optional_bounds = {part: self._needs(part).tolist() for part in optional}
        self.is_windowed = bool(optional)
        left, right = self._bounds[self.output].max(axis=1).clip(min=0)
        self.context = int(left), int(right)

    def _check_loop(self, group: Group) -> None:
        members = set(group.names)
        for name in group.names:
            if np.isposinf(self._bounds[name]).any():
                raise KjuicerError(f"the recurrent node '{name}' feeds itself without IfDefined")
            for source, least, most in self._shifts[name]:
                is_delayed = source in members and (least or most)
                if is_delayed and np.isneginf(self._bounds[source]).any():
                    raise KjuicerError(f"the recurrent node '{source}' needs no input to start")

    def _needs(self, descriptor: Descriptor) -> NDArray:
        """The bounds of a descriptor."""
        function, phases = descriptor.function, np.arange(self.modulus)
        if not function:
            return self._bounds[descriptor.name]
        if function in ("Const", "IfDefined"):
            return np.full((2, self.modulus), -np.inf)
        parts = np.array([self._needs(part) for part in descriptor.parts])
        if function in ("Offset", "Round"):
            size = descriptor.size
            shift = np.full_like(phases, size) if function == "Offset" else -(phases % size)
            return parts[0][:, (phases + shift) % self.modulus] + [-shift, shift]
        if function == "Switch":
            return parts[phases % len(parts), :, phases].T
        return parts.min(axis=0) if function in OPTIONAL else parts.max(axis=0)
