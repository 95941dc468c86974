"""Scoring an utterance in chunks, with the i-vector that Kaldi gives each chunk."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.nnet3.network import Nnet3

_FRAMES_AT_ONCE = 1536


def score_chunks(
    network: Nnet3, features: NDArray, ivectors: Ivectors | None, device: str
) -> Iterator[Tensor]:
    """Without online i-vectors the chunks' length changes nothing, so they are long."""
    step = network.subsampling
    unit = math.lcm(step, network._graph.modulus)
    asked = ivectors.frames_per_chunk if ivectors and ivectors.period else _FRAMES_AT_ONCE
    length = -(-min(asked, len(features)) // unit) * unit
    starts = np.arange(0, len(features), length)
    last_output = (len(features) - 1) // step * step
    inputs, vectors = torch.tensor(features, device=device), None
    if ivectors is not None:
        middles = (starts + np.minimum(starts + length - step, last_output)) // 2
        vectors = torch.tensor(ivectors.at(middles), device=device)
    network._check_inputs(inputs, vectors)
    batch = max(1, _FRAMES_AT_ONCE // length)
    for first in range(0, len(starts), batch):
        chunks, left = slice(first, first + batch), len(features) - int(starts[first])
        times = np.arange(0, min(length, left), step)
        with torch.no_grad():
            vector = None if vectors is None else vectors[chunks]
            scores = network._compute(inputs, vector, times, starts[chunks])
        yield scores.flatten(0, 1)[: -(-left // step)]
