"""Scoring a whole utterance, with the chunks and the i-vectors that Kaldi's programs use."""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.nnet3.runner import Runner
from kjuicer.acoustic.nnet3.stream import Nnet3Stream, chunk_length, chunk_request
from kjuicer.features.arrays import Array


def score_chunks(
    runner: Runner, features: NDArray, ivectors: Ivectors | None, options: ChunkOptions
) -> Iterator[Array]:
    """Chunks of one shape are computed as a batch.

    Where cutting would change nothing, the features are a stream, which computes nothing twice.
    """
    if not runner.graph.is_windowed and not (ivectors and ivectors.period):
        stream = Nnet3Stream(runner, options)
        vector = None if ivectors is None else ivectors.at(np.zeros(1, np.int64))[0]
        yield from stream.blocks(features, vector, is_last=True)
        return
    step, length = runner.step, chunk_length(runner, options)
    starts = np.arange(0, len(features), length)
    counts = np.minimum(length // step, -((starts - len(features)) // step))
    vectors = None if ivectors is None else ivectors.at(starts + (counts - 1) * step // 2)
    runner.graph.check_inputs(features.shape, None if vectors is None else vectors.shape)
    requests = (
        chunk_request(runner, options, count, index == 0, index == len(counts) - 1)
        for index, count in enumerate(counts.tolist())
    )
    features = np.ascontiguousarray(features, np.float32)
    done = 0
    for request, same in groupby(requests):
        plan, end = runner.plan(request), done + len(list(same))
        batch = math.ceil(runner.frames_at_once / plan.num_inputs)
        while done < end:
            chunks = slice(done, done := min(done + batch, end))
            chosen = None if vectors is None else vectors[chunks]
            scores, _ = runner.backend.run(plan.form, features, starts[chunks].tolist(), chosen)
            yield scores[: counts[chunks].sum()]
