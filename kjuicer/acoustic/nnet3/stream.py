"""Scoring features as they arrive."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.model import check_features
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.nnet3.plan import Kept
from kjuicer.acoustic.nnet3.runner import Request, Runner
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.arrays import Array, library

_LONGEST_BLOCK = 144  # Frames. Longer ones are no faster, and have more lengths to plan for.
_EVERYTHING = (-math.inf, math.inf)


def chunk_length(runner: Runner, options: ChunkOptions) -> int:
    """`frames_per_chunk`, rounded up as Kaldi does so that all chunks are computed alike."""
    unit = math.lcm(runner.step, runner.graph.modulus)
    return -(-min(options.frames_per_chunk, 1 << 40) // unit) * unit


def chunk_request(
    runner: Runner, options: ChunkOptions, count: int, is_first: bool, is_last: bool
) -> Request:
    """`count` frames of output that are computed on their own, with context on each side.

    The last chunk may get a few more, which are to be dropped.
    """
    if not runner.graph.is_windowed:
        return Request(0, runner.padded(count) if is_last else count, _EVERYTHING)
    (left, right), extra = runner.graph.context, options.extra_context(is_first, is_last)
    return Request(0, count, (-left - extra[0], (count - 1) * runner.step + right + extra[1]))


class Nnet3Stream:
    """One utterance on its way through a network. Give it to one thread at a time.

    Each layer keeps the rows that later frames will read, so nothing is computed twice. A frame is
    scored once all the input that it may use has come, so the scores are those of the whole
    utterance as one chunk, however it is cut. A network that runs backward in time has no such
    moment, and is computed in the chunks that `options` give.

    Args:
        num_pdfs: how many of the output's columns to return. By default, all.
    """

    def __init__(self, runner: Runner, options: ChunkOptions, num_pdfs: int | None = None) -> None:
        self._runner, self._options, self._graph = runner, options, runner.graph
        self._extra = options.extra_context(is_first=True, is_last=True)
        self._num_pdfs = num_pdfs or runner.graph.dims[runner.graph.output]
        self._features = np.zeros((0, runner.graph.dims["input"]), np.float32)
        self._dropped = 0  # Frames before `_features`.
        self._next = 0  # The time of the next output.
        self._ivector: NDArray | None = None
        self._kept: Kept = ()
        self._kept_rows: Any = None
        self._is_finished = False

    def accept(self, features: NDArray, ivector: NDArray | None = None) -> Array:
        """Take [frames, dim] features, and return the rows of scores that are now settled, if any.

        `ivector` applies to the frames that this call computes, and stays until another is given.
        """
        return self._joined(list(self.blocks(features, ivector)))

    def finish(self, ivector: NDArray | None = None) -> Array:
        """Return the remaining rows. The last frame repeats to give their context."""
        return self._joined(list(self.blocks(self._features[:0], ivector, is_last=True)))

    def blocks(
        self, features: NDArray, ivector: NDArray | None, is_last: bool = False
    ) -> Iterator[Array]:
        """As `accept`, and `finish` too if `is_last`, but a few rows at a time."""
        self._take(features, ivector)
        self._is_finished = is_last
        advance = self._advance if self._runner.can_stream else self._advance_by_chunk
        while (scores := advance()) is not None:
            self._next += len(scores) * self._runner.step
            yield scores[:, : self._num_pdfs]

    def _take(self, features: NDArray, ivector: NDArray | None) -> None:
        if self._is_finished:
            raise KjuicerError("the stream is finished; start another")
        vector = self._ivector if ivector is None else np.array(ivector, np.float32).reshape(1, -1)
        if len(features) or ivector is not None:
            shape = features.shape if len(features) else (1, self._features.shape[1])
            self._graph.check_inputs(shape, None if vector is None else vector.shape)
        if vector is not None and not np.isfinite(vector).all():
            raise UtteranceError("the i-vector has NaN or infinity")
        if len(features):
            check_features(features)
            self._features = np.concatenate([self._features, features], dtype=np.float32)
        self._ivector = vector

    def _joined(self, blocks: list[Array]) -> Array:
        if not blocks:
            return self._runner.backend.no_scores[:, : self._num_pdfs]
        return blocks[0] if len(blocks) == 1 else library(blocks[0]).vstack(blocks)

    @property
    def _last_frame(self) -> int:
        return self._dropped + len(self._features) - 1

    def _outputs_until(self, time: int) -> int:
        return (time - self._next) // self._runner.step + 1

    def _advance(self) -> Array | None:
        runner, graph, last = self._runner, self._graph, self._last_frame
        # Where the window would end if no more came.
        end = last - last % runner.step + graph.context[1] + self._extra[1]
        settled = last if self._is_finished else min(last, end) - graph.reach[1]
        if (ready := self._outputs_until(settled)) <= 0:
            return None
        count = min(ready, -(-min(_LONGEST_BLOCK, runner.frames_at_once) // runner.step))
        origin = self._next - self._next % graph.modulus
        is_final = self._is_finished and count == ready
        window = _EVERYTHING
        if graph.is_windowed:
            start = -graph.context[0] - self._extra[0]
            # Once the start is out of reach, requests must not differ by how far away it is.
            is_near = origin <= 2 * runner.horizon
            window = (
                start - origin if is_near else start - 2 * runner.horizon,
                end - origin if self._is_finished else math.inf,
            )
        length = runner.padded(count) if is_final else count
        plan = runner.plan(Request(self._next - origin, length, window, self._kept, not is_final))
        scores, self._kept_rows = runner.backend.run(
            plan.form, self._features, [origin - self._dropped], self._ivector, self._kept_rows
        )
        self._kept = plan.kept
        self._drop_before(origin + plan.first_later_input)
        return scores[:count]

    def _advance_by_chunk(self) -> Array | None:
        runner, options, last = self._runner, self._options, self._last_frame
        whole = chunk_length(runner, options) // runner.step
        ready = self._outputs_until(last)
        count, is_last = min(ready, whole), ready <= whole
        request = chunk_request(runner, options, count, self._next == 0, is_last)
        is_settled = not is_last and self._next + request.window[1] <= last
        if ready <= 0 or not (is_settled or self._is_finished):
            return None
        origins = [self._next - self._dropped]
        plan = runner.plan(request)
        scores, _ = runner.backend.run(plan.form, self._features, origins, self._ivector)
        self._drop_before(self._next - self._graph.context[0] - options.extra_left_context)
        return scores[:count]

    def _drop_before(self, time: int) -> None:
        if (count := min(time, self._last_frame) - self._dropped) > 0:
            self._features, self._dropped = self._features[count:], self._dropped + count
