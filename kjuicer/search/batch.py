"""Decoding a padded batch, as inside a training loop."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import logger
from kjuicer.search.decoder import Decoder
from kjuicer.search.graph import DecodingGraph
from kjuicer.search.options import SearchOptions
from kjuicer.search.scores import Scores
from kjuicer.workers import Workers

T = TypeVar("T")


def decode_batch(
    graph: DecodingGraph,
    scores: "Scores | Sequence[Scores]",
    lengths: ArrayLike | None = None,
    options: SearchOptions | None = None,
    *,
    num_threads: int | None = None,
    **changes: Any,
) -> list[Lattice | None]:
    """A lattice for each utterance of a batch. One that fails is logged, and is None.

    The results hold no tensor, and no thread outlives the call, so a DataLoader may fork at any
    time, and its workers may call this too.

    Args:
        graph: a `DecodingGraph`.
        scores: [batch, frames, pdfs], or a list of matrices.
        lengths: the frames of each utterance before padding.
        options: a `SearchOptions`.
        num_threads: by default, one for each core.
        **changes: fields to set in `options`, such as `beam`.

    Example::

        lattices = kjuicer.decode_batch(graph, scores, lengths, beam=8)
    """
    options = replace(options or SearchOptions(), **changes)
    return map_batch(
        lambda rows: Decoder(graph, options).decode(rows), scores, lengths, num_threads
    )


def map_batch(
    work: Callable[[Scores], T],
    scores: "Scores | Sequence[Scores]",
    lengths: ArrayLike | None,
    num_threads: int | None,
) -> list[T | None]:
    """What `work` makes of each utterance's scores. The rest is as for `decode_batch`."""
    if num_threads is not None and num_threads < 1:
        raise KjuicerError(f"num_threads must be at least 1, not {num_threads}")
    if hasattr(scores, "detach"):  # One copy from the device for the whole batch.
        scores = scores.detach().float().cpu().numpy()
    utterances = split_batch(scores, lengths)

    def decode(index: int) -> T | None:
        try:
            return work(utterances[index])
        except UtteranceError as error:
            return skipped(index, error)

    with Workers(num_threads or os.cpu_count(), wait=True) as workers:
        futures = [workers.submit(decode, index) for index in range(len(utterances))]
        return [future.result() for future in futures]


def split_batch(scores: "Scores | Sequence[Scores]", lengths: ArrayLike | None) -> list[Scores]:
    """The frames of each utterance, without the padding."""
    shape = getattr(scores, "shape", None)
    if shape is not None and len(shape) != 3:
        raise KjuicerError(f"scores must have the shape [batch, frames, pdfs], not {list(shape)}")
    if lengths is None:
        return list(scores)
    counts = np.asarray(lengths.cpu() if hasattr(lengths, "cpu") else lengths)
    if counts.shape != (len(scores),) or (len(counts) and counts.dtype.kind not in "iu"):
        raise KjuicerError(f"lengths must be {len(scores)} whole numbers, one for each utterance")
    for rows, count in zip(scores, counts, strict=True):
        if not 0 <= count <= len(rows):
            raise KjuicerError(
                f"a length is {count}, but the scores have {len(rows)} frames; "
                "give the lengths after subsampling"
            )
    return [rows[:count] for rows, count in zip(scores, counts.tolist(), strict=True)]


def skipped(index: int, error: UtteranceError) -> Any:
    """Log the fault of one utterance of a batch. Returns None, which stands for its result."""
    logger.warning("utterance %d of the batch: %s; skipped", index, error)
