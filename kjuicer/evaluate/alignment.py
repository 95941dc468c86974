"""Lining up a hypothesis with its reference, word by word."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kjuicer.io.spelling import normalized


class Edit(NamedTuple):
    """A word of the reference and one of the hypothesis. A gap is an empty string."""

    reference: str
    hypothesis: str

    @property
    def kind(self) -> str:
        """C, S, I or D: correct, substitution, insertion or deletion."""
        if self.reference and self.hypothesis:
            return "C" if normalized(self.reference) == normalized(self.hypothesis) else "S"
        return "D" if self.reference else "I"


def align(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Edit]:
    """The fewest edits, with ties broken as by Kaldi's align-text, which kaldialign does not do."""
    said, heard = [*map(normalized, reference)], np.array([*map(normalized, hypothesis)], object)
    steps = np.arange(len(hypothesis) + 1)
    distance = np.empty((len(reference) + 1, len(steps)), np.int32)
    distance[0] = steps
    for word, above, row in zip(said, distance, distance[1:], strict=False):
        row[:] = above + 1
        row[1:] = np.minimum(row[1:], above[:-1] + (heard != word))
        row[:] = np.minimum.accumulate(row - steps) + steps  # Runs of insertions.

    edits, i, j = [], len(reference), len(hypothesis)
    while i or j:
        here = distance[i, j]
        if i and j and here == distance[i - 1, j - 1] + (said[i - 1] != heard[j - 1]):
            i, j = i - 1, j - 1
            edits.append(Edit(reference[i], hypothesis[j]))
        elif i and here == distance[i - 1, j] + 1:
            i -= 1
            edits.append(Edit(reference[i], ""))
        else:
            j -= 1
            edits.append(Edit("", hypothesis[j]))
    return edits[::-1]
