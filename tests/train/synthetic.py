"""Small random GMMs, and plain reference computations on them."""

import numpy as np

from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.topology import HmmState, Topology


def random_gmms(rng, sizes=(2, 1, 5, 3), dim=3):
    weights = np.concatenate([rng.dirichlet(np.full(size, 5.0)) for size in sizes])
    shape = (len(weights), dim)
    means, variances = 2 * rng.normal(size=shape), rng.uniform(0.5, 2, shape)
    return DiagGmms.from_moments(np.cumsum([0, *sizes]), weights, means, variances)


def owners(gmms):
    return np.repeat(np.arange(gmms.num_pdfs), np.diff(gmms.offsets))


def sample(gmms, rng, count):
    """Frames, and the pdf of each."""
    weights = gmms.weights.astype(float)
    chosen = rng.choice(len(weights), count, p=weights / weights.sum())
    frames = rng.normal(gmms.means[chosen], np.sqrt(gmms.variances[chosen]))
    return frames.astype(np.float32), owners(gmms)[chosen]


def brute_posteriors(gmms, features, entries):
    """The [frames, gaussians] posteriors, and the weighted log-likelihood."""
    shares, total = np.zeros((len(features), len(gmms.weights))), 0.0
    for frame, pdf, weight in zip(entries.frames, entries.pdfs, entries.weights, strict=True):
        terms = (features[frame] - gmms.means) ** 2 / gmms.variances
        densities = np.exp(-0.5 * (terms + np.log(2 * np.pi * gmms.variances)).sum(axis=1))
        densities *= gmms.weights * (owners(gmms) == pdf)
        shares[frame] += weight * densities / densities.sum()
        total += weight * np.log(densities.sum())
    return shares, total


def topology(num_states, phones):
    """Left-to-right HMMs."""
    states = [HmmState(s, s, ((s, 0.75), (s + 1, 0.25))) for s in range(num_states)]
    return Topology(((*states, HmmState()),), dict.fromkeys(phones, 0))
