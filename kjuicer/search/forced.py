"""Aligning an utterance with the graph of its transcript, by Viterbi or by forward-backward."""

import math
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import UtteranceError
from kjuicer.fst.editing import ArcList, final_weights
from kjuicer.fst.fst import Fst
from kjuicer.graph.hmm import transition_costs
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.search.forced_options import AlignOptions
from kjuicer.search.scores import Scores, checked_scores

# GMMs, which are scored only where the search goes, or any function to [frames, pdfs] scores.
Scorer = DiagGmms | Callable[[NDArray], Scores]

_MIN_ACTIVE = 20


@dataclass(frozen=True, eq=False)
class Occupancies:
    """Transition-id ``ids[i]`` has the posterior ``weights[i]`` in frame ``frames[i]``."""

    log_likelihood: float  # Of all paths, with their transitions and pronunciations.
    alignment: NDArray[np.int32]  # The best path.
    frames: NDArray[np.int32]
    ids: NDArray[np.int32]
    weights: NDArray[np.float32]


class ForcedSearch:
    """Aligns with graphs that have no transition costs. Give each thread its own.

    Its methods raise `UtteranceError` if even the wider beam finds no path.

    Attributes:
        retried: how many utterances have needed the wider beam.
    """

    def __init__(
        self,
        transitions: TransitionModel,
        scorer: Scorer,
        options: AlignOptions | None = None,
        silence: Collection[int] = (),
    ) -> None:
        """`silence` holds the phones that --boost-silence applies to."""
        self._transitions, self._scorer = transitions, scorer
        self._options = options or AlignOptions()
        scales = self._options.scales
        self._acoustic_scale = scales.acoustic_scale
        boosted = np.isin(
            transitions.pdf, transitions.pdf[np.isin(transitions.phone, list(silence))]
        )
        boosts = (boosted * math.log(self._options.boost_silence)).astype(np.float32)
        costs = transition_costs(transitions, scales.transition_scale, scales.self_loop_scale)
        self._scaled_costs = costs - scales.acoustic_scale * boosts
        self._costs = transition_costs(transitions, 1.0, 1.0) - boosts
        self.retried = 0

    def best_path(self, graph: Fst, features: NDArray) -> NDArray[np.int32]:
        """A transition-id for each frame."""
        return self._search(graph, features, summing=False).alignment

    def occupancies(self, graph: Fst, features: NDArray) -> Occupancies:
        """Forward-backward with no probability scaled, as Baum-Welch needs."""
        return self._search(graph, features, summing=True)

    def _search(self, graph: Fst, features: NDArray, summing: bool) -> Occupancies:
        search: Callable[..., tuple]
        if isinstance(self._scorer, DiagGmms):
            from kjuicer.acoustic.gmm import coefficient_table  # It imports torch.

            table = coefficient_table(self._scorer).numpy()
            search = partial(_core.align_features, table, self._scorer.offsets, features)
        else:
            features = checked_scores(self._scorer(features), self._transitions.num_pdfs)
            search = partial(_core.align_scores, features)
        scale, costs = (1.0, self._costs) if summing else (self._acoustic_scale, self._scaled_costs)
        narrow, wide, pdfs = self._options.beam, self._options.retry_beam, self._transitions.pdf
        searched = _with_dead_copy(graph) if self._options.careful else graph
        for beam in (narrow, wide) if wide > narrow else (narrow,):
            self.retried += beam > narrow
            settings = (beam * scale / self._acoustic_scale, scale, _MIN_ACTIVE, summing)
            cost, path, frames, ids, weights = search(searched.packed, pdfs, costs, settings)
            if math.isfinite(cost):
                return Occupancies(-cost, path, frames, ids, weights)
        raise failure(graph, len(features))


def _with_dead_copy(graph: Fst) -> Fst:
    """The graph, followed by a copy in which no path can end.

    Speech beyond the transcript's end fits the copy better than the last state. The beam then drops
    the paths that can end, and the utterance fails instead of getting a bad alignment.
    """
    arcs = ArcList()
    arcs.add_fst(graph)
    if graph.start >= 0:
        ends = np.flatnonzero(np.isfinite(graph.finals))
        arcs.add(ends, arcs.add_fst(graph) + graph.start, 0, 0, graph.finals[ends])
    return arcs.fst(final_weights(graph), graph.start)


def failure(graph: Fst, num_frames: int) -> UtteranceError:
    """Why no path of the graph was found."""
    path = shortest_path(graph)
    if path is None:
        return UtteranceError("the lexicon has no way to say the transcript")
    needed = np.count_nonzero(graph.arcs["ilabel"][path])
    if needed > num_frames:
        return UtteranceError(
            f"too short for its transcript, which needs {needed} frames and has {num_frames}"
        )
    return UtteranceError("no path fits; check the transcript, or widen --retry-beam")


def shortest_path(graph: Fst) -> list[int] | None:
    """The arcs of the complete path with the fewest frames."""
    offsets, arcs, sources = graph.offsets.tolist(), graph.arcs.tolist(), graph.sources
    entered_by: dict[int, int] = {}
    queue = deque([(graph.start, -1)] if graph.start >= 0 else [])
    while queue:
        state, arc = queue.popleft()
        if entered_by.setdefault(state, arc) != arc:
            continue
        if np.isfinite(graph.finals[state]):
            path = []
            while (arc := entered_by[state]) >= 0:
                path.append(arc)
                state = int(sources[arc])
            return path[::-1]
        for arc in range(offsets[state], offsets[state + 1]):
            label, _, _, target = arcs[arc]
            (queue.append if label else queue.appendleft)((target, arc))
    return None
