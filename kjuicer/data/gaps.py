"""Hearing a video's sound without the zeros that keep it on the video's clock.

No model was trained on such silence, and it would skew the mean that features are normalized by.
"""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from kjuicer.data.audio import Audio
from kjuicer.data.audio_programs import has_clock
from kjuicer.io.streams import Source
from kjuicer.io.words import Word

_SHORTEST_SECONDS = 0.1


def may_have_gaps(source: Audio | Source) -> bool:
    if isinstance(source, Audio) or not (os.path.isfile(source) and os.access(source, os.R_OK)):
        return False
    with open(source, "rb") as stream:
        return has_clock(stream.read(12))


class Gaps:
    """Those of one recording."""

    def __init__(self) -> None:
        self._places: list[float] = []  # In seconds of what is heard.
        self._totals = [0.0]  # The seconds left out before the first place, and up to each.

    def removed(self, blocks: Iterable[Audio]) -> Iterator[Audio]:
        heard = zeros = 0  # Samples: those given, and the zeros since.
        for block in blocks:
            shortest = round(_SHORTEST_SECONDS * block.rate)
            sounding = np.flatnonzero(block.samples)
            done = 0
            for run in np.split(sounding, np.flatnonzero(np.diff(sounding) > shortest) + 1):
                if not len(run):
                    continue
                zeros += int(run[0]) - done
                done = int(run[-1]) + 1
                if zeros >= shortest:
                    self._places.append(heard / block.rate)
                    self._totals.append(self._totals[-1] + zeros / block.rate)
                    zeros = 0
                samples = np.pad(block.samples[run[0] : done], (zeros, 0))
                heard, zeros = heard + len(samples), 0
                yield Audio(samples, block.rate)
            zeros += len(block.samples) - done

    def removed_from(self, audio: Audio) -> Audio:
        parts = [part.samples for part in self.removed([audio])]
        return Audio(np.concatenate(parts), audio.rate) if parts else audio

    def restored(self, word: Word) -> Word:
        """With its times on the recording's clock."""
        start = word.start + self._totals[bisect_right(self._places, word.start)]
        end = word.end + self._totals[bisect_left(self._places, word.end)]
        return replace(word, start=round(start, 6), end=round(max(start, end), 6))
