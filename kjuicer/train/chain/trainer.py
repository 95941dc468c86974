"""The steps of training: from examples to a changed network."""

import ctypes
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import nn

from kjuicer.acoustic.nnet3.trainable import TrainableNnet3, calibrating
from kjuicer.errors import KjuicerError
from kjuicer.log import logger
from kjuicer.train.chain.examples import Chunk, Cutter, Example
from kjuicer.train.chain.loss import ChainLoss, ChainTerms
from kjuicer.train.chain.optimizer import Optimizer
from kjuicer.train.chain.options import FitOptions
from kjuicer.train.chain.team import Team

_WARM_UP = 0.04  # The share of the steps over which the rate rises. Then it falls to 0.
_MOST_FAILURES = 10  # Steps in a row whose gradient is not finite.
_FORGETTING = 20  # Batch normalization remembers at most one part in this many of the run.
_JUDGED_CHUNKS = 400
_CALIBRATING_CHUNKS = 128
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # From glibc's malloc.h.


@dataclass
class Tally:
    """Sums over batches."""

    objective: float = 0.0
    xent: float = 0.0
    frames: int = 0

    def add(self, terms: ChainTerms) -> None:
        self.objective += terms.objective
        self.xent += terms.xent
        self.frames += terms.frames

    @property
    def average(self) -> float:
        """The objective for each frame of output."""
        return self.objective / self.frames if self.frames else math.nan


class _Branches(nn.Module):
    """DistributedDataParallel watches only `forward`."""

    def __init__(self, network: TrainableNnet3) -> None:
        super().__init__()
        self.network = network

    def forward(self, *arguments: object) -> object:
        return self.network.branches(*arguments)  # type: ignore[arg-type]


class Trainer:
    """A step depends only on its number and on the state before it, so a run can be taken up."""

    def __init__(
        self,
        network: TrainableNnet3,
        loss: ChainLoss,
        examples: Sequence[Example],
        options: FitOptions,
        team: Team,
        seed: int,
    ) -> None:
        """`options` must have its `num_epochs` and `learning_rate`."""
        assert options.num_epochs is not None and options.learning_rate is not None
        self.network, self.team = network.to(team.device), team
        self.optimizer = Optimizer(network, options.optimizer == "muon")
        self._loss, self._examples, self._options, self._seed = loss, examples, options, seed
        self._peak_rate = options.learning_rate
        self._parallel = team.parallel(_Branches(network))
        self._cutter = Cutter(
            -(-options.chunk_width // network.subsampling),
            network.subsampling,
            (options.left_tolerance, options.right_tolerance),
        )
        self._uses_bf16 = has_bf16(team.device) if options.bf16 is None else options.bf16
        self._epoch_size = sum(map(self._cutter.num_chunks, examples))
        self._epoch = lru_cache(2)(self._cut_epoch)
        self._failures = 0
        step_size = options.minibatch_size * team.size
        self.num_steps = math.ceil(options.num_epochs * self._epoch_size / step_size)
        network.set_momentum(float(np.clip(_FORGETTING / max(self.num_steps, 1), 0.03, 1)))
        _keep_freed_memory()

    def step(self, number: int, tally: Tally) -> None:
        """Steps count from 1. One whose gradient is not finite changes nothing."""
        network, progress = self.network, number / self.num_steps
        network.train()
        if points := self._options.dropout_points:
            places, proportions = np.array(points).T
            network.set_dropout(float(np.interp(progress, places, proportions)))
        statistics = [buffer.clone() for buffer in network.buffers()]
        rng = np.random.default_rng([self._seed, number, self.team.rank])
        torch.manual_seed(int(rng.integers(1 << 62)))
        terms = self._terms(self._parallel, self._chunks_of_step(number), rng)
        network.zero_grad(set_to_none=True)
        (terms.loss / (self._options.minibatch_size * self._cutter.count)).backward()
        sums = [p.grad.sum() for p in network.parameters() if p.grad is not None]
        if torch.stack(sums).isfinite().all():
            shape = min(
                progress / _WARM_UP, (1 - (number - 1) / self.num_steps) / (1 - _WARM_UP), 1
            )
            self.optimizer.step(number, self._peak_rate * shape)
            tally.add(terms)
            self._failures = 0
            return
        for buffer, before in zip(network.buffers(), statistics, strict=True):
            buffer.copy_(before)
        self._failures += 1
        logger.warning("Step %d is left out: its loss is not finite", number)
        if self._failures >= min(_MOST_FAILURES, self.num_steps):
            raise KjuicerError("the loss is no longer finite; lower --learning-rate")

    @torch.no_grad()
    def objective(self, examples: Sequence[Example]) -> float:
        """For each frame of output. It is always of the same chunks of the examples."""
        self.network.eval()
        rng, tally = np.random.default_rng(self._seed), Tally()
        chunks, size = self._cutter.chunks(examples, rng), self._options.minibatch_size
        for first in range(0, min(len(chunks), _JUDGED_CHUNKS), size):
            tally.add(self._terms(self.network.branches, chunks[first : first + size], rng))
        return tally.average

    @torch.no_grad()
    def calibrate(self, names: Collection[str]) -> None:
        """Estimate a new network's batch normalization, and these fixed affine components."""
        chunks = self._epoch(0)[:_CALIBRATING_CHUNKS]
        with calibrating(self.network.eval(), names):
            self._terms(self.network.branches, chunks, np.random.default_rng(self._seed))

    def _cut_epoch(self, epoch: int) -> list[Chunk]:
        return self._cutter.chunks(self._examples, np.random.default_rng([self._seed, epoch]))

    def _chunks_of_step(self, number: int) -> list[Chunk]:
        size = self._options.minibatch_size
        first = ((number - 1) * self.team.size + self.team.rank) * size
        places = (divmod(place, self._epoch_size) for place in range(first, first + size))
        return [self._epoch(epoch)[index] for epoch, index in places]

    def _terms(
        self, branches: Callable, chunks: Sequence[Chunk], rng: np.random.Generator
    ) -> ChainTerms:
        count, device = self._cutter.count, self.team.device
        batch = self._cutter.batch(chunks, self.network.input_times(count), rng)
        inputs = torch.from_numpy(batch.inputs).to(device)
        ivectors = None
        if batch.ivectors is not None and self.network.ivector_dim:
            ivectors = torch.from_numpy(batch.ivectors).to(device)
        with torch.autocast(device.type, torch.bfloat16, enabled=self._uses_bf16):
            scores, xent = branches(inputs, ivectors, count)
        return self._loss.terms(scores, batch.numerators, batch.lengths, xent)


def _keep_freed_memory() -> None:
    """glibc would return each step's tensors to the system, and getting them back is slow."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 1 << 25)
        mallopt(_M_TRIM_THRESHOLD, 1 << 30)


def has_bf16(device: torch.device) -> bool:
    """Whether it has instructions for bfloat16. Without them, that is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    flags = Path("/proc/cpuinfo")
    return device.type == "cpu" and flags.exists() and "_bf16" in flags.read_text()
