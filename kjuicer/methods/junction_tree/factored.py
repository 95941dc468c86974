"""The likelihood of a phone's frames as a product of the likelihoods of several HMM systems."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.acoustic.gmm import coefficient_table
from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import Fst
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.hmm.topology import HmmState
from kjuicer.hmm.tree import Tree
from kjuicer.methods.junction_tree.design import Factor, Values, attributes_of, read_design

_WINDOWS_HELD = 1 << 14
_SUM_ALL_PATHS = (math.inf, 1.0, 1 << 30, True)  # Beam, acoustic scale, min-active, summing.


class Segment(NamedTuple):
    """Frames ``first:end`` belong to ``phones[place]``."""

    phones: tuple[int, ...]  # Of the hypothesis, as far to each side as any system looks.
    place: int
    first: int
    end: int

    def window(self, left: int, right: int) -> tuple[int, ...]:
        """With phone 0 beyond the utterance."""
        start, stop = self.place - left, self.place + right + 1
        inside = self.phones[max(start, 0) : stop]
        return (0,) * -start + inside + (0,) * (stop - len(self.phones))


class PhoneHmms:
    """A GMM system, as a scorer of single phones in their contexts."""

    def __init__(self, tree: Tree, model: Path) -> None:
        self.transitions, self.gmms = load_gmm_model(model)
        self._tree, self._name = tree, model
        self._sides = tree.central_position, tree.context_width - 1 - tree.central_position
        self.reach = max(self._sides)  # The most phones that it looks at on one side.
        self._table = coefficient_table(self.gmms).numpy()
        self._graphs = [_hmm_graph(states).packed for states in self.transitions.topology.entries]
        rows = self.transitions.tuples.tolist()
        self._row_of: dict[tuple, int] = {tuple(row): number for number, row in enumerate(rows)}
        self._hmm_of = lru_cache(_WINDOWS_HELD)(self._find_hmm)

    def log_likelihoods(self, features: NDArray, segments: Sequence[Segment]) -> NDArray:
        """Of all paths through each segment's HMM, with their transitions; -inf if none fits."""
        keys = [(*self._hmm_of(s.window(*self._sides)), s.first, s.end) for s in segments]
        scores = {key: self._forward(features, *key) for key in set(keys)}
        return np.array([scores[key] for key in keys])

    def _find_hmm(self, window: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
        """The entry of the topology, and the transition-id of each label of its graph."""
        phone, transitions, ids = window[self._tree.central_position], self.transitions, [0]
        for number, state in enumerate(transitions.topology.states(phone)[:-1]):
            forward = loop = self._tree.pdf(window, state.forward_class)
            if state.self_loop_class != state.forward_class:
                loop = self._tree.pdf(window, state.self_loop_class)
            if (row := self._row_of.get((phone, number, forward, loop))) is None:
                raise KjuicerError(f"{self._name} does not belong to the tree beside it")
            ids += range(transitions.first_id[row], transitions.first_id[row + 1])
        return transitions.topology.entry_of_phone[phone], tuple(ids)

    def _forward(
        self, features: NDArray, entry: int, labels: tuple[int, ...], first: int, end: int
    ) -> float:
        ids, transitions = np.array(labels), self.transitions
        hmm = (self._graphs[entry], transitions.pdf[ids], -transitions.log_probs[ids])
        frames = features[first:end]
        return -_core.align_features(self._table, self.gmms.offsets, frames, *hmm, _SUM_ALL_PATHS)[
            0
        ]


def _hmm_graph(states: tuple[HmmState, ...]) -> Fst:
    """Its labels number the transitions from 1, in the order of their transition-ids."""
    moves = [(number, to) for number, state in enumerate(states) for to, _ in state.transitions]
    arcs = [(number, to, label, 0, 0.0) for label, (number, to) in enumerate(moves, 1)]
    return Fst.from_arcs(arcs, {len(states) - 1: 0.0})


class FactoredModel:
    """The directory that train-factored writes. Threads may share one."""

    def __init__(self, directory: Path) -> None:
        self.factors = read_design(directory)
        self.attributes = attributes_of(self.factors)
        self._directory = directory
        self._trees = {f.context: Tree.load(directory / f.context / "tree") for f in self.factors}
        self._load = lru_cache(None)(self._read)

    def _read(self, context: str, file: Path) -> PhoneHmms:
        return PhoneHmms(self._trees[context], self._directory / file)

    def hmms(self, factor: Factor, values: Values) -> PhoneHmms:
        """The system of the speaker's group, or if that has none, the one of all speakers."""
        return self._load(factor.context, factor.model_file(factor.group_of(values)))

    def covers(self, values: Values) -> bool:
        """Whether each factor with attributes has a system for this speaker."""
        return all(f.group_of(values) is not None for f in self.factors if f.attributes)

    def completions(self, known: Values) -> list[Values]:
        """The ways to fill in the unknown attributes that have systems."""
        seen: dict[str, set[str]] = {name: set() for name in self.attributes}
        for factor in self.factors:
            for group in factor.groups:
                for name, value in zip(factor.attributes, group, strict=True):
                    seen[name].add(value)
        choices = ([known[name]] if name in known else sorted(seen[name]) for name in seen)
        filled = (dict(zip(seen, choice, strict=True)) for choice in itertools.product(*choices))
        return [values for values in filled if self.covers(values)]

    def log_likelihoods(
        self, features: NDArray, segments: Sequence[Segment], values: Values
    ) -> NDArray:
        """Of each segment; -inf if any factor has no path through it."""
        parts = np.stack(
            [self.hmms(f, values).log_likelihoods(features, segments) for f in self.factors]
        )
        fits = np.isfinite(parts).all(axis=0)
        powers = np.array([factor.power for factor in self.factors])
        return np.where(fits, powers @ np.where(fits, parts, 0.0), -np.inf)
