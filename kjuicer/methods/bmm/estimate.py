"""EM for a buried Markov model: section 5 of Bilmes's paper."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer.acoustic.gmm import NEGLIGIBLE, coefficient_table, log_sum, powers_of
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.methods.bmm.files import BuriedGmms
from kjuicer.methods.bmm.information import Frames
from kjuicer.methods.bmm.module import Products, class_log_posteriors
from kjuicer.train.estimate import (
    MIN_OCCUPANCY,
    GmmStats,
    gmm_stats,
    single_gaussians,
    update_gmms,
)
from kjuicer.train.posteriors import PdfPosteriors, by_pdf
from kjuicer.train.splitting import split_gmms

_LEAST_EIGENVALUE = 1e-4  # Of the variables' covariance, relative to their mean squares.
_CLASSIFIER_PASSES = 20


@dataclass(frozen=True, eq=False)
class BmmStats:
    """Posterior sums. Each field adds up."""

    powers: NDArray  # [gaussians, 2 * dim + 1], as in `GmmStats`.
    products: NDArray  # The [gaussians, products] of each pdf, flat.
    log_likelihood: float

    @property
    def count(self) -> float:
        return float(self.powers[:, -1].sum())


def product_sums(model: BuriedGmms, flat: NDArray | None) -> tuple[NDArray, list]:
    """`flat`, or zeros in its place, and for each pdf its `Products` and a view of their sums."""
    products = [Products(links, model.dim) for links in model.links]
    shapes = [(len(b), len(own.left)) for b, own in zip(model.factors, products, strict=True)]
    ends = np.cumsum([height * width for height, width in shapes])
    flat = np.zeros(ends[-1]) if flat is None else flat
    views = map(np.reshape, np.split(flat, ends[:-1]), shapes)
    return flat, list(zip(products, views, strict=True))


def _class_terms(model: BuriedGmms, frames: Frames, places: NDArray, pdf: int) -> Tensor | float:
    """log p(v | z) of each frame, as [the Gaussians of a pdf, frames]."""
    if model.classifier is None or model.class_variables is None:
        return 0.0
    values = torch.from_numpy(frames.variables(places, model.class_variables))
    classes = class_log_posteriors(coefficient_table(model.classifier)[:-1], values)
    sizes = np.diff(model.gmms.offsets[pdf * model.num_classes :][: model.num_classes + 1])
    return classes.repeat_interleave(torch.from_numpy(sizes), dim=1).T


def _log_terms(
    model: BuriedGmms, frames: Frames, places: NDArray, pdfs: NDArray, dtype: torch.dtype
) -> Iterator[tuple[int, NDArray, Tensor, Tensor]]:
    """Score the frames `places`, each under its own pdf, in blocks of one pdf.

    Yields the pdf, which of `places` the block has, their powers and products as [columns, frames],
    and their log p(x, m, v | z, q) as [gaussians, frames].
    """
    gmms, dim = model.gmms, model.dim
    plain = coefficient_table(gmms).to(dtype)
    means, precisions = (torch.from_numpy(x).to(dtype) for x in (gmms.means, gmms.inv_vars))
    for pdf, entries in by_pdf(pdfs):
        links, rows, own = model.links[pdf], model.rows(pdf), places[entries]
        products = Products(links, dim)
        x = torch.from_numpy(frames.values.take(own, axis=0)[:, :dim]).T.to(dtype)
        z = torch.from_numpy(frames.variables(own, links[:, 1:])).T.to(dtype)
        operands = torch.cat([z, x, x.new_ones(1, len(own))]).contiguous()
        left, right = map(torch.from_numpy, (products.left, products.right))
        x, crossed = operands[len(z) : -1], operands.index_select(0, left)
        columns = torch.cat(
            [x, x * x, operands[-1:], crossed.mul_(operands.index_select(0, right))]
        )
        factors = torch.from_numpy(model.factors[pdf]).to(dtype)
        extra = products.coefficients(factors, means[rows], precisions[rows])
        terms = torch.cat([plain[rows], extra], dim=1) @ columns
        yield pdf, entries, columns, terms.add_(_class_terms(model, frames, own, pdf))


def bmm_scores(model: BuriedGmms, frames: Frames, places: NDArray, pdfs: NDArray) -> NDArray:
    """The log-likelihood of each of the frames `places` under its own pdf."""
    scores = np.empty(len(places), np.float32)
    for _, entries, _, terms in _log_terms(model, frames, places, pdfs, torch.float32):
        scores[entries] = log_sum(terms).numpy()
    return scores


def bmm_stats(model: BuriedGmms, frames: Frames, posteriors: PdfPosteriors) -> BmmStats:
    """The E step. An entry with pdf -1 is left out."""
    split = 2 * model.dim + 1
    powers, total = np.zeros((len(model.gmms.weights), split)), 0.0
    flat, of_pdf = product_sums(model, None)
    blocks = _log_terms(model, frames, posteriors.frames, posteriors.pdfs, torch.float64)
    for pdf, entries, columns, terms in blocks:
        peaks = terms.amax(dim=0)
        totals = terms.sub_(peaks).clamp_(min=NEGLIGIBLE).exp_().sum(dim=0)
        weights = torch.from_numpy(posteriors.weights[entries])
        total += float((weights * (peaks + totals.log())).sum())
        found = (terms.mul_(weights / totals) @ columns.T).numpy()
        powers[model.rows(pdf)] += found[:, :split]
        of_pdf[pdf][1][...] += found[:, split:]
    return BmmStats(powers, flat, total)


def update_bmm(model: BuriedGmms, stats: BmmStats) -> tuple[BuriedGmms, int]:
    """The M step. Also returns how many rows of B had too little data, or singular statistics.

    Those keep their factors, which start at 0, so the likelihood cannot fall.
    """
    residuals, all_factors, num_kept = stats.powers.copy(), [], 0
    for pdf, (products, sums) in enumerate(product_sums(model, stats.products)[1]):
        factors, powers = model.factors[pdf].astype(np.float64), residuals[model.rows(pdf)]
        count, (first, second) = factors.shape[1], products.pairs
        for element in np.unique(products.elements).tolist():
            own = np.flatnonzero(products.elements == element)
            pairs = np.flatnonzero(products.elements[first] == element)
            left, right = first[pairs] - own[0], second[pairs] - own[0]
            squares = np.zeros((len(factors), len(own), len(own)))
            squares[:, left, right] = squares[:, right, left] = sums[:, 2 * count + pairs]
            z, xz, x = sums[:, own], sums[:, count + own], powers[:, element]
            solved, is_sound = _regress(powers[:, -1], x, z, xz, squares)
            b = factors[:, own] = np.where(is_sound[:, None], solved, factors[:, own])
            num_kept += int(np.count_nonzero(~is_sound))
            # What is left of x has a mean and a variance as in any GMM.
            zz_b = (squares @ b[..., None])[..., 0]
            powers[:, element] -= (b * z).sum(axis=1)
            powers[:, model.dim + element] += (b * (zz_b - 2 * xz)).sum(axis=1)
        all_factors.append(factors.astype(np.float32))
    rest = GmmStats(torch.from_numpy(residuals), stats.log_likelihood)
    gmms = update_gmms(model.gmms, rest, remove=False)
    return replace(model, gmms=gmms, factors=all_factors), int(num_kept)


def _regress(
    counts: NDArray, x: NDArray, z: NDArray, xz: NDArray, zz: NDArray
) -> tuple[NDArray, NDArray]:
    """For each Gaussian, the least-squares factors of x on z and 1, and whether to trust them."""
    means = z / np.maximum(counts, 1e-20)[:, None]
    scales = 1 / np.sqrt(np.maximum(zz.diagonal(axis1=1, axis2=2), 1e-20))
    spread = (zz - z[:, :, None] * means[:, None]) * scales[:, :, None] * scales[:, None]
    is_sound = counts > max(MIN_OCCUPANCY * (z.shape[1] + 1), 1e-4 * counts.sum())
    is_sound &= np.linalg.eigvalsh(spread)[:, 0] > _LEAST_EIGENVALUE
    spread[~is_sound] = np.eye(z.shape[1])
    targets = (xz - x[:, None] * means) * scales
    return np.linalg.solve(spread, targets[..., None])[..., 0] * scales, is_sound


def class_variables(model: BuriedGmms) -> NDArray:
    """z without the frame's own elements, on which the class of z must not depend."""
    offsets, columns = (variables := model.variables).T
    return variables[(offsets != 0) | (columns >= model.dim)]


def with_classes(
    model: BuriedGmms, frames: Frames, count: int, rng: np.random.Generator
) -> BuriedGmms:
    """Cluster z into `count` classes, each with a copy of the Gaussians. No score changes."""
    variables = class_variables(model)
    values = frames.variables(np.arange(len(frames.values)), variables)
    everything = PdfPosteriors.of_alignment(np.zeros(len(values), np.int64))
    classifier = single_gaussians(powers_of(torch.from_numpy(values).double()).sum(dim=0)[None])
    for size in range(2, count + 1):
        classifier = split_gmms(classifier, size, rng)
        for _ in range(_CLASSIFIER_PASSES):
            stats = gmm_stats(classifier, values, everything)
            classifier = update_gmms(classifier, stats, remove=False)
    gmms = model.gmms
    rows = np.concatenate([np.tile(np.r_[model.rows(q)], count) for q in range(model.num_pdfs)])
    offsets = np.cumsum([0, *np.repeat(np.diff(gmms.offsets), count)])
    copies = DiagGmms(offsets, gmms.weights[rows], gmms.means_invvars[rows], gmms.inv_vars[rows])
    factors = [np.tile(matrix, (count, 1)) for matrix in model.factors]
    return BuriedGmms(copies, model.links, factors, model.second_dim, classifier, variables)
