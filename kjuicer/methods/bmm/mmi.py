"""A buried Markov model as MMI training sees it. Its factors are trained with its means."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.hmm.transitions import TransitionModel
from kjuicer.methods.bmm.estimate import bmm_scores, bmm_stats, product_sums
from kjuicer.methods.bmm.files import BuriedGmms, load_bmm_model, save_bmm_model
from kjuicer.methods.bmm.information import Frames
from kjuicer.methods.bmm.module import Products
from kjuicer.train.ebw import Regressions, update_ebw
from kjuicer.train.options import MmiOptions
from kjuicer.train.posteriors import PdfPosteriors

_PRIOR_FRAMES = 3.0  # With the spread of all the data; see `Regressions.prior`.
_LEAST_VARIANCE = 1e-4  # Of a column of the data, as a share of 1 plus its mean square.


@dataclass(frozen=True)
class MmiBmm:
    model: BuriedGmms

    @classmethod
    def load(cls, path: Path) -> "MmiBmm":
        return cls(load_bmm_model(path)[1])

    def scores(
        self, features: NDArray, spans: Iterable[slice], frames: NDArray, pdfs: NDArray
    ) -> NDArray:
        return bmm_scores(self.model, Frames(features, spans), frames, pdfs)

    def stats(
        self, features: NDArray, spans: Iterable[slice], posteriors: PdfPosteriors
    ) -> list[NDArray]:
        """The fields of `BmmStats`, and for each column of the frames its sums of 1, z and z z."""
        spans = list(spans)
        stats = bmm_stats(self.model, Frames(features, spans), posteriors)
        values = np.concatenate([features[span] for span in spans], dtype=np.float64)
        columns = np.stack([(values**power).sum(axis=0) for power in range(3)])
        return [stats.powers, stats.products, columns]

    def updated(
        self, numerator: Sequence[NDArray], denominator: Sequence[NDArray], options: MmiOptions
    ) -> "MmiBmm":
        model = self.model
        groups, places = _regressions(model, numerator, denominator)
        counts = numerator[0][:, -1], denominator[0][:, -1]
        gmms, changed = update_ebw(model.gmms, groups, *counts, options)
        sizes = [matrix.size for matrix in model.factors]
        flat = np.zeros(sum(sizes), np.float32)
        for place, values in zip(places, changed, strict=True):
            flat[place] = values
        parts = zip(np.split(flat, np.cumsum(sizes)[:-1]), model.factors, strict=True)
        factors = [new.reshape(old.shape) for new, old in parts]
        return MmiBmm(replace(model, gmms=gmms, factors=factors))

    def save(self, path: Path, transitions: TransitionModel) -> None:
        save_bmm_model(path, transitions, self.model)


def _regressions(
    model: BuriedGmms, numerator: Sequence[NDArray], denominator: Sequence[NDArray]
) -> tuple[list[Regressions], list[NDArray]]:
    """A group for each number of links, and where its factors lie among all the model's, flat."""
    parts, first = defaultdict(list), 0
    of_pdf = [product_sums(model, side[1])[1] for side in (numerator, denominator)]
    means, squares = numerator[2][1:] / numerator[2][0]
    variances = np.maximum(squares - means**2, _LEAST_VARIANCE * (1 + squares))
    for pdf, ((products, right), (_, rivals)) in enumerate(zip(*of_pdf, strict=True)):
        rows, factors = np.r_[model.rows(pdf)], model.factors[pdf]
        right, rivals = np.c_[numerator[0][rows], right], np.c_[denominator[0][rows], rivals]
        places = first + np.arange(factors.size).reshape(factors.shape)
        first += factors.size
        for elements, links, table in _by_number_of_links(products, model.dim):
            columns = model.links[pdf][links, 2]
            prior = _PRIOR_FRAMES * _independent(means[columns], variances[columns])
            priors = np.broadcast_to(prior, (len(rows), *prior.shape))
            fields = (factors[:, links], right[:, table], rivals[:, table], priors)
            own = (*np.meshgrid(rows, elements, indexing="ij"), *fields, places[:, links])
            count = len(rows) * len(elements)
            parts[links.shape[1]].append([x.reshape(count, *x.shape[2:]) for x in own])
    joined = [list(map(np.concatenate, zip(*part, strict=True))) for part in parts.values()]
    return [Regressions(*fields[:-1]) for fields in joined], [fields[-1] for fields in joined]


def _by_number_of_links(products: Products, dim: int) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
    """The elements of a state that have as many links, the links of each, and for each a table.

    That says which column of a Gaussian's powers, and then products, holds each product of two of
    (1, z, x).
    """
    count, num_powers = len(products.elements), 2 * dim + 1
    x, one = count + np.arange(dim), count + dim  # As `Products` numbers its operands.
    column_of = np.zeros((one + 1, one + 1), np.int64)
    left, right = np.r_[x, x, one, products.left], np.r_[[one] * dim, x, one, products.right]
    column_of[left, right] = column_of[right, left] = np.arange(num_powers + len(products.left))
    sizes = np.bincount(products.elements, minlength=dim)
    for size in np.unique(sizes).tolist():
        elements = np.flatnonzero(sizes == size)
        links = np.searchsorted(products.elements, elements)[:, None] + np.arange(size)
        operands = np.column_stack([np.full(len(elements), one), links, x[elements]])
        yield elements, links, column_of[operands[:, :, None], operands[:, None]]


def _independent(means: NDArray, variances: NDArray) -> NDArray:
    """The mean products of (1, z) for each row, if its variables are independent."""
    means = np.pad(means, ((0, 0), (1, 0)), constant_values=1)
    variances = np.pad(variances, ((0, 0), (1, 0)))
    return means[:, :, None] * means[:, None] + variances[:, None] * np.eye(means.shape[1])
