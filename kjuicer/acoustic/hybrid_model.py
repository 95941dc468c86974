"""A user's network behind the interface of a model directory's acoustic model."""

import copy
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from threading import Lock

import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from kjuicer.acoustic.hybrid import Hybrid
from kjuicer.acoustic.hybrid_files import last_line, load_network
from kjuicer.acoustic.hybrid_options import NetworkOptions
from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.model import AcousticModel, checked_device
from kjuicer.acoustic.model_dir import nnet3_pipeline
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.pipeline import FeaturePipeline, check_features
from kjuicer.hmm.transitions import TransitionModel

_ASSUMED_CONTEXT = 50  # Frames on each side, where a stream must be scored in pieces.

# For each module that threads are scoring with: how many they are, and the mode that it had.
_users: Counter[nn.Module] = Counter()
_modes: dict[nn.Module, bool] = {}
_lock = Lock()


@dataclass(frozen=True)
class NetworkModel(AcousticModel):
    """Of its final.mdl, only the transition model is used."""

    module: Hybrid

    @classmethod
    def load(
        cls, transitions: TransitionModel, options: NetworkOptions, device: str, subsampling: int
    ) -> "NetworkModel":
        target = checked_device(device)
        network = load_network(Path(options.network or ""), target)
        scale = options.prior_scale
        hybrid = Hybrid(network, options.priors, prior_scale=scale, subsampling=subsampling)
        return cls(transitions, hybrid.to(target), device)

    @classmethod
    def of(
        cls, transitions: TransitionModel, network: nn.Module, device: str | None, subsampling: int
    ) -> "NetworkModel":
        """The caller's network, which stays as it is. A `Hybrid` keeps its own subsampling.

        It scores where it is. On another `device`, a copy of it as it is now does.
        """
        if not isinstance(network, Hybrid):
            network = Hybrid(network, subsampling=subsampling)
        if device is not None and _device_of(network) not in (None, checked_device(device)):
            network = copy.deepcopy(network).to(device)
        return cls(transitions, network, device or "cpu")

    @property
    def context(self) -> tuple[int, int]:
        return _ASSUMED_CONTEXT, _ASSUMED_CONTEXT

    @property
    def subsampling(self) -> int:
        return self.module.subsampling

    def pipeline(self, model_dir: Path) -> FeaturePipeline:
        """Only what the directory has a file for."""
        if (model_dir / "delta_opts").exists() or (model_dir / "final.mat").exists():
            asked = FeaturePipeline.load(model_dir)
            cmvn = nnet3_pipeline(model_dir).cmvn
            return FeaturePipeline(cmvn, asked.deltas, asked.splicing, asked.lda)
        return nnet3_pipeline(model_dir)

    def scores(self, features: NDArray, ivectors: Ivectors | None = None) -> Iterator[Tensor]:
        """In one piece, since the network's context is unknown."""
        if ivectors is not None:
            raise KjuicerError("only an nnet3 model takes i-vectors")
        check_features(features)
        try:
            with torch.no_grad(), _evaluating(self.module):
                scores, lengths = self.module.score_batch(
                    torch.tensor(features[None], device=_device_of(self.module) or self.device)
                )
        except (RuntimeError, AssertionError, ValueError, TypeError, torch.jit.Error) as error:
            raise UtteranceError(
                f"the network fails on {features.shape[0]} frames of {features.shape[1]} values "
                f"({last_line(error)}); check the features, and that it takes any length"
            ) from None
        yield scores[0, : lengths[0]]


def _device_of(network: nn.Module) -> torch.device | None:
    return next((tensor.device for tensor in chain(network.parameters(), network.buffers())), None)


@contextmanager
def _evaluating(network: nn.Module) -> Iterator[None]:
    """Evaluation mode, until the last thread has left. Each part then has its own mode again."""
    parts = [part for part in network.modules() if hasattr(part, "training")]
    with _lock:
        for part in parts:
            if not _users[part]:
                _modes[part], part.training = part.training, False
            _users[part] += 1
    try:
        yield
    finally:
        with _lock:
            for part in parts:
                _users[part] -= 1
                if not _users[part]:
                    part.training = _modes.pop(part)
                    del _users[part]
