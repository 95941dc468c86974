"""Giving each state of a lattice one whole history, for an LM that reads all of it.

States are split by their last few words, the likeliest first, until a budget is spent. A state's
history is that of the best path to it, so the histories form a tree. Paths that join at a state
share its history from there on. See Xu et al., "A pruned RNNLM lattice-rescoring algorithm for
automatic speech recognition".
"""

import heapq
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kjuicer.lattice.arcs import FINAL, complete
from kjuicer.lattice.lattice import Lattice


class Expansion(NamedTuple):
    """`arrivals` has, for each state, the earlier state and the word that end its history."""

    lattice: Lattice
    arrivals: list[tuple[int, int]]


def expanded(lattice: Lattice, acoustic_scale: float, history: int, per_word: int) -> Expansion:
    """It has at most `per_word` states for each arc of the best path. Some may be dead ends."""
    lattice = complete(lattice)
    arcs = lattice.arcs
    targets, words = arcs["dst"].tolist(), arcs["word"].tolist()
    costs = (arcs["graph_cost"].astype(float) + acoustic_scale * arcs["acoustic_cost"]).tolist()
    leaving: list[list[int]] = [[] for _ in range(lattice.num_states)]
    for arc, source in enumerate(arcs["src"].tolist()):
        leaving[source].append(arc)

    # An arc's regret is how much more the best ending costs if it begins with that arc.
    to_end, regrets = {FINAL: 0.0}, [0.0] * len(arcs)
    for state in reversed(range(lattice.num_states)):
        totals = [costs[arc] + to_end[targets[arc]] for arc in leaving[state]]
        to_end[state] = min(totals, default=math.inf)
        for arc, total in zip(leaving[state], totals, strict=True):
            regrets[arc] = total - to_end[state]

    def after(last: tuple[int, ...], arc: int) -> tuple[int, tuple[int, ...]]:
        return targets[arc], (*last, words[arc])[-history:] if words[arc] else last

    numbers: dict[tuple[int, tuple[int, ...]], int] = {}
    arrivals: list[tuple[int, int]] = []
    budget = math.inf
    # Of equal regrets the newest state's is first, so the best path is followed to its end.
    queue: list[tuple[float, int, int, tuple[int, tuple[int, ...]]]]
    queue = [(0.0, 1, 0, (lattice.start, ()))]
    while queue and len(numbers) < budget:
        regret, negated_source, word, key = heapq.heappop(queue)
        if key[0] == FINAL:
            budget = min(budget, per_word * len(numbers))
        elif key not in numbers:
            numbers[key] = len(numbers)
            arrivals.append((-negated_source, word))
            for arc in leaving[key[0]]:
                entry = regret + regrets[arc], -numbers[key], words[arc], after(key[1], arc)
                heapq.heappush(queue, entry)

    # An arc whose own target was not reached goes to the best with as many last words in common.
    nearest = {(FINAL, ()): FINAL} | {
        (state, last[first:]): number
        for (state, last), number in reversed(numbers.items())
        for first in range(len(last) + 1)
    }
    kept = []
    for (state, last), number in numbers.items():
        for arc in leaving[state]:
            target, wanted = after(last, arc)
            keys = ((target, wanted[first:]) for first in range(len(wanted) + 1))
            found = next((nearest[key] for key in keys if key in nearest), None)
            if found is not None:
                kept.append((arc, number, numbers.get((target, wanted), found)))
    rows = np.array(kept)
    new = arcs[rows[:, 0]]
    new["src"], new["dst"] = rows[:, 1], rows[:, 2]
    return Expansion(replace(lattice, start=0, num_states=len(numbers), arcs=new), arrivals)
