"""The k2 engine, for a batch of scores in Python."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from numpy.typing import ArrayLike

from kjuicer.errors import UtteranceError
from kjuicer.fst.fst import Fst
from kjuicer.k2.engine import K2Engine
from kjuicer.k2.library import Fsa
from kjuicer.k2.options import DEFAULT_BATCH_FRAMES, DEFAULT_PIECE_FRAMES
from kjuicer.lattice.lattice import Lattice
from kjuicer.search.batch import skipped, split_batch
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores


class K2Decoder:
    """Searches many utterances at once with k2, on its device.

    Args:
        graph: from `graph_to_k2`, or any k2 graph whose labels are columns of the scores.
        lm: a G to compose with a graph that has none.
        device: where k2 searches.
        batch_frames: the most frames in a batch, unless it is one utterance.
        piece_frames: a longer utterance is searched in pieces.
        options: a `SearchOptions`.
        **changes: fields to set in it, such as `beam`.

    Example::

        decoder = kjuicer.K2Decoder(graph, beam=13, acoustic_scale=0.1)
        lattices = decoder.decode_batch(scores, lengths)
    """

    def __init__(
        self,
        graph: Fsa,
        options: SearchOptions | None = None,
        *,
        lm: Fst | None = None,
        device: str | torch.device = "cpu",
        batch_frames: int = DEFAULT_BATCH_FRAMES,
        piece_frames: int = DEFAULT_PIECE_FRAMES,
        **changes: Any,
    ) -> None:
        self.options = replace(options or SearchOptions(), **changes)
        self._engine = K2Engine(graph, self.options, lm, device, batch_frames, piece_frames)

    def decode_batch(
        self, scores: "Scores | Sequence[Scores]", lengths: ArrayLike | None = None
    ) -> list[Lattice | None]:
        """A lattice for each utterance of [batch, frames, pdfs] scores, or of a list.

        `lengths` gives the frames of each before padding. One that fails is logged, and is None.
        """
        utterances = ((index, [rows]) for index, rows in enumerate(split_batch(scores, lengths)))
        self._engine.options = self.options
        results: list[Lattice | None] = []
        for batch in self._engine.batches(utterances):
            for (index, _), found in zip(batch, self._engine.start(batch), strict=True):
                try:
                    results.append(self._engine.finish(found).lattice)
                except UtteranceError as error:
                    results.append(skipped(index, error))
        return results
