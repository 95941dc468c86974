"""Forward-backward over the two graphs: by the core on the CPU, and in plain torch anywhere.

Each function takes [batch, frames, pdfs] scores, and returns each sequence's total log-probability
and the posteriors of the pdfs. csrc/chain/denominator.cc explains the denominator's.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer import _core
from kjuicer.train.chain.denominator import Denominator
from kjuicer.train.chain.numerator_batch import NumeratorBatch

SCORE_LIMIT = 30.0  # The denominator takes scores beyond it for it, as Kaldi's does.


class Sums(NamedTuple):
    log_totals: Tensor
    posteriors: Tensor


def _likelihoods(scores: Tensor) -> Tensor:
    return scores.clamp(-SCORE_LIMIT, SCORE_LIMIT).exp_()


def native_denominator(graph: Denominator, leak: float, scores: Tensor, lengths: NDArray) -> Sums:
    values = _likelihoods(scores).contiguous()
    by_target, by_source = graph.by_target.view(np.int32), graph.by_source.view(np.int32)
    totals = _core.denominator_posteriors(
        by_target, by_source, graph.initial, leak, lengths, values.numpy()
    )
    return Sums(torch.from_numpy(totals), values)


def native_numerator(graph: NumeratorBatch, scores: Tensor, lengths: NDArray) -> Sums:
    posteriors = torch.zeros(scores.shape)
    arcs, values = graph.arcs.view(np.int32), scores.contiguous().numpy()
    totals = _core.numerator_posteriors(arcs, graph.finals, lengths, values, posteriors.numpy())
    return Sums(torch.from_numpy(totals), posteriors)


def _columns(arcs: NDArray[np.void], device: torch.device) -> dict[str, Tensor]:
    columns = {name: torch.tensor(arcs[name].copy()) for name in arcs.dtype.names or ()}
    return {n: (c if c.is_floating_point() else c.long()).to(device) for n, c in columns.items()}


def torch_denominator(graph: Denominator, leak: float, scores: Tensor, lengths: NDArray) -> Sums:
    arcs = _columns(graph.by_source, scores.device)
    sources, targets, pdfs = arcs["source"], arcs["target"], arcs["pdf"]
    probabilities = arcs["probability"][:, None]
    likelihoods = _likelihoods(scores).permute(1, 2, 0).contiguous()  # [frames, pdfs, batch]
    initial = scores.new_tensor(graph.initial)[:, None]
    ends = torch.tensor(lengths, device=scores.device)

    alphas, sums = [(1 + leak) * initial.expand(-1, len(scores))], []
    totals = scores.new_full((len(scores),), math.log1p(leak))
    for time, frame in enumerate(likelihoods):
        arriving = alphas[-1][sources] * probabilities * frame[pdfs]
        alpha = scores.new_zeros(alphas[0].shape).index_add_(0, targets, arriving)
        sums.append(alpha.sum(0))
        alphas.append(alpha / sums[-1] + leak * initial)
        totals += sums[-1].log() * (time < ends)

    posteriors, beta = torch.zeros_like(likelihoods), scores.new_zeros(alphas[0].shape)
    for time in reversed(range(len(likelihoods))):
        beta = beta + (ends == time + 1) / (1 + leak)
        beta = (beta + leak * (initial * beta).sum(0)) / sums[time]
        onward = beta[targets] * probabilities * likelihoods[time][pdfs]
        posteriors[time].index_add_(0, pdfs, alphas[time][sources] * onward)
        beta = torch.zeros_like(beta).index_add_(0, sources, onward)
    return Sums(totals, posteriors.permute(2, 0, 1).contiguous())


def _log_sums(values: Tensor, groups: Tensor, count: int) -> Tensor:
    peaks = values.new_full((count,), -math.inf).scatter_reduce_(0, groups, values, "amax")
    peaks = peaks.nan_to_num(neginf=0.0)
    return (
        values.new_zeros(count).index_add_(0, groups, (values - peaks[groups]).exp()).log() + peaks
    )


def torch_numerator(graph: NumeratorBatch, scores: Tensor, lengths: NDArray) -> Sums:
    arcs = _columns(graph.arcs, scores.device)
    sequences, sources, targets = arcs["sequence"], arcs["source"], arcs["target"]
    finals, size = scores.new_tensor(graph.finals), len(graph.finals)
    last = torch.tensor(lengths, device=scores.device)[sequences] - 1
    # Taking away each frame's best score keeps the sums small enough for single precision.
    peaks = scores.amax(-1, keepdim=True)
    relative = scores - peaks

    def weights(time: int) -> Tensor:
        is_open = (arcs["first"] <= time) & (time < arcs["end"]) & (time <= last)
        values = relative[sequences, time, arcs["pdf"]] - arcs["cost"]
        return values.masked_fill(~is_open, -math.inf)

    alphas = [scores.new_full((size,), -math.inf)]
    alphas[0][0] = 0
    endings = scores.new_full((len(sequences),), -math.inf)
    for time in range(scores.shape[1]):
        arriving = alphas[-1][sources] + weights(time)
        endings = (arriving - finals[targets]).where(last == time, endings)
        alphas.append(_log_sums(arriving, targets, size))
    totals = _log_sums(endings, sequences, len(scores))

    posteriors, beta = torch.zeros_like(relative), torch.full_like(finals, -math.inf)
    divisors = totals.nan_to_num(neginf=0.0)[sequences]
    for time in reversed(range(scores.shape[1])):
        onward = weights(time) + (-finals[targets]).where(last == time, beta[targets])
        shares = (alphas[time][sources] + onward - divisors).exp()
        posteriors[:, time].index_put_((sequences, arcs["pdf"]), shares, accumulate=True)
        beta = _log_sums(onward, sources, size)
    is_real = torch.arange(scores.shape[1]) < torch.tensor(lengths)[:, None]
    return Sums(totals + (peaks[..., 0] * is_real.to(scores.device)).sum(1), posteriors)
