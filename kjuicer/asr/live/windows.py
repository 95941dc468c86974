"""Scoring audio of any length with a network that takes a whole waveform."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kjuicer.asr.live.scores import ScoreStream
from kjuicer.errors import KjuicerError
from kjuicer.features.resample import Resampler
from kjuicer.search.ctc.tokens import Tokens

_FIRST_SECONDS = 6.0
_PROBE_SECONDS = 0.64  # A whole number of frames at any usual frame rate.
_FEWEST_FRAMES = 4  # Shorter audio is padded, since a network's first layers refuse it.


class WaveNetwork(Protocol):
    @property
    def tokens(self) -> Tokens: ...

    @property
    def rate(self) -> int:
        """That of the audio that it takes."""

    @property
    def hop(self) -> int:
        """Samples between frames of scores."""

    @property
    def module(self) -> object:
        """Asking for it loads the weights."""

    def __call__(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """[frames, tokens] scores of samples between -1 and 1."""


def measured_hop(network: Callable[[NDArray[np.float32]], NDArray], rate: int) -> int:
    """The samples between a network's frames."""
    size = round(_PROBE_SECONDS * rate)
    noise = np.random.default_rng(0).normal(0, 0.1, 2 * size).astype(np.float32)
    gained = len(network(noise)) - len(network(noise[:size]))
    if gained <= 0:
        raise KjuicerError("longer audio gives no more frames; use a CTC model")
    return round(size / gained)


class Window(NamedTuple):
    """In seconds: the stretch whose scores are kept, and the context before and after it."""

    left: float
    kept: float
    right: float


class WindowedScores(ScoreStream):
    """Windows overlap by their context, and start on whole frames, so that times do not drift."""

    def __init__(
        self, network: WaveNetwork, rate: int, window: Window, starts_short: bool = False
    ) -> None:
        """With `starts_short`, the first windows double up to their size, so words come early."""
        self._network, self._rate, self._hop = network, rate, network.hop
        frames = (max(1, round(seconds * network.rate / self._hop)) for seconds in window)
        self._left, self._most_kept, self._right = frames
        first = round(_FIRST_SECONDS * network.rate / self._hop)
        self._first_kept = min(first, self._most_kept) if starts_short else self._most_kept
        self._begin()

    def _begin(self) -> None:
        own = self._network.rate
        self._resampler = None if self._rate == own else Resampler(self._rate, own)
        self._held = np.zeros(0, np.float32)
        self._kept = self._first_kept
        self._scored = 0  # Frames of the held samples that are only context.

    def accept(self, samples: NDArray[np.float32]) -> Iterator[NDArray]:
        return self._advance(self._resampler.accept(samples) if self._resampler else samples)

    def finish(self) -> Iterator[NDArray]:
        if self._resampler:
            yield from self._advance(self._resampler.finish())
        held, scored = self._held, self._scored
        self._begin()
        if (num_frames := len(held) // self._hop) > scored:
            padding = max(0, _FEWEST_FRAMES * self._hop - len(held))
            # A network may give a frame for the last part of a hop, but padding earns none.
            yield self._network(np.pad(held, (0, padding)))[
                scored : num_frames if padding else None
            ]

    def _advance(self, samples: NDArray[np.float32]) -> Iterator[NDArray]:
        self._held = np.concatenate([self._held, samples])
        while len(self._held) >= (size := (self._scored + self._kept + self._right) * self._hop):
            end = self._scored + self._kept
            scores = self._network(self._held[:size])[self._scored : end]
            self._scored = min(end, self._left)
            self._held = self._held[(end - self._scored) * self._hop :]
            self._kept = min(2 * self._kept, self._most_kept)
            yield scores
