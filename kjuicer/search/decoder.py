"""The public face of the graph search."""

import math
from dataclasses import replace
from typing import Any

from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.graph_search import GraphSearch
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores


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
        self._search = GraphSearch(
            graph.composition, replace(options or SearchOptions(), **changes)
        )

    @property
    def options(self) -> SearchOptions:
        """They may be replaced between utterances."""
        return self._search.options

    @options.setter
    def options(self, options: SearchOptions) -> None:
        self._search.options = options

    @property
    def num_frames(self) -> int:
        """Those of the present utterance so far."""
        return self._search.num_frames

    def decode(self, scores: Scores) -> Lattice:
        """The lattice of the `scores` of one utterance. With none, raises `UtteranceError`."""
        self.begin()
        self.advance(scores)
        return self.finish()

    def best_path(self, scores: Scores) -> Hypothesis:
        """The best path alone for the `scores` of one utterance, which is faster than a lattice."""
        return self._search.best_path(scores)

    def begin(self) -> None:
        """Start an utterance, and forget the one before."""
        self._search.begin()

    def advance(self, scores: Scores) -> None:
        """Search the `scores` of the next frames. How they are split does not change the result."""
        self._search.advance(scores)

    def partial(self) -> Hypothesis:
        """The best path so far, to any state. Later frames may change it."""
        return self._search.partial_path()

    @property
    def reached_final(self) -> bool:
        """Whether some path ends in a final state after the frames so far."""
        return self._search.ending_cost() < math.inf

    def finish(self) -> Lattice:
        """The lattice of the frames so far. Raises `UtteranceError` if there is none."""
        return self._search.finish().lattice
