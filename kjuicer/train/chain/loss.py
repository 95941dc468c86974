"""Lattice-free MMI as a torch loss."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor, nn

from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.io.streams import Source, describe
from kjuicer.search.batch import skipped, split_batch
from kjuicer.train.chain import forward_backward
from kjuicer.train.chain.denominator import Denominator
from kjuicer.train.chain.forward_backward import SCORE_LIMIT, Sums
from kjuicer.train.chain.numerator_batch import NumeratorBatch
from kjuicer.train.chain.options import LossOptions
from kjuicer.train.chain.supervision import Numerator


class ChainTerms(NamedTuple):
    """The loss of a batch, and its parts as Kaldi logs them: sums, of which higher is better."""

    loss: Tensor
    objective: float
    xent: float
    frames: int  # Of the sequences that fit their numerators.
    misfits: list[int]


class ChainLoss(nn.Module):
    """Lattice-free MMI, the loss of Kaldi's chain models, summed over a batch.

    Args:
        denominator: a den.fst, or its `Fst`.
        native: on the CPU, use the core's vectorized code. Plain torch runs on other devices.
        **options: `leaky_hmm_coefficient`, `xent_regularize`, `l2_regularize` and
            `out_of_range_regularize`, as ``kjuicer train chain`` has them.

    Example::

        criterion = kjuicer.ChainLoss("exp/chain/den.fst")
        numerators = kjuicer.ChainNumerators("data/lang", "exp/chain")
        criterion(scores, [numerators.of_text(text) for text in texts], lengths).backward()
    """

    def __init__(self, denominator: Fst | Source, *, native: bool = True, **options: Any) -> None:
        super().__init__()
        self._options, self._native = LossOptions(**options), native
        if isinstance(denominator, Fst):
            self._graph = Denominator(denominator)
        else:
            fst = read_fst(denominator)
            with located(describe(denominator)):
                self._graph = Denominator(fst)

    def forward(
        self,
        scores: Tensor,
        numerators: Sequence[Numerator | Fst],
        lengths: ArrayLike | None = None,
        xent_scores: Tensor | None = None,
    ) -> Tensor:
        """The loss of [batch, frames, pdfs] scores, of which `lengths` are real.

        An utterance that does not fit its numerator is logged and adds nothing.

        Args:
            numerators: one for each utterance, from `ChainNumerators`. An `Fst` whose labels are
                pdfs plus 1, as in Kaldi's examples, is taken with its own weights.
            xent_scores: log-posteriors from a second output, for the cross-entropy branch.
        """
        terms = self.terms(scores, numerators, lengths, xent_scores)
        for index in terms.misfits:
            reason = "it is too short for its numerator, or the denominator lacks its phones"
            skipped(index, UtteranceError(reason))
        return terms.loss

    def terms(
        self,
        scores: Tensor,
        numerators: Sequence[Numerator | Fst],
        lengths: ArrayLike | None = None,
        xent_scores: Tensor | None = None,
    ) -> ChainTerms:
        """The `loss`, with its `objective`, `xent`, `frames` and `misfits`. Nothing is logged.

        Args:
            scores, numerators, lengths, xent_scores: as for `forward`.
        """
        options, counts = self._options, self._checked_lengths(scores, numerators, lengths)
        scores = _without_padding(scores.float(), counts)
        wanted, rivals = self._sums(scores.detach(), numerators, counts)
        fits = ((wanted.log_totals != -np.inf) | rivals.log_totals.isnan()).cpu().numpy()
        objective = (wanted.log_totals - rivals.log_totals)[torch.from_numpy(fits)].sum().float()
        counts = counts * fits
        scores = _without_padding(scores, counts)
        gradient = _without_padding(rivals.posteriors.sub_(wanted.posteriors), counts)
        loss = _WithGradient.apply(scores, -objective, gradient)
        if options.l2_regularize:
            loss = loss + options.l2_regularize / 2 * scores.square().sum()
        if scores.numel() and max(map(abs, scores.detach().aminmax())) > SCORE_LIMIT:
            excess = scores - scores.clamp(-SCORE_LIMIT, SCORE_LIMIT)
            loss = loss + options.out_of_range_regularize / 2 * excess.square().sum()
        xent = torch.zeros(())
        if xent_scores is not None:
            if xent_scores.shape != scores.shape:
                raise KjuicerError(f"xent_scores must have the shape {list(scores.shape)} too")
            xent = (_without_padding(xent_scores.float(), counts) * wanted.posteriors).sum()
            loss = loss - options.xent_regularize * xent
        misfits = np.flatnonzero(~fits).tolist()
        return ChainTerms(loss, objective.item(), xent.item(), int(counts.sum()), misfits)

    def _checked_lengths(
        self, scores: Tensor, numerators: Sequence[object], lengths: ArrayLike | None
    ) -> NDArray[np.int32]:
        counts = [len(rows) for rows in split_batch(scores.detach(), lengths)]
        if len(numerators) != len(counts):
            raise KjuicerError(f"{len(numerators)} numerators for a batch of {len(counts)}")
        if scores.shape[-1] < self._graph.num_pdfs:
            raise KjuicerError(
                f"the scores have {scores.shape[-1]} pdfs, but the denominator graph has "
                f"{self._graph.num_pdfs}"
            )
        return np.array(counts, np.int32)

    def _sums(
        self, scores: Tensor, numerators: Sequence[Numerator | Fst], lengths: NDArray
    ) -> tuple[Sums, Sums]:
        batch = NumeratorBatch.of(numerators, self._graph.normalizer)
        if batch.arcs["pdf"].max(initial=0) >= scores.shape[-1]:
            raise KjuicerError(f"a numerator has a pdf beyond the {scores.shape[-1]} of the scores")
        leak = self._options.leaky_hmm_coefficient
        if self._native and scores.device.type == "cpu":
            wanted = forward_backward.native_numerator(batch, scores, lengths)
            return wanted, forward_backward.native_denominator(self._graph, leak, scores, lengths)
        wanted = forward_backward.torch_numerator(batch, scores, lengths)
        return wanted, forward_backward.torch_denominator(self._graph, leak, scores, lengths)


def _without_padding(values: Tensor, lengths: NDArray) -> Tensor:
    """With zeros beyond each sequence's length."""
    if (lengths == values.shape[1]).all():
        return values
    is_padding = np.arange(values.shape[1]) >= lengths[:, None]
    return values.masked_fill(torch.from_numpy(is_padding[..., None]).to(values.device), 0)


class _WithGradient(torch.autograd.Function):
    """A value of the scores, whose gradient is known already."""

    @staticmethod
    def forward(context: Any, _scores: Tensor, value: Tensor, gradient: Tensor) -> Tensor:
        context.save_for_backward(gradient)
        return value.clone()

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, None, None]:
        return outer * context.saved_tensors[0], None, None
