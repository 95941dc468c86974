"""The extractor itself, trained by EM (Dehak et al., "Front-end factor analysis for speaker
verification").

In Kaldi's form of the model, Gaussian g of an utterance has the mean ``M[g] @ w``, and a full
covariance. The i-vector w has unit covariance, and a mean that is 0 but for its first element, the
*offset*; so the first column of M stands in for the Gaussian's own mean.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer.acoustic.gmm import coefficient_table, powers_of
from kjuicer.acoustic.ivector.options import IvectorOptions
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.io.matrix import write_array
from kjuicer.io.tokens import writing
from kjuicer.train.posteriors import as_tensor, by_pdf

_FIRST_OFFSET = 100.0
_BLOCK_FRAMES = 1 << 16
_BLOCK_UTTERANCES = 256
_VARIANCE_FLOOR = 0.1  # Of the average covariance.
_RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class UtteranceStats:
    """The frames of each utterance, shared among the Gaussians of a UBM."""

    counts: Tensor  # [utterances, Gaussians]
    sums: Tensor  # [utterances, Gaussians, dim]
    scatters: Tensor  # [Gaussians, dim, dim], of all utterances.

    @classmethod
    def collect(
        cls, ubm: DiagGmms, utterances: Iterable[tuple[NDArray, NDArray]], options: IvectorOptions
    ) -> "UtteranceStats":
        """An utterance is two versions of its features: those to score, and those to sum."""
        table = coefficient_table(ubm)[:-1]
        counts, sums, held = [], [], []
        scatters = torch.zeros(len(table), ubm.dim, ubm.dim, dtype=torch.float64)
        for scored, summed in utterances:
            shares, frames = _posteriors(table, as_tensor(scored), options), as_tensor(summed)
            counts.append(shares.sum(0))
            sums.append(shares.T @ frames)
            rows, gaussians = shares.nonzero().T
            held.append((gaussians, frames[rows] * shares[rows, gaussians].sqrt()[:, None]))
            if sum(len(gaussians) for gaussians, _ in held) > _BLOCK_FRAMES:
                _add_scatters(scatters, held)
        _add_scatters(scatters, held)
        return cls(torch.stack(counts), torch.stack(sums), scatters)


def _posteriors(table: Tensor, frames: Tensor, options: IvectorOptions) -> Tensor:
    likelihoods = powers_of(frames) @ table.T
    best, gaussians = likelihoods.topk(min(options.num_gselect, len(table)))
    shares = best.softmax(1)
    shares[:, 1:] *= shares[:, 1:] >= options.min_post
    shares *= options.posterior_scale / shares.sum(1, keepdim=True)
    return torch.zeros_like(likelihoods).scatter_(1, gaussians, shares)


def _add_scatters(scatters: Tensor, held: list[tuple[Tensor, Tensor]]) -> None:
    """Empties `held`: pairs of Gaussians and frames, times the roots of their weights."""
    if held:
        gaussians, frames = map(torch.cat, zip(*held, strict=True))
        for gaussian, places in by_pdf(gaussians.numpy()):
            own = frames[torch.from_numpy(places)].double()
            scatters[gaussian] += own.T @ own
        held.clear()


@dataclass(frozen=True, eq=False)
class Extractor:
    projections: Tensor  # M: [Gaussians, dim, i-vector]
    precisions: Tensor  # [Gaussians, dim, dim]
    offset: float

    @classmethod
    def start(cls, stats: UtteranceStats, dim: int, seed: int) -> "Extractor":
        totals = stats.counts.sum(0).double()
        means = stats.sums.sum(0).double() / totals.clamp(min=_RIDGE)[:, None]
        generator = torch.Generator().manual_seed(seed)
        projections = 0.1 * torch.randn(*means.shape, dim, generator=generator).double()
        projections[:, :, 0] = means / _FIRST_OFFSET
        explained = totals[:, None, None] * means[:, :, None] * means[:, None, :]
        return cls(projections, _precisions(stats.scatters - explained, totals), _FIRST_OFFSET)

    def improved(self, stats: UtteranceStats) -> "Extractor":
        """After a pass of EM."""
        gaussians, dim, size = self.projections.shape
        linear = self.precisions @ self.projections
        quadratic = (self.projections.mT @ linear).flatten(1)
        identity = torch.eye(size, dtype=torch.float64)
        crossed = identity.new_zeros(gaussians * dim, size)  # Of frames and i-vectors.
        squares = identity.new_zeros(gaussians, size * size)  # Of i-vectors, for each Gaussian.
        total, total_square = identity.new_zeros(size), torch.zeros_like(identity)
        blocks = stats.counts.split(_BLOCK_UTTERANCES), stats.sums.split(_BLOCK_UTTERANCES)
        for counts, sums in zip(*blocks, strict=True):
            counts, sums = counts.double(), sums.double().flatten(1)
            spreads = torch.linalg.inv((counts @ quadratic).view(-1, size, size) + identity)
            evidence = sums @ linear.flatten(0, 1) + self.offset * identity[0]
            vectors = (spreads @ evidence[..., None])[..., 0]
            moments = spreads + vectors[:, :, None] * vectors[:, None, :]
            crossed += sums.T @ vectors
            squares += counts.T @ moments.flatten(1)
            total += vectors.sum(0)
            total_square += moments.sum(0)
        crossed = crossed.view(gaussians, dim, size)
        ridged = squares.view(gaussians, size, size) + _RIDGE * identity
        projections = torch.linalg.solve(ridged, crossed.mT).mT
        residuals = stats.scatters - projections @ crossed.mT
        precisions = _precisions(residuals, stats.counts.sum(0).double())
        mean = total / len(stats.counts)
        back, offset = _standardizing(mean, total_square / len(stats.counts) - mean.outer(mean))
        return Extractor(projections @ back, precisions, offset)

    def save(self, path: Path) -> None:
        """As Kaldi's final.ie."""
        gaussians, dim, _ = self.projections.shape
        with writing(path) as writer:
            writer.token("<IvectorExtractor>", "<w>")
            write_array(writer, np.zeros((0, 0)))
            writer.token("<w_vec>")
            write_array(writer, np.full(gaussians, 1 / gaussians))
            writer.token("<M>")
            writer.integer(gaussians)
            for projection in self.projections.numpy():
                write_array(writer, projection)
            writer.token("<SigmaInv>")
            for precision in self.precisions.numpy():
                writer.token("DP")
                writer.integer(dim)
                writer.stream.write(precision[np.tri(dim, dtype=bool)].tobytes())
            writer.token("<IvectorOffset>")
            writer.real(self.offset)
            writer.token("</IvectorExtractor>")


def _precisions(scatters: Tensor, counts: Tensor) -> Tensor:
    """The inverse covariances. No direction has less than a share of its average variance."""
    scatters = (scatters + scatters.mT) / 2
    average = scatters.sum(0) / counts.sum() + 1e-4 * torch.eye(scatters.shape[1])
    whitening = torch.linalg.inv(torch.linalg.cholesky(average))
    # A Gaussian with next to no data leans on the average.
    covariances = (scatters + average) / (counts[:, None, None] + 1)
    variances, directions = torch.linalg.eigh(whitening @ covariances @ whitening.T)
    directions = whitening.T @ directions
    return directions / variances.clamp(min=_VARIANCE_FLOOR)[:, None, :] @ directions.mT


def _standardizing(mean: Tensor, covariance: Tensor) -> tuple[Tensor, float]:
    """The matrix that maps i-vectors in Kaldi's form to ones with these moments, and the offset."""
    root = torch.linalg.cholesky(covariance)
    whitened = torch.linalg.solve(root, mean)
    # An orthogonal matrix whose first column points along the mean.
    rotation, triangle = torch.linalg.qr(whitened[:, None], mode="complete")
    return root @ rotation * triangle[0, 0].sign(), float(whitened.norm())


def train_extractor(stats: UtteranceStats, dim: int, passes: int, seed: int) -> Extractor:
    extractor = Extractor.start(stats, dim, seed)
    for _ in range(passes):
        extractor = extractor.improved(stats)
    return extractor
