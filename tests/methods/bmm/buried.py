"""Random buried Markov models, and section 5's density written out."""

import numpy as np

from kjuicer.methods.bmm.files import BuriedGmms
from tests.train.synthetic import random_gmms


def random_bmm(rng, sizes=(2, 1, 5, 3, 2), dim=4, second_dim=2, num_classes=1):
    """The first pdf has no links. The others have some of every kind."""
    links = [np.zeros((0, 3), np.int32)]
    for count in range(1, len(sizes)):
        rows = {
            tuple(rng.integers((0, -3, 0), (dim, 3, dim + second_dim))) for _ in range(count**2)
        }
        rows = {(i, t, j) for i, t, j in rows if t or not i <= j < dim} | {(dim - 1, 0, 0)}
        links.append(np.array(sorted(rows), np.int32))
    gmms = random_gmms(rng, np.repeat(sizes, num_classes), dim)
    shapes = [(size * num_classes, len(own)) for size, own in zip(sizes, links, strict=True)]
    factors = [rng.normal(0, 0.5, shape).astype(np.float32) for shape in shapes]
    if num_classes == 1:
        return BuriedGmms(gmms, links, factors, second_dim)
    classifier, variables = random_gmms(rng, [num_classes], 2), np.array([[-1, 0], [4, dim - 1]])
    return BuriedGmms(gmms, links, factors, second_dim, classifier, variables)


def densities(gmms, rows, values, shift=0.0):
    terms = (values[:, None] - gmms.means[rows] - shift) ** 2 / gmms.variances[rows]
    terms += np.log(2 * np.pi * gmms.variances[rows])
    return gmms.weights[rows] * np.exp(-0.5 * terms.sum(axis=2))


def values_of(features, variables):
    times = np.arange(len(features))[:, None] + variables[:, 0]
    return features[times.clip(0, len(features) - 1), variables[:, 1]].astype(float)


def joint(model, features, pdf):
    """p(x, m, v | z, q), as [frames, the pdf's Gaussians]."""
    links, rows = model.links[pdf], model.rows(pdf)
    b = np.zeros((len(model.factors[pdf]), model.dim, len(links)))
    b[:, links[:, 0], np.arange(len(links))] = model.factors[pdf]
    shift = np.einsum("gik,tk->tgi", b, values_of(features, links[:, 1:]))
    result = densities(model.gmms, rows, features[:, : model.dim], shift)
    if model.classifier is None:
        return result
    classes = densities(model.classifier, slice(None), values_of(features, model.class_variables))
    own = np.searchsorted(model.gmms.offsets, np.r_[rows], "right") - 1 - pdf * model.num_classes
    return result * (classes / classes.sum(axis=1, keepdims=True))[:, own]


def log_likelihoods(model, features):
    return np.log([joint(model, features, pdf).sum(axis=1) for pdf in range(model.num_pdfs)]).T
