"""A user's network behind the interface of a model directory's acoustic model."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from kjuicer.acoustic.hybrid import Hybrid
from kjuicer.acoustic.hybrid_files import last_line, load_network
from kjuicer.acoustic.hybrid_options import NetworkOptions
from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.model import AcousticModel, check_features, checked_device
from kjuicer.acoustic.model_dir import nnet3_pipeline
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.hmm.transitions import TransitionModel


@dataclass(frozen=True)
class NetworkModel(AcousticModel):
    """Of its final.mdl, only the transition model is used."""

    module: Hybrid

    @classmethod
    def load(
        cls, model: Path, options: NetworkOptions, device: str, subsampling: int
    ) -> "NetworkModel":
        network = load_network(Path(options.network or ""), checked_device(device))
        scale = options.prior_scale
        hybrid = Hybrid(network, options.priors, prior_scale=scale, subsampling=subsampling)
        return cls.of(model, hybrid, device, subsampling)

    @classmethod
    def of(cls, model: Path, network: nn.Module, device: str, subsampling: int) -> "NetworkModel":
        """A `Hybrid` keeps its own subsampling."""
        if not isinstance(network, Hybrid):
            network = Hybrid(network, subsampling=subsampling)
        return cls(TransitionModel.load(model), network.to(checked_device(device)), device)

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
            with torch.no_grad():
                scores, lengths = self.module.score_batch(
                    torch.tensor(features[None], device=self.device)
                )
        except (RuntimeError, AssertionError, ValueError, TypeError, torch.jit.Error) as error:
            raise UtteranceError(
                f"the network fails on {features.shape[0]} frames of {features.shape[1]} values "
                f"({last_line(error)}); check the features, and that it takes any length"
            ) from None
        yield scores[0, : lengths[0]]
