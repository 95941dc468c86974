"""From scores to a lattice."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.lattice.arcs import Hypothesis, pack, unpack
from kjuicer.lattice.lattice import Lattice
from kjuicer.search.graph import DecodingGraph, language_of
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores, checked_scores


class Decoder:
    """Searches a graph, one utterance at a time. It releases the GIL; give each thread its own.

    Scores are [frames, pdfs] log-likelihoods, as a NumPy array or a torch tensor on any device.
    Use `decode` for a whole utterance, or `begin`, `advance` and `finish` for one in chunks.

    Args:
        graph: a `DecodingGraph`.
        options: a `SearchOptions`.
        **changes: fields to set in it, such as `beam`.

    Example::

        decoder = kjuicer.Decoder(graph, beam=13, acoustic_scale=0.1)
        words = decoder.decode(scores).best_path(0.1).words
    """

    def __init__(
        self, graph: DecodingGraph, options: SearchOptions | None = None, **changes: Any
    ) -> None:
        self.graph = graph
        self.options = replace(options or SearchOptions(), **changes)
        self._search = _new_search(graph)
        self._in_use = Lock()
        self._begun = False
        self.num_frames = 0

    def decode(self, scores: Scores) -> Lattice:
        """The lattice of the `scores` of one utterance. With none, raises `UtteranceError`."""
        self.begin()
        self.advance(scores)
        return self.finish()

    def best_path(self, scores: Scores) -> Hypothesis:
        """The best path alone for the `scores` of one utterance, which is faster than a lattice."""
        self._begin(lattice_beam=0.0)
        self.advance(scores)
        return self._best(self._result(beam=0.0))

    def begin(self) -> None:
        """Start an utterance, and forget the one before."""
        self._begin(self.options.lattice_beam)

    def advance(self, scores: Scores) -> None:
        """Search the `scores` of the next frames. How they are split does not change the result."""
        array = checked_scores(scores, self.graph.num_pdfs, self.num_frames)
        with self._searching() as search:
            search.advance(array)
        self.num_frames += len(array)

    def partial(self) -> Hypothesis:
        """The best path so far, to any state. Later frames may change it."""
        with self._traced() as path:
            graph_cost, acoustic_cost = path.costs()
            words, alignment = path.words_and_frames(0)[::2].tolist(), path.alignment(0)
        lm_scale, acoustic_scale = self.options.lm_scale, self.options.acoustic_scale
        return Hypothesis(
            words, alignment, graph_cost * lm_scale, acoustic_cost * lm_scale / acoustic_scale
        )

    @property
    def reached_final(self) -> bool:
        """Whether some path ends in a final state after the frames so far."""
        return final_relative_cost(self) < math.inf

    def finish(self) -> Lattice:
        """The lattice of the frames so far. Raises `UtteranceError` if there is none."""
        lattice, options = self._result(math.inf), self.options
        if not options.determinize_lattice:
            return lattice
        return lattice.determinize(
            options.lattice_beam,
            options.acoustic_scale,
            max_mem=options.max_mem,
            delta=options.delta,
        )

    def _begin(self, lattice_beam: float) -> None:
        options = self.options
        # Dividing all else by the LM scale is the same as multiplying the graph by it.
        names = ("beam", "model_end_beam", "beam_delta", "acoustic_scale", "word_penalty")
        costs = {name: getattr(options, name) for name in names} | {"lattice_beam": lattice_beam}
        self._begun, self.num_frames = True, 0
        with self._searching() as search:
            search.begin(
                **{name: cost / options.lm_scale for name, cost in costs.items()},
                max_active=options.max_active,
                min_active=min(options.min_active, options.max_active),
            )

    def _result(self, beam: float) -> Lattice:
        reached_final = self.reached_final
        if self.num_frames == 0:
            raise UtteranceError("the utterance is empty")
        with self._searching() as search:
            packed = search.lattice(use_finals=reached_final, beam=beam)
        lattice = self._nonempty(packed)
        if not reached_final and not self.options.allow_partial:
            raise UtteranceError(
                "no path reached a final state; widen the beam, or accept it with --allow-partial"
            )
        return lattice

    def _best(self, ties: Lattice) -> Hypothesis:
        """Choose among the best paths as a determinized lattice would."""
        scale = self.options.acoustic_scale
        packed, _ = _core.determinize(pack(ties), 1.0, scale, 0.0, 0, 0.0)
        return unpack(Lattice, packed).best_path(scale)

    def _nonempty(self, packed: tuple) -> Lattice:
        lattice = unpack(Lattice, packed, compact=False)
        if lattice.start < 0:
            raise self._no_path()
        scale = self.options.lm_scale
        return lattice if scale == 1 else lattice.scale(lm_scale=scale)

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
            yield self._search
        except UtteranceError:
            raise
        except BaseException:
            self._begun = False
            raise
        finally:
            self._in_use.release()


def state_lattice(decoder: Decoder, beam: float, use_finals: bool) -> Lattice:
    """The undeterminized lattice so far, within `beam` or the lattice beam if that is narrower.

    With `use_finals` its paths end as those of `Decoder.finish` do, and else at any state.
    """
    if use_finals:
        return decoder._result(beam)
    with decoder._searching() as search:
        return decoder._nonempty(search.lattice(use_finals=False, beam=beam))


@dataclass(frozen=True, eq=False)
class PathChange:
    """The best path so far, as the part of the previous one that stays and what follows that.

    Attributes:
        kept_frames: how many transition-ids of the previous path stay.
        kept_words: how many of its words stay.
        alignment: the transition-ids that follow.
        words: the word ids that follow.
        word_frames: the frame of each one's label, which may be anywhere in or near the word.
    """

    kept_frames: int
    kept_words: int
    alignment: NDArray[np.int32]
    words: list[int]
    word_frames: list[int]


def path_change(decoder: Decoder) -> PathChange:
    """How `Decoder.partial` has changed since the previous call, or since `Decoder.begin`.

    The cost is that of the part that has changed, however long the utterance. To follow the words::

        change = path_change(decoder)
        words[change.kept_words :] = change.words
    """
    with decoder._traced() as path:
        kept_frames, kept_words = path.take_unchanged()
        words, frames = path.words_and_frames(kept_words).reshape(-1, 2).T.tolist()
        return PathChange(kept_frames, kept_words, path.alignment(kept_frames), words, frames)


def latest_alignment(decoder: Decoder, num_frames: int) -> NDArray[np.int32]:
    """The last `num_frames` transition-ids of `Decoder.partial`, or all if it has fewer."""
    with decoder._traced() as path:
        return path.alignment(max(decoder.num_frames - num_frames, 0))


def final_relative_cost(decoder: Decoder) -> float:
    """How much more the best path so far costs if it must end in a final state, as in Kaldi's
    endpoint rules. It is infinite if no path can.
    """
    with decoder._searching() as search:
        return search.final_relative_cost() * decoder.options.lm_scale


def _new_search(graph: DecodingGraph) -> "_core.Search | _core.ComposedSearch":
    language = language_of(graph)
    if language.models is None:
        return _core.Search(language.graph)
    return _core.ComposedSearch(language.models)
