"""What every search offers, whether it goes through a graph or through a CTC model's tokens.

A search is for one thread, and takes one utterance after another::

    search.begin()
    for scores in chunks:           # How the frames are split changes nothing.
        search.advance(scores)
        search.partial()            # Any of the questions may be asked at any time.
    lattice = search.finish().lattice

A method that needs a path raises `UtteranceError` if none has survived.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kjuicer.lattice.lattice import Lattice
from kjuicer.search.scores import Scores


class Found(NamedTuple):
    lattice: Lattice
    reached_final: bool
    confidence: float | None = None  # Under a grammar: that the speech is one of its sentences.


class Search(Protocol):
    @property
    def num_frames(self) -> int:
        """Those since `begin`."""

    def begin(self) -> None:
        """Start an utterance, and forget the one before."""

    def advance(self, scores: Scores) -> None:
        """Search the next [frames, columns] scores."""

    def partial(self) -> Lattice:
        """The best path so far, to any state."""

    def partial_words(self) -> list[str]:
        """The words of `partial`, which may be quicker to get."""

    def latest_alignment(self, num_frames: int) -> NDArray[np.int32]:
        """The last transition-ids of `partial`, or all if it has fewer."""

    def trailing_silence(self) -> int:
        """The frames since the last speech on the best path so far."""

    def ending_cost(self) -> float | None:
        """How much more the best path costs if the sentence must end here, as in Kaldi's endpoint
        rules. It is None where not even the longest utterance should be cut."""

    def finish(self) -> Found:
        """All the likely paths, if the utterance ends here."""
