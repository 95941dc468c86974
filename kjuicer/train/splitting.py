"""Growing mixtures: how many Gaussians each pdf gets, and splitting up to that."""

import heapq

import numpy as np
from numpy.typing import NDArray

from kjuicer.hmm.gmm import DiagGmms

MIN_COUNT = 20.0  # Frames for each Gaussian of a pdf.
_PERTURBATION = 0.01


def share_gaussians(
    pdf_counts: NDArray, total: int, power: float, min_count: float = MIN_COUNT
) -> NDArray[np.int64]:
    """Share up to `total` Gaussians in proportion to each pdf's count raised to `power`."""
    counts, claims = pdf_counts.tolist(), (pdf_counts**power).tolist()
    sizes, left = [1] * len(counts), total - len(counts)
    queue = sorted((-claim, pdf) for pdf, claim in enumerate(claims))
    while queue and left > 0:
        _, pdf = heapq.heappop(queue)
        if (sizes[pdf] + 1) * min_count < counts[pdf]:
            sizes[pdf] += 1
            left -= 1
            heapq.heappush(queue, (-claims[pdf] / sizes[pdf], pdf))
    return np.array(sizes, np.int64)


def split_gmms(
    gmms: DiagGmms,
    sizes: NDArray | int,
    rng: np.random.Generator,
    perturbation: float = _PERTURBATION,
) -> DiagGmms:
    """Halve each pdf's heaviest Gaussian until the pdf has at least its size in `sizes`.

    The halves move apart, each by about `perturbation` standard deviations.
    """
    now = np.diff(gmms.offsets)
    sizes = np.maximum(sizes, now)
    if np.array_equal(sizes, now):
        return gmms
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    starts, owners = offsets[:-1], np.repeat(np.arange(len(now)), sizes)
    old = np.arange(offsets[-1]) < (starts + now)[owners]
    weights = np.full(offsets[-1], -1.0)
    means, variances = np.zeros((2, offsets[-1], gmms.dim))
    weights[old], means[old], variances[old] = gmms.weights, gmms.means, gmms.variances
    while (growing := now < sizes).any():
        parents = np.lexsort((-weights, owners))[starts[growing]]
        children = (starts + now)[growing]
        shift = perturbation * rng.normal(0, np.sqrt(variances[parents]))
        weights[children] = weights[parents] = weights[parents] / 2
        means[children], variances[children] = means[parents] + shift, variances[parents]
        means[parents] -= shift
        now = now + growing
    return DiagGmms.from_moments(offsets, weights, means, variances)
