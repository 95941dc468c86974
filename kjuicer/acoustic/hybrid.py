"""A network that gives posteriors, as an acoustic model."""

import inspect
import math
from typing import Any, cast

import torch
from torch import Tensor, nn

from kjuicer.acoustic.hybrid_priors import Priors, check_posteriors, log_priors
from kjuicer.errors import KjuicerError

# A network that subsamples may lose this many output frames to the edges of its convolutions.
_EDGE_FRAMES = 4


class Hybrid(nn.Module):
    """Scores features as ``scale * (log posterior - prior_scale * log prior)``.

    The network takes [batch, frames, dim] features, and their lengths if its `forward` has a second
    argument that is required or is named for lengths. It returns [batch, frames, pdfs]
    log-posteriors or logits, alone or in a tuple with their lengths.

    Args:
        network: the module.
        priors: a count for each pdf, a Kaldi vector file, or an alignment directory. Leave it out
            for a CTC or LF-MMI network.
        prior_scale, scale: as in the formula.
        subsampling: there is a score for every so many frames. If the network does not subsample,
            its other frames are dropped.

    Example::

        model = kjuicer.Hybrid(network, priors="exp/tri1_ali")
        recognizer = kjuicer.Recognizer("exp/hybrid", "exp/tri1/graph", network=model)
    """

    log_priors: Tensor | None

    def __init__(
        self,
        network: nn.Module,
        priors: Priors | None = None,
        *,
        prior_scale: float = 1.0,
        scale: float = 1.0,
        subsampling: int = 1,
    ) -> None:
        super().__init__()
        if not (subsampling >= 1 and scale > 0 and math.isfinite(scale + prior_scale)):
            raise KjuicerError("subsampling must be at least 1, and scale finite and above 0")
        self.network = network
        self.prior_scale, self.scale, self.subsampling = prior_scale, scale, subsampling
        self._takes_lengths = _takes_lengths(network)
        logs = None if priors is None else torch.from_numpy(log_priors(priors))
        self.register_buffer("log_priors", logs)

    def forward(self, features: Tensor) -> Tensor:
        """Score [frames, dim] or [batch, frames, dim] features that have no padding."""
        batch = features[None] if features.dim() == 2 else features
        scores, _ = self.score_batch(batch)
        return scores[0] if features.dim() == 2 else scores

    def score_batch(self, features: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The scores of a padded batch and their lengths. Padding is 0 going in and coming out.

        Args:
            features: [batch, frames, dim].
            lengths: the frames of each utterance before padding.
        """
        if features.dim() != 3:
            raise KjuicerError(f"features must be [batch, frames, dim], not {list(features.shape)}")
        size, frames, _ = features.shape
        lengths = torch.as_tensor([frames] * size if lengths is None else lengths)
        if lengths.shape != (size,) or ((lengths < 0) | (lengths > frames)).any():
            raise KjuicerError(f"lengths must be {size} numbers of frames, up to {frames}")
        lengths = lengths.to(features.device)
        scores, lengths = self._posteriors(_masked(features, lengths), lengths)
        if scores.numel():
            width = None if self.log_priors is None else len(self.log_priors)
            check_posteriors(scores[0, :1].detach().float().cpu().numpy(), width)
        if self.log_priors is not None:
            scores = scores - self.prior_scale * self.log_priors
        return _masked(self.scale * scores, lengths), lengths

    def _posteriors(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        result = self.network(features, lengths) if self._takes_lengths else self.network(features)
        output, *rest = result if isinstance(result, tuple | list) else [result]
        if not isinstance(output, Tensor) or output.dim() != 3 or len(output) != len(features):
            found = list(output.shape) if isinstance(output, Tensor) else type(output).__name__
            raise KjuicerError(f"the network must return [batch, frames, pdfs], not {found}")
        told = rest[0] if rest and _are_lengths(rest[0], len(features)) else None
        step, frames = self.subsampling, features.shape[1]
        if output.shape[1] == frames:
            return output[:, ::step], _divided(lengths if told is None else told, step)
        lost = -(-frames // step) - output.shape[1]
        if not -1 <= lost <= _EDGE_FRAMES:
            raise KjuicerError(
                f"the network gives {output.shape[1]} frames for {frames}, but subsampling is "
                f"{step}; set it (in a model directory, the file frame_subsampling_factor)"
            )
        return output, (_divided(lengths, step) - lost).clamp(min=0) if told is None else told


def _divided(lengths: Tensor, step: int) -> Tensor:
    return torch.div(lengths + step - 1, step, rounding_mode="floor")


def _are_lengths(value: object, size: int) -> bool:
    return isinstance(value, Tensor) and value.shape == (size,) and not value.is_floating_point()


def _masked(batch: Tensor, lengths: Tensor) -> Tensor:
    frames = torch.arange(batch.shape[1], device=batch.device)
    return batch.masked_fill((frames >= lengths.to(batch.device)[:, None])[..., None], 0)


def _takes_lengths(network: nn.Module) -> bool:
    if isinstance(network, torch.jit.ScriptModule):
        arguments = cast(Any, network.forward).schema.arguments[1:]
        required = {argument.name: not argument.has_default_value() for argument in arguments}
    else:
        required = {
            name: parameter.default is parameter.empty
            for name, parameter in inspect.signature(network.forward).parameters.items()
            if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        }
    return any(needed or "len" in name for name, needed in list(required.items())[1:2])
