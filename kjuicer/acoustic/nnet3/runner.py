"""A network made ready for decoding: no gradients, and plans that are made once."""

import math
from threading import Lock
from typing import Any, NamedTuple

from kjuicer.acoustic.nnet3.backends import Backend, CoreBackend, TorchBackend
from kjuicer.acoustic.nnet3.descriptors import FURTHEST
from kjuicer.acoustic.nnet3.plan import Kept, Plan
from kjuicer.acoustic.nnet3.stored import StoredNetwork

_STEPS_KEPT = 30_000  # In the plans that are kept for reuse. A step takes about 2 kB.
_VALUES_AT_ONCE = 1 << 25
_PADDING = 6  # Frames of output, which is also the height of the core's tiles.


class Request(NamedTuple):
    """`length` frames of output from the time `first`, on the input frames in `window`.

    Times count from any multiple of the network's modulus, so that requests recur.
    """

    first: int
    length: int
    window: tuple[float, float]
    kept: Kept = ()
    continues: bool = False  # Whether to keep what the next frames of output will need.


class Prepared(NamedTuple):
    """A plan in the `form` that the backend runs, with what a caller needs to know of it."""

    form: Any
    num_steps: int
    num_inputs: int
    kept: Kept
    first_later_input: int


class Runner:
    """Computes requests with a network. Threads may share it.

    Attributes:
        backend: what runs the plans.
        step: input frames for each output frame.
        frames_at_once: how many frames to compute together, for speed and bounded memory.
        horizon: after this many frames, every pattern in what the outputs need has come round.
        plans: those that were made lately.
        can_stream: whether an output frame is settled by a bounded number of later frames.
    """

    def __init__(
        self, network: StoredNetwork, device: str = "cpu", precision: str = "float32"
    ) -> None:
        self.backend: Backend
        if device == "cpu":
            self.backend = CoreBackend(network, precision)
        else:
            self.backend = TorchBackend(network, device, precision)
        self.graph = self.backend.graph
        self.step = network.subsampling
        most = _VALUES_AT_ONCE // self.graph.width
        self.frames_at_once = max(1, min(self.backend.frames_at_once, most))
        delays = [abs(delay) for group in self.graph.groups for delay in group.delays]
        period = math.lcm(self.step, self.graph.modulus, *delays)
        self.horizon = period + sum(self.graph.reach) + sum(delays)
        is_backward = any(group.is_backward for group in self.graph.groups)
        # The end of the input could make a Failover turn to rows that a stream has not kept.
        terms = (term for node in self.graph.nodes.values() for term in node.terms())
        falls_back = any(t.function == "Failover" and any(t.parts[1].shifts()) for t in terms)
        self.can_stream = not (is_backward or falls_back or (delays and period > FURTHEST))
        self.plans: dict[Request, Prepared] = {}
        self._lock = Lock()

    def plan(self, request: Request) -> Prepared:
        if (plan := self.plans.get(request)) is None:
            plan = self._new_plan(request)
            with self._lock:
                if sum(each.num_steps for each in self.plans.values()) > _STEPS_KEPT:
                    self.plans.clear()
                self.plans[request] = plan
        return plan

    def _new_plan(self, request: Request) -> Prepared:
        end = request.first + request.length * self.step
        later = range(end, end + self.horizon, self.step) if request.continues else ()
        outputs, defined = range(request.first, end, self.step), self.graph.defined_in
        plan = Plan(self.graph, outputs, defined(*request.window), request.kept, later)
        return Prepared(
            self.backend.prepare(plan),
            len(plan.steps),
            len(plan.input_times),
            plan.kept,
            plan.first_later_input,
        )

    def padded(self, count: int) -> int:
        """How many frames of output to compute for an utterance's last `count`.

        Planning for each length would take longer than a few frames that are then dropped. But
        they would widen the window, so a network that depends on it gets none.
        """
        return count if self.graph.is_windowed else -(-count // _PADDING) * _PADDING
