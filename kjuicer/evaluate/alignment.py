"""Lining up a hypothesis with its reference, word by word."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Edit(NamedTuple):
    """A word of the reference and one of the hypothesis. A gap is an empty string."""

    reference: str
    hypothesis: str

    @property
    def kind(self) -> str:
        """C, S, I or D: correct, substitution, insertion or deletion."""
        if self.reference and self.hypothesis:
            return "C" if self.reference == self.hypothesis else "S"
        return "D" if self.reference else "I"


def align(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Edit]:
    """The fewest edits, with ties broken as by Kaldi's align-text, which kaldialign does not do."""
    heard, steps = np.array([*hypothesis], dtype=object), np.arange(len(hypothesis) + 1)
    distance = np.empty((len(reference) + 1, len(steps)), np.int32)
    distance[0] = steps
    for word, above, row in zip(reference, distance, distance[1:], strict=False):
        row[:] = above + 1
        row[1:] = np.minimum(row[1:], above[:-1] + (heard != word))
        row[:] = np.minimum.accumulate(row - steps) + steps  # Runs of insertions.

    edits, i, j = [], len(reference), len(hypothesis)
    while i or j:
        here = distance[i, j]
        if i and j and here == distance[i - 1, j - 1] + (reference[i - 1] != hypothesis[j - 1]):
            i, j = i - 1, j - 1
            edits.append(Edit(reference[i], hypothesis[j]))
        elif i and here == distance[i - 1, j] + 1:
            i -= 1
            edits.append(Edit(reference[i], ""))
        else:
            j -= 1
            edits.append(Edit("", hypothesis[j]))
    return edits[::-1]
