"""Starting the GMMs of a new tree from those of an old system, as steps/train_quick.sh does."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.tree import Tree
from kjuicer.train.tree_stats import TreeStats, log_likelihood


def closest_pdfs(stats: TreeStats, tree: Tree, old_tree: Tree) -> NDArray[np.int64]:
    """For each pdf of `tree`, the old pdf with which it shares the most frames, or else -1."""
    first = tree.central_position - old_tree.central_position
    if first < 0 or first + old_tree.context_width > tree.context_width:
        raise KjuicerError("the old tree has a wider context than the new; see --context-opts")
    shared: Counter[tuple[int, int]] = Counter()
    for (*window, pdf_class), count in zip(
        stats.events.tolist(), stats.sums[:, -1].tolist(), strict=True
    ):
        new = tree.pdf(window, pdf_class)
        old = old_tree.pdf(window[first : first + old_tree.context_width], pdf_class)
        if new is not None and old is not None:
            shared[new, old] += count
    closest = np.full(tree.num_pdfs, -1)
    for (new, old), _ in reversed(shared.most_common()):
        closest[new] = old
    return closest


def inherited_gmms(old: DiagGmms, closest: NDArray, fresh: DiagGmms, most: NDArray) -> DiagGmms:
    """Pdf p is a copy of the old pdf ``closest[p]``, merged down to ``most[p]`` Gaussians.

    Where there is no such old pdf, it is that of `fresh`.
    """
    of_old, of_fresh = (np.split(_sums(gmms), gmms.offsets[1:-1]) for gmms in (old, fresh))
    parts = [
        _merged(of_old[source] if source >= 0 else own, size)
        for source, own, size in zip(closest.tolist(), of_fresh, most.tolist(), strict=True)
    ]
    sums = np.concatenate(parts)
    means, squares = np.split(sums[:, :-1] / sums[:, -1:], 2, axis=1)
    offsets = np.cumsum([0, *map(len, parts)])
    return DiagGmms.from_moments(offsets, sums[:, -1], means, squares - means**2)


def _sums(gmms: DiagGmms) -> NDArray[np.float64]:
    """The sums of x, x squared and 1 that would give each Gaussian, for one frame a pdf."""
    moments = [gmms.means, gmms.variances + gmms.means**2, np.ones((len(gmms.weights), 1))]
    return np.hstack(moments) * gmms.weights[:, None]


def _merged(rows: NDArray, size: int) -> NDArray:
    """Join the pair of Gaussians that loses the least likelihood, until `size` are left."""
    while len(rows) > size:
        left, right = np.triu_indices(len(rows), 1)
        own = log_likelihood(rows)
        best = np.argmin(own[left] + own[right] - log_likelihood(rows[left] + rows[right]))
        pair = [left[best], right[best]]
        rows = np.vstack([np.delete(rows, pair, axis=0), rows[pair].sum(axis=0)])
    return rows
