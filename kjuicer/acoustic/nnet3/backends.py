"""The two things that can run a network's plans: the core on the CPU, and torch on a device."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.acoustic.nnet3.folding import fold
from kjuicer.acoustic.nnet3.nodes import NodeGraph
from kjuicer.acoustic.nnet3.plan import Plan
from kjuicer.acoustic.nnet3.program import compile_plan
from kjuicer.acoustic.nnet3.stored import StoredNetwork
from kjuicer.errors import KjuicerError
from kjuicer.features.arrays import Array

_NOTHING = np.zeros((0, 0), np.float32)


class Backend(Protocol):
    """`prepare` a plan of `graph` once, and `run` the result any number of times.

    Attributes:
        frames_at_once: how many frames it computes together at its best speed.
        no_scores: [0, pdfs], of the type that `run` returns.
    """

    graph: NodeGraph
    frames_at_once: int
    no_scores: Array

    def prepare(self, plan: Plan) -> Any: ...

    def run(
        self,
        prepared: Any,
        features: NDArray,
        origins: Sequence[int],
        ivectors: NDArray | None,
        kept: Any = None,
    ) -> tuple[Array, Any]:
        """The scores, one origin's after another's, and the next plan's `kept`.

        The plan's time 0 is each of `origins` in `features`, whose first and last frames repeat.
        `ivectors` has a row for each origin.
        """


def cpu_precision(name: str) -> _core.Precision:
    """For auto: whole numbers are faster than floats with AVX2 and all that came after it."""
    if name == "auto":
        name = "float32" if _core.simd() == _core.Simd.plain else "int8"
    return _core.Precision[name]


class CoreBackend:
    frames_at_once = 384  # More would not stay in the cache.

    def __init__(self, network: StoredNetwork, precision: str) -> None:
        self.graph, self._layers = fold(network.graph, network.components, cpu_precision(precision))
        self.no_scores = np.zeros((0, network.num_pdfs), np.float32)
        self._log_priors = network.log_priors

    def prepare(self, plan: Plan) -> _core.Program:
        return compile_plan(plan, self.graph, self._layers)

    def run(
        self,
        prepared: _core.Program,
        features: NDArray,
        origins: Sequence[int],
        ivectors: NDArray | None,
        kept: Any = None,
    ) -> tuple[Array, Any]:
        scores, kept = prepared.run(
            features,
            origins,
            _NOTHING if ivectors is None else ivectors,
            _NOTHING if kept is None else kept,
        )
        if self._log_priors is not None:
            scores -= self._log_priors
        return scores, kept


class TorchBackend:
    frames_at_once = 1536

    def __init__(self, network: StoredNetwork, device: str, precision: str) -> None:
        import torch

        from kjuicer.acoustic.nnet3.network import Nnet3

        if precision == "int8":
            raise KjuicerError("--precision int8 is for the CPU; use bfloat16 on this device")
        module = Nnet3(network.nnet, network.subsampling, network.graph.output, use_priors=False)
        self.graph = module.graph
        self.no_scores = torch.zeros(0, network.num_pdfs, device=device)
        self._layers = module.to(device).requires_grad_(False).eval().components
        self._is_bfloat = precision == "bfloat16"
        priors = network.log_priors
        self._log_priors = None if priors is None else self.no_scores.new_tensor(priors)

    def prepare(self, plan: Plan) -> Plan:
        return plan

    def run(
        self,
        prepared: Plan,
        features: NDArray,
        origins: Sequence[int],
        ivectors: NDArray | None,
        kept: Any = None,
    ) -> tuple[Array, Any]:
        import torch

        from kjuicer.acoustic.nnet3.tensors import run_plan

        tensor = self.no_scores.new_tensor
        frames = np.add.outer(origins, prepared.input_times)
        inputs = tensor(features.take(frames, axis=0, mode="clip"))
        vectors = None if ivectors is None else tensor(ivectors[:, None])
        device = inputs.device.type if self._is_bfloat else "cpu"
        with torch.autocast(device, torch.bfloat16, enabled=self._is_bfloat):
            output, *kept = run_plan(prepared, self._layers, inputs, vectors, kept or ())
        scores = output.flatten(0, 1).float()
        return scores if self._log_priors is None else scores - self._log_priors, kept
