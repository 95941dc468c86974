"""Audio for the tests of features, and a way to cut it up."""

import numpy as np


def voice(seconds, rate=16000, seed=0):
    """Bursts of a buzz whose pitch glides, over faint noise. Returns the samples and the pitch."""
    times = np.arange(round(seconds * rate)) / rate
    pitch = 150 + 50 * np.sin(2 * times + seed)
    phase = 2 * np.pi * np.cumsum(pitch) / rate
    buzz = sum(np.sin(k * phase) / k for k in range(1, 8)) * (1.1 + np.sin(5 * times)) / 10
    return (buzz + np.random.default_rng(seed).normal(0, 0.003, len(times))).astype("f"), pitch


def in_pieces(stream, samples, seed):
    """All that a stream gives for pieces of random sizes, some empty and some of one sample."""
    rng, parts, first = np.random.default_rng(seed), [], 0
    while first < len(samples):
        size = rng.choice([0, 1, 7, 160, 333, 1600, 9001])
        parts.append(stream.accept(samples[first : first + size]))
        first += size
    return np.concatenate([*parts, stream.finish()])
