"""Slow and plain ways to see what an FST accepts, to test the fast ones against."""

import math
from collections import defaultdict

import numpy as np

from kjuicer.fst.fst import Fst


def random_fst(seed, *, cyclic=False, acceptor=False, epsilons=True, size=6):
    """If `cyclic`, arcs that lead backwards have an input, so each input has few paths."""
    rng = np.random.default_rng(seed)
    arcs = []
    for _ in range(size * 2 + 2):
        source, target = sorted(rng.choice(size, 2, replace=False).tolist())
        ilabel, olabel = rng.integers(0 if epsilons else 1, 3, 2).tolist()
        if cyclic and ilabel and rng.random() < 0.3:
            source, target = target, source
        arcs.append((source, target, ilabel, ilabel if acceptor else olabel, rng.integers(8) / 4))
    return Fst.from_arcs(arcs, {size - 1: 0.5, int(rng.integers(size)): 1.0})


def all_paths(fst, longest=math.inf):
    """The (input, output, cost) of each path with at most `longest` input labels."""
    stack = [(fst.start, (), (), 0.0)] if fst.start >= 0 else []
    while stack:
        state, inputs, outputs, cost = stack.pop()
        if fst.finals[state] != np.inf:
            yield inputs, outputs, cost + float(fst.finals[state])
        for i, o, weight, to in fst.arcs_of(state).tolist():
            if len(inputs) + bool(i) <= longest:
                stack.append((to, inputs + (i,) * bool(i), outputs + (o,) * bool(o), cost + weight))


def relation(paths, use_log=False):
    costs = defaultdict(list)
    for inputs, outputs, cost in paths:
        costs[inputs, outputs].append(cost)
    return {k: -np.logaddexp.reduce(-np.array(v)) if use_log else min(v) for k, v in costs.items()}


def outputs_of(fst, labels):
    """The least cost of each output for one input."""

    def step(tokens, label):
        result = {}
        for (state, words), cost in tokens.items():
            arcs = fst.arcs_of(state)
            for _, word, weight, to in arcs[arcs["ilabel"] == label].tolist():
                key = to, words + (word,) * bool(word)
                result[key] = min(result.get(key, math.inf), cost + weight)
        return result

    def closed(tokens):
        fresh = tokens
        while fresh := {k: c for k, c in step(fresh, 0).items() if c < tokens.get(k, math.inf)}:
            tokens = tokens | fresh
        return tokens

    tokens = closed({(fst.start, ()): 0.0})
    for label in labels:
        tokens = closed(step(tokens, label))
    ends = [((), words, cost + fst.finals[state]) for (state, words), cost in tokens.items()]
    return {words: float(cost) for (_, words), cost in relation(ends).items() if cost < math.inf}


def random_path(fst, rng, steps=30):
    """The input and output of a walk of up to `steps` arcs, and then the shortest way to an end."""
    distances, sources = np.where(fst.finals == np.inf, np.inf, 0), fst.sources
    while (closer := distances[fst.arcs["next"]] + 1 < distances[sources]).any():
        distances[sources[closer]] = distances[fst.arcs["next"][closer]] + 1
    state, inputs, outputs, left = fst.start, [], [], rng.integers(steps)
    while len(arcs := fst.arcs_of(state)) and (left > 0 or distances[state] > 0):
        if (left := left - 1) < 0:
            arcs = arcs[distances[arcs["next"]] < distances[state]]
        i, o, _, state = arcs[rng.integers(len(arcs))].tolist()
        inputs += [i] * bool(i)
        outputs += [o] * bool(o)
    return inputs, tuple(outputs)
