"""A network made ready for decoding: no gradients, and plans that are made once."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from threading import Lock

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer.acoustic.nnet3.descriptors import FURTHEST
from kjuicer.acoustic.nnet3.folding import fold
from kjuicer.acoustic.nnet3.network import Nnet3
from kjuicer.acoustic.nnet3.plan import Array, Kept, Plan

_STEPS_KEPT = 30_000  # In the plans that are kept for reuse. A step takes about 2 kB.
_VALUES_AT_ONCE = 1 << 25
_FRAMES_AT_ONCE = 1536


@dataclass(frozen=True)
class Request:
    """`count` frames of output from the time `first`, on the input frames in `window`.

    Times count from any multiple of the network's modulus, so that requests recur.
    """

    first: int
    count: int
    window: tuple[float, float]
    kept: Kept = ()
    continues: bool = False  # Whether to keep what the next frames of output will need.


class Runner:
    """Computes requests with a network, which must not change meanwhile. Threads may share it.

    Attributes:
        step: input frames for each output frame.
        frames_at_once: how many frames to compute together, for speed and bounded memory.
        horizon: after this many frames, every pattern in what the outputs need has come round.
        plans: those that were made lately.
        can_stream: whether an output frame is settled by a bounded number of later frames.
    """

    def __init__(self, network: Nnet3, device: str = "cpu") -> None:
        self.graph, self.step, self.device = network.graph, network.subsampling, device
        self._layers: Mapping[str, Callable[..., Array]] = network.components
        self._is_folded = torch.device(device).type == "cpu"
        if self._is_folded:
            self.graph, self._layers = fold(network.graph, network.components)
        self._log_priors = network.log_priors
        self.frames_at_once = max(1, min(_FRAMES_AT_ONCE, _VALUES_AT_ONCE // self.graph.width))
        delays = [abs(delay) for group in self.graph.groups for delay in group.delays]
        period = math.lcm(self.step, self.graph.modulus, *delays)
        self.horizon = period + sum(self.graph.reach) + sum(delays)
        is_backward = any(group.is_backward for group in self.graph.groups)
        # The end of the input could make a Failover turn to rows that a stream has not kept.
        terms = (term for node in self.graph.nodes.values() for term in node.terms())
        falls_back = any(t.function == "Failover" and any(t.parts[1].shifts()) for t in terms)
        self.can_stream = not (is_backward or falls_back or (delays and period > FURTHEST))
        self.plans: dict[Request, Plan] = {}
        self._lock = Lock()

    def plan(self, request: Request) -> Plan:
        if (plan := self.plans.get(request)) is None:
            plan = self._new_plan(request)
            with self._lock:
                if sum(map(len, self.plans.values())) > _STEPS_KEPT:
                    self.plans.clear()
                self.plans[request] = plan
        return plan

    def _new_plan(self, request: Request) -> Plan:
        end = request.first + request.count * self.step
        later = range(end, end + self.horizon, self.step) if request.continues else ()
        outputs, defined = range(request.first, end, self.step), self.graph.defined_in
        return Plan(self.graph, outputs, defined(*request.window), request.kept, later)

    def run(
        self,
        plan: Plan,
        features: NDArray,
        origins: Sequence[int],
        ivectors: NDArray | None,
        kept: Sequence[Array] = (),
    ) -> tuple[Tensor, list[Array]]:
        """The scores, one origin's after another's, and the rows to keep.

        The plan's time 0 is each of `origins` in `features`, whose first and last frames repeat.
        `ivectors` has a row for each origin.
        """
        frames = np.add.outer(origins, plan.input_times)
        inputs = self._array(features.take(frames, axis=0, mode="clip"))
        vectors = None if ivectors is None else self._array(ivectors[:, None])
        with torch.no_grad():
            output, *kept = plan.run(self._layers, inputs, vectors, kept)
        scores = torch.as_tensor(output).flatten(0, 1)
        return scores if self._log_priors is None else scores - self._log_priors, kept

    def _array(self, values: NDArray) -> Array:
        if self._is_folded:
            return values.astype(np.float32, copy=False)
        return torch.tensor(values, dtype=torch.float32, device=self.device)
