"""Plans: which frames of which nodes to compute for some frames of output, and from what.

Planning works on times alone, so one plan serves every chunk or block of the same shape. It first
follows the descriptors from the output down, to find the times at which each node is needed: with
subsampling, a third of them. Then it writes the steps. A node takes one step for all its times,
except in a recurrent layer, where a step covers as many frames as the shortest delay.

The core runs a plan as a program (program.py), and torch runs it on tensors (tensors.py).
"""

from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from kjuicer.acoustic.nnet3.descriptors import Defined, Descriptor, Times
from kjuicer.acoustic.nnet3.groups import Group
from kjuicer.acoustic.nnet3.nodes import NodeGraph

# The matrices of a run lie in *slots*: the features, the i-vector, the kept rows, and the result of
# each step.
FEATURES, _IVECTOR = 0, 1
Place = tuple[int, int]  # A slot, and one of its rows.
Kept = tuple[tuple[str, tuple[int, ...]], ...]  # Nodes, and the times of their rows.


def needed_times(
    graph: NodeGraph, outputs: Times, defined: Defined, known: Mapping[str, Container[int]]
) -> dict[str, set[int]]:
    """The times at which each node is read. What is `known` needs nothing in its turn."""
    needed: dict[str, set[int]] = {name: set() for name in graph.dims}
    needed[graph.output].update(outputs)
    pending = {graph.output: list(outputs)}  # Times whose own needs are not yet followed.
    for group in reversed(graph.groups):
        while not pending.keys().isdisjoint(group.names):
            for name in reversed(group.names):
                times = [t for t in pending.pop(name, ()) if t not in known.get(name, ())]
                for descriptor in graph.nodes[name].inputs if times else ():
                    for source, source_times in descriptor.reads(times, defined):
                        if new := set(source_times) - needed[source]:
                            needed[source] |= new
                            pending.setdefault(source, []).extend(new)
    return needed


class Source(NamedTuple):
    """A matrix of `height` rows and `dim` columns that a step reads. By `function`, it is:

    Rows: the rows at `places`.
    Const: `value` everywhere.
    Scale: `value` times its part.
    Columns: its part's, from `start`.
    Scatter: zeros, but for `rows`, which are its part's.
    Append, Sum: its parts side by side, or added up.
    """

    function: str
    height: int
    dim: int
    parts: Sequence["Source"] = ()
    places: Sequence[Place] = ()
    rows: Sequence[int] = ()
    value: float = 0.0
    start: int = 0


class Step(NamedTuple):
    component: str | None  # Without one, the result is the one source.
    sources: list[Source]
    spent: list[int]  # The slots that no later step reads.


class Plan:
    """How to compute the output at the times `outputs`, given the rows that were `kept`.

    Args:
        later: times of output that will be asked for next. What they need is kept.

    Attributes:
        input_times: the frames of features that it takes.
        given: the rows that it takes besides, which is the argument `kept`.
        steps: each makes the next slot, from `first_step_slot` on.
        results: the output, and then the rows to keep.
        kept: which rows those are. Its times count from the last multiple of the modulus at or
            before the first later output.
        first_later_input: the first frame of features that the later outputs need.
    """

    def __init__(
        self, graph: NodeGraph, outputs: Times, defined: Defined, kept: Kept = (), later: Times = ()
    ) -> None:
        self._graph, self._defined = graph, defined
        needed = needed_times(graph, outputs, defined, {name: set(times) for name, times in kept})
        inputs = sorted(needed["input"]) or [outputs[0]]
        self.input_times = np.array(inputs)
        # For each node and time, the slot and the row that hold it.
        self._places: dict[str, dict[int, Place]] = {name: {} for name in graph.dims}
        self._place("input", inputs, FEATURES)
        self._places["ivector"] = dict.fromkeys(needed.get("ivector", ()), (_IVECTOR, 0))
        for slot, (name, kept_times) in enumerate(kept, start=_IVECTOR + 1):
            self._place(name, kept_times, slot)
        self.given = kept
        self.first_step_slot = _IVECTOR + 1 + len(kept)
        self.steps: list[Step] = []
        self._last_reader: dict[int, int] = {}
        for group in graph.groups:
            for name, times in self._schedule(group, needed):
                node = graph.nodes[name]
                sources = [self._source(descriptor, times) for descriptor in node.inputs]
                self._place(name, times, self.first_step_slot + len(self.steps))
                self.steps.append(Step(node.component, sources, []))
        to_keep, self.first_later_input = self._useful(later)
        self.results = [self._rows(*rows) for rows in ((graph.output, outputs), *to_keep)]
        origin = later[0] - later[0] % graph.modulus if later else 0
        self.kept: Kept = tuple((name, tuple(t - origin for t in ts)) for name, ts in to_keep)
        for slot, step in self._last_reader.items():
            if slot != FEATURES and step < len(self.steps):
                self.steps[step].spent.append(slot)
        del self._places, self._last_reader

    def _place(self, name: str, times: Times, slot: int) -> None:
        self._places[name].update((t, (slot, row)) for row, t in enumerate(times))

    def _schedule(self, group: Group, needed: dict[str, set[int]]) -> Iterator[tuple[str, Times]]:
        span = min(map(abs, group.delays), default=0)
        waves: dict[int, list[tuple[str, Times]]] = {}
        for name in group.names:
            times = sorted(needed[name] - self._places[name].keys())
            for wave, members in groupby(times, lambda t: t // span if span else 0):
                waves.setdefault(wave, []).append((name, list(members)))
        for wave in sorted(waves, reverse=group.is_backward):
            yield from waves[wave]

    def _useful(self, later: Times) -> tuple[list[tuple[str, Times]], int]:
        known = {name: self._places[name] for name in self._graph.nodes}
        needed = needed_times(self._graph, later, self._defined, known)
        useful = {name: sorted(needed[name].intersection(times)) for name, times in known.items()}
        return [item for item in useful.items() if item[1]], min(needed["input"], default=0)

    def _rows(self, name: str, times: Times) -> Source:
        of_time = self._places[name]
        places = [of_time[t] for t in times]
        for slot in {slot for slot, _ in places}:
            self._last_reader[slot] = len(self.steps)
        return Source("Rows", len(places), self._graph.dims[name], places=places)

    def _source(self, descriptor: Descriptor, times: Times) -> Source:
        function, value, count = descriptor.function, descriptor.value, len(times)
        if not function:
            return self._rows(descriptor.name, times)
        parts = []
        for part, rows, part_times in descriptor.uses(times, self._defined):
            source = self._source(part, part_times)
            if rows is not None:
                source = Source("Scatter", count, source.dim, [source], rows=rows)
            parts.append(source)
        if not parts:  # A Const, or nothing is defined and `value` is 0.
            return Source("Const", count, descriptor.dim(self._graph.dims), value=value)
        if function == "Scale":
            return Source("Scale", count, parts[0].dim, parts, value=value)
        if function == "Columns":
            return Source("Columns", count, descriptor.size, parts, start=descriptor.start)
        if len(parts) == 1:
            return parts[0]
        if function in ("Append", "Splice"):
            return Source("Append", count, sum(part.dim for part in parts), parts)
        return Source("Sum", count, parts[0].dim, parts)
