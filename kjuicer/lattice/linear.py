"""Lattices of one path, from its words and alignment."""

from collections.abc import Sequence

import numpy as np

from kjuicer.lattice.arcs import ARC, FINAL, Hypothesis
from kjuicer.lattice.lattice import Lattice


def linear_lattice(path: Hypothesis, spans: Sequence[tuple[int, int]] | None = None) -> Lattice:
    """An arc for each word, and one with no word for each gap between the words' `spans`.

    Without spans, the words share the frames evenly.
    """
    num_frames, count = len(path.alignment), len(path.words)
    if spans is None:
        spans = [(n * num_frames // count, (n + 1) * num_frames // count) for n in range(count)]
    pieces, reached = [], 0
    for word, (first, end) in zip(path.words, spans, strict=True):
        if first > reached:
            pieces.append((0, reached, first))
        pieces.append((word, first, end))
        reached = end
    if reached < num_frames:
        pieces.append((0, reached, num_frames))
    rows = [(n, n + 1, word, 0.0, 0.0, first, end) for n, (word, first, end) in enumerate(pieces)]
    rows.append((len(rows), FINAL, 0, path.graph_cost, path.acoustic_cost, num_frames, num_frames))
    return Lattice(0, len(rows), np.array(rows, ARC), np.asarray(path.alignment, np.int32))
