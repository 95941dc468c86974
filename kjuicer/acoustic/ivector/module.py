"""Online i-vector extraction as a torch module."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from kjuicer.acoustic.ivector.files import SOLVER_STEPS, IvectorModel
from kjuicer.acoustic.ivector.options import IvectorConfig, IvectorOptions
from kjuicer.errors import KjuicerError

_TINY = 1e-30
_HIGHEST_THRESHOLD = 0.99


class IvectorExtractor(nn.Module):
    """Kaldi's online i-vectors, in batches, on any device, and differentiable in the features.

    Each utterance is taken as a new speaker's. The commands and `Recognizer` use a faster form
    on the CPU, which also carries a speaker over from one utterance to the next.

    Args:
        folder: the extractor's folder, with final.ie, final.dubm and their other files.
        **options: as ``kjuicer extract-ivectors`` has them, such as `max_count`.

    Attributes:
        dim: the values in an i-vector.
        period: the frames between i-vectors.

    Example::

        extractor = kjuicer.IvectorExtractor("exp/nnet3/extractor", max_count=100)
        ivectors = extractor(features)  # [..., frames, 40] to [..., frames / 10, extractor.dim]
    """

    lda: Tensor
    ubm: Tensor
    linear: Tensor
    quadratic: Tensor
    global_stats: Tensor
    unpacking: Tensor

    def __init__(self, folder: str | Path, **options: Any) -> None:
        super().__init__()
        config = IvectorConfig.of_folder(Path(folder), IvectorOptions(**options))
        self._model = model = IvectorModel.load(config)
        self.dim, self.period = model.dim, config.ivector_period
        for name in ("lda", "ubm", "linear", "quadratic", "global_stats"):
            self.register_buffer(name, torch.tensor(getattr(model, name), dtype=torch.float32))
        places, lower = np.empty((self.dim, self.dim), np.int64), np.tri(self.dim, dtype=bool)
        places[lower] = places.T[lower] = np.arange(lower.sum())
        self.register_buffer("unpacking", torch.from_numpy(places), persistent=False)

    def forward(self, features: Tensor, weights: Tensor | None = None) -> Tensor:
        """The i-vector at frame 0 and at every `period` frames after it.

        Args:
            features: [..., frames, dim], without CMVN.
            weights: [..., frames], what each frame counts for. Give padding and silence 0.
        """
        if features.dim() < 2 or features.shape[-2] == 0:
            raise KjuicerError(f"features must be [frames, dim], not {list(features.shape)}")
        model, config = self._model, self._model.config
        model.check_features(features.shape[-1])
        raw = features[..., : model.feature_dim].to(self.lda.dtype)
        weights = raw.new_ones(raw.shape[:-1]) if weights is None else weights.to(raw)
        normalized = self._projected(self._normalized(raw))
        frames = normalized if config.online_cmvn_iextractor else self._projected(raw)
        shares = self._posteriors(normalized, weights) * config.posterior_scale * weights[..., None]
        prior = raw.new_zeros(self.dim, dtype=torch.float64)
        prior[0] = model.prior_offset
        identity = torch.eye(self.dim).to(prior)
        ivector, ivectors = prior.expand(*raw.shape[:-2], -1), []
        counts, linear = shares.new_zeros(()), prior.new_zeros(())
        for time in range(0, raw.shape[-2], self.period):
            new = slice(max(time - self.period + 1, 0), time + 1)
            counts = counts + shares[..., new, :].sum(-2)
            sums = shares[..., new, :].transpose(-1, -2) @ frames[..., new, :]
            linear = linear + sums.flatten(-2) @ self.linear.flatten(0, 1)
            total = counts.sum(-1, keepdim=True)
            strength = (
                (total / config.max_count).clamp(min=1) if config.max_count else 1 + 0 * total
            )
            matrix = (counts @ self.quadratic)[..., self.unpacking] + strength[..., None] * identity
            ivector = _solved(matrix, linear + strength * prior, ivector)
            ivectors.append(ivector - prior)
        return torch.stack(ivectors, -2).to(raw.dtype)

    def _normalized(self, raw: Tensor) -> Tensor:
        """Online CMVN: over a window of the latest frames, topped up from the global statistics."""
        options, dim = self._model.cmvn, raw.shape[-1]
        if not options.norm_means:
            return raw
        sums = torch.cat([raw, torch.ones_like(raw[..., :1]), raw * raw], -1).double().cumsum(-2)
        earlier = nn.functional.pad(sums, (0, 0, options.cmn_window, 0))[..., : raw.shape[-2], :]
        sums, overall = sums - earlier, self.global_stats.flatten()[:-1]
        lacking = (options.cmn_window - sums[..., dim, None]).clamp(0, options.global_frames)
        sums = sums + lacking * overall / overall[dim]
        moments = sums / sums[..., dim, None]
        result = raw - (mean := moments[..., :dim])
        if options.norm_vars:
            result = result / (moments[..., dim + 1 :] - mean * mean).clamp(min=1e-20).sqrt()
        is_skipped = torch.zeros(dim, dtype=torch.bool, device=raw.device)
        is_skipped[[int(d) for d in options.skip_dims.split(":") if d]] = True
        return torch.where(is_skipped, raw, result.to(raw.dtype))

    def _projected(self, frames: Tensor) -> Tensor:
        splicing, length = self._model.splicing, frames.shape[-2]
        offsets = torch.arange(-splicing.left_context, splicing.right_context + 1)
        rows = (torch.arange(length)[:, None] + offsets).clamp(0, length - 1)
        spliced = frames[..., rows, :].flatten(-2)
        size = spliced.shape[-1]
        return spliced @ self.lda[:, :size].T + self.lda[:, size:].sum(1)

    def _posteriors(self, frames: Tensor, weights: Tensor) -> Tensor:
        """Of the best Gaussians, the last are dropped while their share is under the threshold."""
        config = self._model.config
        likelihoods = torch.cat([frames, frames * frames], -1) @ self.ubm[:-1] + self.ubm[-1]
        best, gaussians = likelihoods.topk(min(config.num_gselect, likelihoods.shape[-1]))
        threshold = (config.min_post / weights.abs().clamp(min=_TINY)).clamp(max=_HIGHEST_THRESHOLD)
        shares = (best - best[..., :1]).exp()
        shares = shares * (shares >= threshold[..., None] * shares.cumsum(-1))
        shares = shares / shares.sum(-1, keepdim=True)
        return torch.zeros_like(likelihoods).scatter(-1, gaussians, shares)


def _solved(matrix: Tensor, target: Tensor, guess: Tensor) -> Tensor:
    """A few steps of conjugate gradients towards ``matrix @ x == target``."""

    def times(vector: Tensor) -> Tensor:
        return (matrix @ vector[..., None])[..., 0]

    def dot(a: Tensor, b: Tensor) -> Tensor:
        return (a * b).sum(-1, keepdim=True)

    direction = residual = target - times(guess)
    for _ in range(SOLVER_STEPS):
        image, size = times(direction), dot(residual, residual)
        step = size / (dot(direction, image) + _TINY)
        guess, residual = guess + step * direction, residual - step * image
        direction = residual + dot(residual, residual) / (size + _TINY) * direction
    return guess
