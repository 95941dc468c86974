"""Composing and optimizing a decoding graph, as in equation 5 of Moore et al.'s Juicer paper."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.fst import operations as ops
from kjuicer.fst.editing import with_field
from kjuicer.fst.fst import Fst
from kjuicer.graph.context import compose_context
from kjuicer.graph.hmm import HmmExpander
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.log import logger

_REMEDY = (
    "Give each state of G at most one arc for a word, and L its disambiguation symbols; "
    "or raise --max-states; or build with --optimize none"
)


class Stage(NamedTuple):
    name: str
    num_states: int
    num_arcs: int
    seconds: float  # Of CPU time.


@dataclass(frozen=True)
class Engine:
    """Another library's operations. A build with them does not push, and determinizes before H."""

    compose: Callable[[Fst, Fst], Fst]
    determinize: Callable[[Fst], Fst]


class GraphBuilder:
    """Grows `fst` leftwards from a grammar or a lexicon, one transducer at a time.

    Only the latest stage is kept in memory. `stages` has the size and time of each.
    """

    def __init__(
        self,
        fst: Fst,
        name: str,
        options: GraphOptions,
        engine: Engine | None = None,
        report: Callable[..., None] = logger.info,
    ) -> None:
        self.fst, self.name, self.options = fst, name, options
        self.stages: list[Stage] = []
        self._engine, self._report = engine, report
        self._use_log = name != "L"  # With no grammar, the words' weights are no distribution.
        self._clock = time.process_time()
        self._record(name)

    def add_lexicon(self, lexicon: Fst, name: str = "L") -> None:
        """Compose with L, or with another transducer whose inputs are phones, and optimize."""
        self.compose(lexicon, name)
        if self.options.optimize != "none":
            self.determinize()
            if self._use_log and self._engine is None:
                self.apply("push", ops.push_weights)
            self.minimize()

    def add_hmms(self, tying: Tying, disambig: Sequence[int]) -> list[int]:
        """Apply C and H, and add the self-loops. Returns the inputs that stood for `disambig`."""
        return self.expand_hmms(tying.transitions, self.add_context(tying, disambig))

    def expand_hmms(self, transitions: TransitionModel, hmms: np.ndarray) -> list[int]:
        """`add_hmms` for an FST that has C already, so that its inputs are rows of `hmms`."""
        options = self.options
        expander = HmmExpander(transitions, options.transition_scale, options.self_loop_scale)
        self.compose(expander.h_fst(hmms), "H", can_fail=False)
        self.finish(expander.first_disambig)
        self.apply("self-loops", expander.add_self_loops)
        return (expander.first_disambig + np.arange(np.count_nonzero(hmms[1:, 0] <= 0))).tolist()

    def add_topology(self, h: Fst, disambig: Sequence[int]) -> None:
        """Apply an H that has its self-loops and needs no context, such as CTC's."""
        labels = self.fst.arcs["ilabel"]
        self.fst = with_field(self.fst, "ilabel", np.where(np.isin(labels, disambig), 0, labels))
        self.apply("erase", ops.merge_epsilons)
        self.compose(h, "H")

    def add_context(self, tying: Tying, disambig: Sequence[int]) -> np.ndarray:
        """Apply C. The inputs become rows of the result, which has each distinct HMM once."""
        tree = tying.tree
        self.fst, windows = compose_context(
            self.fst, tree.context_width, tree.central_position, disambig, tree.context_free
        )
        every = tying.hmms(windows)
        hmms, labels = _distinct_rows(every[1:])
        self.fst = with_field(
            self.fst, "ilabel", np.insert(labels + 1, 0, 0)[self.fst.arcs["ilabel"]]
        )
        self.name = "C" + self.name
        self._record(self.name)
        if self.options.optimize != "none":
            self.minimize()
        if self.options.optimize == "all" and self._engine is not None:  # In place of after H.
            self.determinize()
            self.minimize()
        return np.concatenate([every[:1], hmms])

    def finish(self, first_disambig: int) -> None:
        """The last optimization. Input labels from `first_disambig` up are erased."""
        if self.options.optimize == "all" and self._engine is None:  # k2's does not end here.
            self.determinize()
        self.apply("erase", lambda fst: ops.merge_epsilons(fst, first_disambig))
        if self.options.optimize == "all":
            self.minimize()

    def compose(self, left: Fst, name: str, can_fail: bool = True) -> None:
        """Unless a path `can_fail` to find a match, no time is spent looking for dead ends."""
        if self._engine is not None:
            self.fst = self._engine.compose(left, self.fst)
        else:
            self.fst = ops.sort_arcs(self.fst)
            self.fst = ops.compose_sorted(ops.sort_arcs(left, "olabel"), self.fst)
            if can_fail:
                self.fst = ops.connect(self.fst)
        if self.fst.start < 0:
            raise KjuicerError(
                f"the graph is empty: {name} produces no sequence that {self.name} accepts; "
                "were they made with the same symbol tables?"
            )
        self.name = name + self.name
        self._record(self.name)

    def determinize(self) -> None:
        if self._engine is not None:
            return self.apply("determinize", self._engine.determinize)
        limit = self.options.max_states
        try:
            self.apply("determinize", lambda fst: ops.determinize(fst, self._use_log, limit))
        except KjuicerError as error:
            raise KjuicerError(f"{self.name}: {error}. {_REMEDY}") from None

    def minimize(self) -> None:
        self.apply("minimize", ops.minimize)

    def apply(self, name: str, operation: Callable[[Fst], Fst]) -> None:
        self.fst = operation(self.fst)
        self._record(f"{self.name} {name}")

    def _record(self, name: str) -> None:
        started, self._clock = self._clock, time.process_time()
        stage = Stage(name, self.fst.num_states, self.fst.num_arcs, self._clock - started)
        self.stages.append(stage)
        self._report("%-17s %10d states %10d arcs %7.2f s", *stage)


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``np.unique(rows, axis=0, return_inverse=True)``, many times faster."""
    order = np.lexsort(rows.T[::-1])
    is_new = np.ones(len(rows), bool)
    is_new[1:] = np.any(rows[order[1:]] != rows[order[:-1]], axis=1)
    inverse = np.empty(len(rows), np.int32)
    inverse[order] = np.cumsum(is_new) - 1
    return rows[order[is_new]], inverse
