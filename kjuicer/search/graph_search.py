"""The search of a graph, from scores to a lattice. The core's search.cc says how it works."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.lattice.arcs import Hypothesis, pack, unpack
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.linear import linear_lattice
from kjuicer.search.composition import Composition
from kjuicer.search.options import SearchOptions
from kjuicer.search.protocol import Found
from kjuicer.search.scores import Scores, checked_scores

_FIRST_LOOK = 128  # Frames. A longer pause is measured by looking twice as far back, and so on.


class GraphSearch:
    """A `Search`. It releases the GIL, and keeps its buffers from one utterance to the next."""

    def __init__(
        self, graph: Composition, options: SearchOptions, is_pause: NDArray[np.bool_] | None = None
    ) -> None:
        """`is_pause` says of each transition-id whether it is silence. By default none is."""
        self.options = options
        self.num_frames = 0
        self._graph = graph
        self._is_pause = is_pause
        models = graph.models
        self._core = _core.ComposedSearch(models) if models else _core.Search(graph.graph.core)
        self._in_use = Lock()
        self._begun = False
        self._words: list[str] = []  # As of the latest `partial_words`.

    def begin(self) -> None:
        self._begin(self.options.lattice_beam)

    def advance(self, scores: Scores) -> None:
        array = checked_scores(scores, self._graph.graph.num_pdfs, self.num_frames)
        with self._searching() as search:
            search.advance(array)
        self.num_frames += len(array)

    def partial(self) -> Lattice:
        return self._spelled(linear_lattice(self.partial_path()))

    def partial_path(self) -> Hypothesis:
        with self._traced() as path:
            graph_cost, acoustic_cost = path.costs()
            words = path.words_and_frames(0)[::2].tolist()
            alignment = path.alignment(0)
        lm_scale, acoustic_scale = self.options.lm_scale, self.options.acoustic_scale
        return Hypothesis(
            words, alignment, graph_cost * lm_scale, acoustic_cost * lm_scale / acoustic_scale
        )

    def partial_words(self) -> list[str]:
        """It costs only as much as the path has changed, however long the utterance."""
        with self._traced() as path:
            _, kept = path.take_unchanged()
            new = path.words_and_frames(kept)[::2].tolist()
        self._words[kept:] = map(self._graph.spelling, new)
        return list(self._words)

    def latest_alignment(self, num_frames: int) -> NDArray[np.int32]:
        with self._traced() as path:
            return path.alignment(max(self.num_frames - num_frames, 0))

    def trailing_silence(self) -> int:
        reach = _FIRST_LOOK
        while True:
            ids = self.latest_alignment(reach)
            if self._is_pause is None:
                return 0
            speech = np.flatnonzero(~self._is_pause[ids])
            if len(speech):
                return len(ids) - 1 - int(speech[-1])
            if reach >= self.num_frames:
                return len(ids)
            reach *= 2

    def ending_cost(self) -> float:
        """It is infinite if no path is in a final state. Asking goes through all the tokens."""
        with self._searching() as search:
            return search.final_relative_cost() * self.options.lm_scale

    def finish(self) -> Found:
        lattice, reached_final, _ = self._ended(math.inf)
        if self.options.determinize_lattice:
            lattice = self.determinized(lattice)
        return Found(self._spelled(lattice), reached_final)

    def determinized(self, lattice: Lattice) -> Lattice:
        options = self.options
        return lattice.determinize(
            options.lattice_beam,
            options.acoustic_scale,
            max_mem=options.max_mem,
            delta=options.delta,
        )

    def best_path(self, scores: Scores) -> Hypothesis:
        """Search a whole utterance with no lattice. Of paths that tie, it is a lattice's choice."""
        self._begin(lattice_beam=0.0)
        self.advance(scores)
        ties = self._ended(beam=0.0).lattice
        scale = self.options.acoustic_scale
        packed, _ = _core.determinize(pack(ties), 1.0, scale, 0.0, 0, 0.0)
        return unpack(Lattice, packed).best_path(scale)

    def state_lattice(self, beam: float, use_finals: bool) -> Lattice:
        """The undeterminized lattice so far, within `beam` or the lattice beam if that is narrower.

        With `use_finals` its paths end as those of `finish` do, and else at any state.
        """
        return self._ended(beam).lattice if use_finals else self._lattice(beam, False)

    def _begin(self, lattice_beam: float) -> None:
        options = self.options
        # Dividing all else by the LM scale is the same as multiplying the graph by it.
        names = ("beam", "model_end_beam", "beam_delta", "acoustic_scale", "word_penalty")
        costs = {name: getattr(options, name) for name in names} | {"lattice_beam": lattice_beam}
        self._begun = True
        self.num_frames = 0
        with self._searching() as search:
            search.begin(
                **{name: cost / options.lm_scale for name, cost in costs.items()},
                max_active=options.max_active,
                min_active=min(options.min_active, options.max_active),
            )

    def _ended(self, beam: float) -> Found:
        reached_final = self.ending_cost() < math.inf
        if self.num_frames == 0:
            raise UtteranceError("the utterance is empty")
        lattice = self._lattice(beam, reached_final)
        if not reached_final and not self.options.allow_partial:
            raise UtteranceError(
                "no path reached a final state; widen the beam, or accept it with --allow-partial"
            )
        return Found(lattice, reached_final)

    def _lattice(self, beam: float, use_finals: bool) -> Lattice:
        with self._searching() as search:
            packed = search.lattice(use_finals=use_finals, beam=beam)
        lattice = unpack(Lattice, packed, compact=False)
        if lattice.start < 0:
            raise self._no_path()
        scale = self.options.lm_scale
        return lattice if scale == 1 else lattice.scale(lm_scale=scale)

    def _spelled(self, lattice: Lattice) -> Lattice:
        with suppress(KjuicerError):  # An FST that was loaded alone has no words, or not all.
            return replace(lattice, spellings=lattice.spelled_by(self._graph.spelling))
        return lattice

    def _no_path(self) -> UtteranceError:
        return UtteranceError(
            f"no path through the graph survived {self.num_frames} frames; "
            "widen the beam, or check that the graph allows this utterance"
        )

    @contextmanager
    def _traced(self) -> Iterator[_core.BestPath]:
        """The best path so far. Only the part that is new since the last time is traced."""
        with self._searching() as search:
            if (path := search.best_path()) is None:
                raise self._no_path()
            yield path

    @contextmanager
    def _searching(self) -> Iterator[Any]:
        """Guard the C++ object, which is neither thread-safe nor usable after an interruption."""
        if not self._begun:
            raise KjuicerError("no utterance is in progress; call begin() first")
        if not self._in_use.acquire(blocking=False):
            raise KjuicerError("two threads are using one Decoder; give each its own")
        try:
            yield self._core
        except UtteranceError:
            raise
        except BaseException:
            self._begun = False
            raise
        finally:
            self._in_use.release()
