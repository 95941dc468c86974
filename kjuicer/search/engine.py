"""What a search must offer to the loop over utterances, and the native search in that form."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from kjuicer.lattice.lattice import Lattice
from kjuicer.search.decoder import Decoder
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores

R_co = TypeVar("R_co", covariant=True)

# An utterance and its scores in chunks, or what else the engine takes. If they are lazy, the thread
# that searches computes them.
Scored = tuple[str, Iterable[Any]]
# Utterances that are searched together, each with whatever the engine has made of its scores.
Batch = Sequence[tuple[str, Any]]


class Found(NamedTuple):
    lattice: Lattice
    reached_final: bool


class Engine(Protocol[R_co]):
    """One thread calls `batches`. Any thread may then take a batch, `start` it, and `finish` each
    of its utterances."""

    def batches(self, utterances: Iterable[Scored]) -> Iterator[Batch]:
        """Group the utterances, in order."""

    def start(self, batch: Batch) -> Sequence[Any]:
        """Do the work that a batch shares. Returns what `finish` takes for each utterance."""

    def finish(self, started: Any) -> R_co:
        """One utterance's result. Raises `UtteranceError` if it has none."""


class OneByOne:
    """The base of an engine whose utterances share no work, so that `finish` gets the scores."""

    def batches(self, utterances: Iterable[Scored]) -> Iterator[Batch]:
        return ([scored] for scored in utterances)

    def start(self, batch: Batch) -> Sequence[Any]:
        return [chunks for _, chunks in batch]


class NativeEngine(OneByOne):
    """Each thread keeps its decoder, with its buffers and what it has looked up in the LM."""

    def __init__(self, graph: DecodingGraph, options: SearchOptions) -> None:
        self.graph, self.options = graph, options
        self._per_thread = threading.local()

    def finish(self, started: Iterable[Scores]) -> Found:
        if not hasattr(self._per_thread, "decoder"):
            self._per_thread.decoder = Decoder(self.graph, self.options)
        decoder: Decoder = self._per_thread.decoder
        decoder.begin()
        for scores in started:
            decoder.advance(scores)
        return Found(decoder.finish(), decoder.reached_final)
