"""Pairwise mutual information between observations, given a state or a set of states.

A pair is taken to be jointly Gaussian, which measures just what a linear dependency can use.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kjuicer.methods.bmm.options import CandidateOptions
from kjuicer.train.posteriors import by_pdf

MOST_EXPLAINED = 1 - 1e-6
LEAST_SPREAD = 1e-5  # A variance below this share of the mean square is rounding error.


class Frames:
    """Utterances as one [frames, width] matrix. A variable never reaches into another utterance."""

    def __init__(self, values: NDArray, spans: Iterable[slice] | None = None) -> None:
        self.values = values
        self._first, self._last = np.zeros((2, len(values)), np.int64)
        for span in [slice(0, len(values))] if spans is None else spans:
            self._first[span], self._last[span] = span.start, span.stop - 1

    def _near(self, frames: NDArray, offsets: NDArray) -> NDArray:
        frames = frames[:, None]
        return np.clip(frames + offsets, self._first[frames], self._last[frames])

    def variables(self, frames: NDArray, variables: NDArray) -> NDArray:
        """[frames, variables]: the value of each (offset, column)."""
        offsets, offset_of = np.unique(variables[:, 0], return_inverse=True)
        starts = self._near(frames, offsets) * self.values.shape[1]
        return self.values.take(starts.take(offset_of, axis=1) + variables[:, 1])

    def windows(self, frames: NDArray, options: CandidateOptions) -> NDArray:
        """The values of all of `window_variables`."""
        near = self._near(frames, np.arange(-options.past, options.future + 1))
        return self.values[near].reshape(len(frames), -1)


def window_variables(options: CandidateOptions, width: int) -> NDArray:
    """[variables, 2]: each (offset, column), from the earliest frame on."""
    return np.mgrid[-options.past : options.future + 1, :width].reshape(2, -1).T


def pair_sums(
    frames: Frames, pdfs: NDArray, num_pdfs: int, dim: int, options: CandidateOptions
) -> tuple[NDArray, NDArray]:
    """The statistics of an alignment, which add up. A frame with pdf -1 is left out.

    Returns [pdfs, dim + 3, variables], the sums of each variable times each element, itself, 1 and
    the count; and [variables, variables], their scatter within states.
    """
    width = frames.values.shape[1]
    size, present = (options.past + 1 + options.future) * width, options.past * width
    sums, within = np.zeros((num_pdfs, dim + 3, size)), np.zeros((size, size))
    for pdf, places in by_pdf(pdfs):
        values, count = frames.windows(places, options), len(places)
        mean = values.mean(axis=0, dtype=np.float64)
        values -= mean.astype(values.dtype)
        scatter = values.T @ values
        within += scatter
        rows = slice(present, present + dim)
        sums[pdf, :dim] += scatter[rows] + count * np.outer(mean[rows], mean)
        sums[pdf, dim:] += [scatter.diagonal() + count * mean * mean, count * mean, [count] * size]
    return sums, within


def own_elements(sums: NDArray, options: CandidateOptions) -> NDArray:
    """Where a frame's own elements are among the variables of `pair_sums`."""
    width = sums.shape[2] // (options.past + 1 + options.future)
    return options.past * width + np.arange(sums.shape[1] - 3)


def _information(covariances: NDArray, first: NDArray, second: NDArray) -> NDArray:
    """In nats, from the variances of the rows and of the columns. A constant has none."""
    products = np.outer(first, second)
    explained = np.square(covariances) / np.where(products > 0, products, np.inf)
    return -0.5 * np.log1p(-np.minimum(explained, MOST_EXPLAINED))


@dataclass(frozen=True, eq=False)
class Information:
    """Mutual information in nats, among the elements of a frame and the variables around it."""

    variables: NDArray  # [variables, 2]
    counts: NDArray  # [pdfs]
    own: NDArray  # [pdfs, dim, variables]: I(X_i; Z_j | Q = q).
    confusable: NDArray  # The same shape: I(X_i; Z_j | Q in C_q).
    between: NDArray  # [variables, variables]: I(Z_j; Z_k | Q), with one covariance for all states.

    @classmethod
    def of(
        cls,
        sums: NDArray,
        within: NDArray,
        rivals: Sequence[Sequence[int]],
        options: CandidateOptions,
    ) -> "Information":
        """From `pair_sums`. C_q is ``rivals[q]`` without q, or q alone if no other has frames."""
        dim, width = sums.shape[1] - 3, sums.shape[2] // (options.past + 1 + options.future)
        elements, counts = own_elements(sums, options), sums[:, -1, 0]

        def given(total: NDArray) -> NDArray:
            moments = total / max(total[-1, 0], 1)
            squares, mean = moments[dim], moments[dim + 1]
            variances = squares - mean * mean
            variances[variances <= LEAST_SPREAD * squares] = 0
            covariances = moments[:dim] - np.outer(mean[elements], mean)
            return _information(covariances, variances[elements], variances)

        pooled = lru_cache(64)(lambda members: sum(sums[pdf] for pdf in members))
        own, confusable = np.zeros((2, len(sums), dim, sums.shape[2]), np.float32)
        for pdf, members in enumerate(rivals):
            others = pooled(frozenset([pdf, *members])) - sums[pdf]
            own[pdf] = given(sums[pdf])
            confusable[pdf] = given(others) if others[-1, 0] else own[pdf]
        between = _information(within, within.diagonal(), within.diagonal())
        return cls(window_variables(options, width), counts, own, confusable, between)
