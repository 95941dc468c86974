"""Information that is left once the Gaussian of a frame is known, checked on held-out frames.

Much of what a neighbour says about a frame is just which Gaussian of the state it falls in, and the
mixture has that already. Here each variable is measured from its mean in the frame's Gaussian, so
only what a dependency could add remains.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.acoustic.gmm import coefficient_table, powers_of
from kjuicer.data.corpus import Corpus
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.methods.bmm.information import (
    LEAST_SPREAD,
    MOST_EXPLAINED,
    Frames,
    Information,
    own_elements,
)
from kjuicer.methods.bmm.options import CandidateOptions
from kjuicer.train.posteriors import by_pdf

_HELD_OUT = 4  # One in so many.


def held_out(corpus: Corpus) -> set[str]:
    """The utterances of every fourth speaker, or with few speakers, every fourth utterance."""
    groups: list[Iterable[str]] = [*corpus.by_speaker(corpus.utterances).values()]
    if len(groups) < _HELD_OUT:
        groups = [[name] for name in corpus.utterances]
    return {name for group in groups[_HELD_OUT - 1 :: _HELD_OUT] for name in group}


def gaussian_sums(
    frames: Frames, pdfs: NDArray, gmms: DiagGmms, options: CandidateOptions
) -> NDArray:
    """[gaussians, variables + 1]: the posterior sums of each variable, and of 1. They add up."""
    size = (options.past + 1 + options.future) * frames.values.shape[1]
    table, sums = coefficient_table(gmms), np.zeros((len(gmms.weights), size + 1))
    for pdf, places in by_pdf(pdfs):
        rows = slice(*gmms.offsets[pdf : pdf + 2])
        powers = powers_of(torch.from_numpy(frames.values[places, : gmms.dim]))
        shares = (powers @ table[rows].T).double().softmax(dim=1).numpy().T
        sums[rows] += np.column_stack(
            [shares @ frames.windows(places, options), shares.sum(axis=1)]
        )
    return sums


def residual_sums(
    sums: NDArray, of_gaussians: NDArray, gmms: DiagGmms, options: CandidateOptions
) -> NDArray:
    """The first of `pair_sums` as it would be for the residuals, from `gaussian_sums`."""
    dim, result = gmms.dim, sums.copy()
    elements = own_elements(sums, options)
    for pdf, own in enumerate(np.split(of_gaussians, gmms.offsets[1:-1])):
        totals, means = own[:, :-1], own[:, :-1] / np.maximum(own[:, -1:], 1e-20)
        result[pdf, :dim] -= totals[:, elements].T @ means
        result[pdf, dim] -= (totals * means).sum(axis=0)
    result[:, dim] *= result[:, dim] > LEAST_SPREAD * sums[:, dim]
    result[:, dim + 1] = 0
    return result


def checked(
    information: Information, chosen_on: NDArray, held: NDArray, options: CandidateOptions
) -> Information:
    """No pair counts for more than its regression gains on the held-out frames.

    `chosen_on` and `held` are `residual_sums`, and `information` is that of the first.
    """
    dim, own = information.own.shape[1], information.own.copy()
    elements = own_elements(held, options)
    for pdf, (first, second) in enumerate(zip(chosen_on, held, strict=True)):
        slopes = first[:dim] / np.where(first[dim] > 0, first[dim], np.inf)
        before = second[dim, elements, None]
        saved = slopes * (2 * second[:dim] - slopes * second[dim])
        explained = np.clip(saved / np.where(before > 0, before, np.inf), 0, MOST_EXPLAINED)
        own[pdf] = np.minimum(own[pdf], -0.5 * np.log1p(-explained))
    return replace(information, own=own, counts=information.counts + held[:, -1, 0])
