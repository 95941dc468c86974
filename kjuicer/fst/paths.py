"""Cycles, order, epsilon paths and random paths, for the programs that stand in for OpenFst's."""

import math
import random
from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.fst.editing import with_field
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect

_ROUNDING = 1e-6


def on_cycles(fst: Fst) -> NDArray[np.bool_]:
    """Whether each state has a path back to itself."""
    return _core.epsilon_cycles(with_field(fst, "ilabel", 0).packed) >= 0


def top_sort(fst: Fst) -> Fst:
    """Number the states so that every arc leads to a higher one."""
    offsets, targets = fst.offsets.tolist(), fst.arcs["next"].tolist()
    entering = np.bincount(fst.arcs["next"], minlength=fst.num_states).tolist()
    order = sorted((s for s, n in enumerate(entering) if n == 0), key=lambda s: s != fst.start)
    for state in order:  # The list grows as it is walked.
        for target in targets[offsets[state] : offsets[state + 1]]:
            entering[target] -= 1
            if entering[target] == 0:
                order.append(target)
    if len(order) < fst.num_states:
        raise KjuicerError("the FST has a cycle, so its states have no such order")
    if fst.start < 0:
        return fst
    numbers = np.argsort(order)
    arcs = with_field(fst, "next", numbers[fst.arcs["next"]]).arcs
    return Fst.from_arrays(int(numbers[fst.start]), fst.finals[order], numbers[fst.sources], arcs)


def remove_epsilons(fst: Fst) -> Fst:
    """Remove the arcs that have neither an input nor an output. The result is connected."""
    fst = connect(fst)
    is_epsilon = (fst.arcs["ilabel"] == 0) & (fst.arcs["olabel"] == 0)
    if not is_epsilon.any():
        return fst
    epsilons: dict[int, list[tuple[int, float]]] = {}
    steps = fst.arcs[is_epsilon][["next", "weight"]].tolist()
    for source, step in zip(fst.sources[is_epsilon].tolist(), steps, strict=True):
        epsilons.setdefault(source, []).append(step)
    sources, arcs, finals = [fst.sources[~is_epsilon]], [fst.arcs[~is_epsilon]], fst.finals.copy()
    for state in epsilons:
        for reached, cost in _closure(state, epsilons).items():
            own = fst.arcs_of(reached)
            copies = own[(own["ilabel"] != 0) | (own["olabel"] != 0)]
            copies["weight"] += cost
            arcs.append(copies)
            sources.append(np.full(len(copies), state, np.int32))
            finals[state] = min(finals[state], cost + fst.finals[reached])
    joined = Fst.from_arrays(fst.start, finals, np.concatenate(sources), np.concatenate(arcs))
    return connect(joined)


def _closure(start: int, epsilons: dict[int, list[tuple[int, float]]]) -> dict[int, float]:
    """The cost of the best epsilon path to each other state, by Bellman and Ford's method."""
    costs, queue = {start: 0.0}, deque([(start, 0)])
    while queue:
        state, length = queue.popleft()
        if length > len(costs):
            raise KjuicerError("the FST has an epsilon cycle of negative weight")
        for target, weight in epsilons.get(state, ()):
            if costs[state] + weight < costs.get(target, math.inf) - _ROUNDING:
                costs[target] = costs[state] + weight
                queue.append((target, length + 1))
    del costs[start]
    return costs


def random_path(fst: Fst, generator: random.Random) -> Fst:
    """One path, without weights. At each state, every arc and ending there are equally likely."""
    fst = connect(fst)
    labels: list[tuple[int, int]] = []
    state = fst.start
    if state < 0:
        return fst
    while True:
        arcs = fst.arcs_of(state)
        choice = generator.randrange(len(arcs) + bool(np.isfinite(fst.finals[state])))
        if choice == len(arcs):
            steps = ((n, n + 1, i, o, 0.0) for n, (i, o) in enumerate(labels))
            return Fst.from_arcs(steps, {len(labels): 0.0})
        ilabel, olabel, _, state = arcs[choice].tolist()
        labels.append((ilabel, olabel))


def with_symbols_of(result: Fst, inputs: Fst, outputs: Fst | None = None) -> Fst:
    """Give the result of an operation the symbol tables of its operands."""
    tables = inputs.input_symbols, (outputs or inputs).output_symbols
    return replace(result, input_symbols=tables[0], output_symbols=tables[1])
