"""What the loop over utterances takes: a `Search` for each thread, or k2 with whole batches."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

from kjuicer.search.protocol import Found, Search
from kjuicer.search.scores import Scores

R_co = TypeVar("R_co", covariant=True)

# An utterance and its scores in chunks, or what else the engine takes. If they are lazy, the thread
# that searches computes them.
Scored = tuple[str, Iterable[Any]]
# Utterances that are searched together, each with whatever the engine has made of its scores.
Batch = Sequence[tuple[str, Any]]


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


class SearchEngine(OneByOne):
    """Each thread keeps its search, with its buffers and what it has looked up in the LM."""

    def __init__(self, new_search: Callable[[], Search]) -> None:
        self._new_search = new_search
        self._per_thread = threading.local()

    @property
    def search(self) -> Search:
        """That of the calling thread."""
        if not hasattr(self._per_thread, "search"):
            self._per_thread.search = self._new_search()
        return self._per_thread.search

    def finish(self, started: Iterable[Scores]) -> Found:
        search = self.search
        search.begin()
        for scores in started:
            search.advance(scores)
        return search.finish()
