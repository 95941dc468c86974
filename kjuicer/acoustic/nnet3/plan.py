"""Plans: which frames of which nodes to compute for some frames of output, and from what.

Planning works on times alone, so one plan serves every chunk or block of the same shape. It first
follows the descriptors from the output down, to find the times at which each node is needed: with
subsampling, a third of them. Then it writes the steps. A node takes one step for all its times,
except in a recurrent layer, where a step covers as many frames as the shortest delay.

A plan runs on torch tensors or on NumPy arrays, of the shape [..., times, dim].
"""

import operator
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np
import torch

from kjuicer.acoustic.nnet3.descriptors import Defined, Descriptor, Times
from kjuicer.acoustic.nnet3.groups import Group
from kjuicer.acoustic.nnet3.nodes import NodeGraph

Array = Any  # A tensor or a NumPy array.
# The arrays of a run, by *slot*: the features, the i-vector, the kept rows, each step's result.
Slots = list[Array]
Source = Callable[[Slots], Array]
Kept = tuple[tuple[str, tuple[int, ...]], ...]  # Nodes, and the times of their rows.
_FEATURES, _IVECTOR = 0, 1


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


@dataclass(frozen=True)
class _Step:
    component: str | None
    sources: list[Source]
    spent: list[int]  # The slots that no later step reads.


class Plan:
    """How to compute the output at the times `outputs`, given the rows that were `kept`.

    Args:
        later: times of output that will be asked for next. What they need is kept.

    Attributes:
        input_times: the frames of features that `run` takes.
        kept: what `run` returns besides the output. Its times count from the last multiple of the
            modulus at or before the first later output.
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
        self._places: dict[str, dict[int, tuple[int, int]]] = {name: {} for name in graph.dims}
        self._place("input", inputs, _FEATURES)
        self._places["ivector"] = dict.fromkeys(needed.get("ivector", ()), (_IVECTOR, 0))
        for slot, (name, kept_times) in enumerate(kept, start=_IVECTOR + 1):
            self._place(name, kept_times, slot)
        self._steps: list[_Step] = []
        self._last_reader: dict[int, int] = {}
        for group in graph.groups:
            for name, times in self._schedule(group, needed):
                node = graph.nodes[name]
                sources = [self._source(descriptor, times) for descriptor in node.inputs]
                self._steps.append(_Step(node.component, sources, []))
                self._place(name, times, _IVECTOR + len(kept) + len(self._steps))
        to_keep, self.first_later_input = self._useful(later)
        self._results = [self._rows(*rows) for rows in ((graph.output, outputs), *to_keep)]
        origin = later[0] - later[0] % graph.modulus if later else 0
        self.kept: Kept = tuple((name, tuple(t - origin for t in ts)) for name, ts in to_keep)
        for slot, step in self._last_reader.items():
            if slot != _FEATURES and step < len(self._steps):
                self._steps[step].spent.append(slot)
        del self._places, self._last_reader

    def __len__(self) -> int:
        return len(self._steps)

    def run(
        self,
        layers: Mapping[str, Callable[..., Array]],
        features: Array,
        ivector: Array | None,
        kept: Sequence[Array] = (),
    ) -> list[Array]:
        """The output, and then the rows to keep. `ivector` is [..., 1, dim]."""
        slots = [features, ivector, *kept]
        for step in self._steps:
            inputs = [source(slots) for source in step.sources]
            slots.append(inputs[0] if step.component is None else layers[step.component](*inputs))
            for slot in step.spent:
                slots[slot] = None
        return [result(slots) for result in self._results]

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
        places = self._places[name]
        pieces = []
        for slot, run in groupby((places[t] for t in times), operator.itemgetter(0)):
            self._last_reader[slot] = len(self._steps)
            pieces.append((slot, (..., _index([row for _, row in run]), slice(None))))
        if len(pieces) > 1:
            return lambda slots: _join([slots[slot][index] for slot, index in pieces], -2)
        ((only, rows),) = pieces
        return lambda slots: slots[only][rows]

    def _source(self, descriptor: Descriptor, times: Times) -> Source:
        function, value, count = descriptor.function, descriptor.value, len(times)
        if not function:
            return self._rows(descriptor.name, times)
        parts = []
        for part, rows, part_times in descriptor.uses(times, self._defined):
            source = self._source(part, part_times)
            parts.append(source if rows is None else _scattered(source, _index(rows), count))
        if not parts:  # A Const, or nothing is defined and `value` is 0.
            dim = descriptor.dim(self._graph.dims)
            return lambda slots: _filled(slots[_FEATURES], count, dim, value)
        if function == "Scale":
            return lambda slots: parts[0](slots) * value
        if function == "Columns":
            columns = slice(descriptor.start, descriptor.start + descriptor.size)
            return lambda slots: parts[0](slots)[..., columns]
        if len(parts) == 1:
            return parts[0]
        if function in ("Append", "Splice"):
            return lambda slots: _join([part(slots) for part in parts], -1)
        return lambda slots: reduce(operator.add, (part(slots) for part in parts))


def _index(rows: Times) -> slice | list[int]:
    """A slice if the rows are evenly spaced, since that copies nothing."""
    step = rows[1] - rows[0] if len(rows) > 1 else 1
    if step > 0 and list(rows) == list(range(rows[0], rows[-1] + 1, step)):
        return slice(rows[0], rows[-1] + 1, step)
    return list(rows)


def _scattered(source: Source, rows: slice | list[int], count: int) -> Source:
    """`count` rows of zeros, but for `rows`, which come from `source`."""

    def scatter(slots: Slots) -> Array:
        part = source(slots)
        result = _filled(part, count, part.shape[-1], 0.0)
        result[..., rows, :] = part
        return result

    return scatter


def _filled(like: Array, count: int, dim: int, value: float) -> Array:
    shape = (*like.shape[:-2], count, dim)
    if isinstance(like, np.ndarray):
        return np.full(shape, value, like.dtype)
    return like.new_full(shape, value)


def _join(parts: list[Array], axis: int) -> Array:
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts, axis)
    return torch.cat(parts, axis)
