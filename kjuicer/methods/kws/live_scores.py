"""From chunks of audio to scores, in fixed blocks, so that the chunks' sizes do not matter."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.hybrid_model import NetworkModel
from kjuicer.acoustic.model import AcousticModel
from kjuicer.features.extractor import FULL_SCALE, Extractor
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.features.resample import resample
from kjuicer.features.transforms import cmvn_stats

# In frames.
_BLOCK = 25
_UNKNOWN_CONTEXT = 50
_WARM_UP = 200  # Heard before the first are normalized.
_MEMORY = 3000  # The time constant of the running CMVN statistics.


class Blockwise:
    """Applies a function of a sequence to a stream, if its outputs depend on nearby inputs only.

    `unit` is some number of inputs and the outputs that they give. `margin`, the context on each
    side, and `block` count such units. With no `block`, all that is ready is done at once.
    """

    def __init__(
        self,
        function: Callable[[NDArray], NDArray],
        unit: tuple[int, int],
        margin: int,
        block: int | None = None,
    ) -> None:
        self._function, self._margin, self._block = function, margin, block
        self._inputs, self._outputs = unit
        self._held: list[NDArray] = []
        self._left = 0  # Units held as context.

    def __call__(self, chunks: Iterable[NDArray], is_last: bool) -> Iterator[NDArray]:
        for chunk in chunks:
            held = np.concatenate([*self._held, chunk])
            while (ready := len(held) // self._inputs - self._left - self._margin) >= (
                self._block or 1
            ):
                done = self._left + (self._block or ready)
                outputs = self._apply(held[: (done + self._margin) * self._inputs])
                yield outputs[: (done - self._left) * self._outputs]
                self._left = min(done, self._margin)
                held = held[(done - self._left) * self._inputs :]
            self._held = [held]
        has_rest = is_last and self._held and len(self._held[0])
        if has_rest and len(rest := self._apply(self._held[0])):
            yield rest

    def _apply(self, inputs: NDArray) -> NDArray:
        return self._function(inputs)[self._left * self._outputs :]


class LiveScores:
    """The scores of one stream. CMVN uses the audio so far, weighted towards the latest."""

    def __init__(
        self, rate: int, extractor: Extractor, pipeline: FeaturePipeline, model: AcousticModel
    ) -> None:
        self.rate, self._pipeline = rate, pipeline
        self._stats: NDArray | None = None
        self._waiting: list[NDArray] = []
        own = round(extractor.sample_frequency)
        common, hop = math.gcd(rate, own), int(own * 0.001 * extractor.frame_shift)
        reach = math.ceil(getattr(extractor, "frame_length", 50) / extractor.frame_shift)
        splicing, deltas, step = pipeline.splicing, pipeline.deltas, model.subsampling
        context = deltas.delta_order * deltas.delta_window
        if pipeline.lda is not None:
            context = max(splicing.left_context, splicing.right_context)

        def score(features: NDArray) -> NDArray:
            return np.concatenate([chunk.cpu().numpy() for chunk in model.scores(features)])

        self._stages: list[Callable[[Iterable[NDArray], bool], Iterator[NDArray]]] = [
            Blockwise(lambda x: extractor.compute(x * FULL_SCALE), (hop, 1), reach, _BLOCK),
            self._count,
            Blockwise(lambda x: pipeline(x, self._stats), (1, 1), context),
            Blockwise(score, (step, 1), -(-_context(model) // step)),
        ]
        if rate != own:  # In blocks of 0.1 s, with margins of 0.01 s.
            unit, sizes = (rate // common, own // common), (-(-common // 100), -(-common // 10))
            self._stages.insert(0, Blockwise(lambda x: resample(x, rate, own), unit, *sizes))

    def __call__(self, samples: NDArray, is_last: bool = False) -> Iterable[NDArray]:
        chunks: Iterable[NDArray] = [samples]
        for stage in self._stages:
            chunks = stage(chunks, is_last)
        return chunks

    def _count(self, blocks: Iterable[NDArray], is_last: bool) -> Iterator[NDArray]:
        for block in blocks:
            kept = 0 if self._stats is None else self._stats * math.exp(-len(block) / _MEMORY)
            self._stats = kept + cmvn_stats(block)
            self._waiting.append(block)
            if self._stats[0, -1] >= _WARM_UP or not self._pipeline.cmvn.norm_means:
                yield from self._waiting
                self._waiting = []
        if is_last:
            yield from self._waiting


def _context(model: AcousticModel) -> int:
    """The frames on each side that a frame's scores depend on."""
    return _UNKNOWN_CONTEXT if isinstance(model, NetworkModel) else max(model.context)
