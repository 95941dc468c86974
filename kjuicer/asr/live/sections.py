"""Cutting a recording's scores into sections that can be searched apart, and so at once."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.search.scores import Scores, checked_scores

# In seconds.
_SHORTEST, _LONGEST = 10.0, 25.0
_PAUSE = 0.5


class Section(NamedTuple):
    first_frame: int
    scores: NDArray


def sections(
    chunks: Iterable[Scores], is_silent: NDArray[np.bool_], frame_shift: float
) -> Iterator[Section]:
    """Each ends in the middle of the clearest pause within reach: the half second in which the best
    pdf of silence is furthest above the best of speech. `is_silent` has a value for each pdf."""
    shortest, longest, width = (
        max(round(x / frame_shift), 1) for x in (_SHORTEST, _LONGEST, _PAUSE)
    )
    held: list[NDArray] = []
    first = size = 0
    for chunk in chunks:
        held.append(checked_scores(chunk, len(is_silent), first + size))
        size += len(held[-1])
        while size >= longest + width:
            scores = np.concatenate(held)
            window = scores[shortest : longest + width]
            silent = window[:, np.flatnonzero(is_silent)].max(axis=1)
            with np.errstate(invalid="ignore"):  # Both may be impossible.
                margins = np.nan_to_num(
                    silent - window.max(axis=1, where=~is_silent, initial=-np.inf),
                    posinf=1e9,
                    neginf=-1e9,
                )
            end = (
                shortest + int(np.convolve(margins, np.ones(width), "valid").argmax()) + width // 2
            )
            yield Section(first, scores[:end])
            held, first, size = [scores[end:]], first + end, size - end
    if size:
        yield Section(first, np.concatenate(held))
