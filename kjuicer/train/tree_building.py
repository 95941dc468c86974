"""Growing a phonetic decision tree (Young, Odell and Woodland, "Tree-based state tying for high
accuracy acoustic modelling"), and then merging the leaves that are alike, as build-tree does."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from kjuicer.hmm.topology import Topology
from kjuicer.hmm.tree import PDF_CLASS, Leaf, Node, Split, Table, Tree
from kjuicer.train.options import TreeOptions
from kjuicer.train.tree_stats import HIDDEN, TreeStats, log_likelihood, sum_groups


@dataclass(frozen=True)
class Root:
    """A line of phones/roots.int."""

    phones: Sequence[int]
    shared: bool  # Whether all pdf classes start in one leaf.
    split: bool


@dataclass(eq=False)
class _Branch:
    rows: NDArray  # Its events.
    key: int = 0
    question: frozenset[int] = frozenset()
    children: list["_Branch"] = field(default_factory=list)
    pdf: int = -1

    def walk(self) -> Iterator["_Branch"]:
        stack = [self]
        while stack:
            yield (branch := stack.pop())
            stack += reversed(branch.children)

    def node(self) -> Node:
        nodes: dict[_Branch, Node] = {}
        for b in reversed(list(self.walk())):
            below = [nodes[child] for child in b.children]
            nodes[b] = Split(b.key, b.question, *below) if below else Leaf(b.pdf)
        return nodes[self]


def monophone_tree(phone_sets: Sequence[Sequence[int]], topology: Topology) -> Tree:
    """A pdf for each pdf class of each set of phones."""
    pdfs = itertools.count()
    tables = [
        Table(PDF_CLASS, tuple(Leaf(next(pdfs)) for _ in range(_num_classes(phones, topology))))
        for phones in phone_sets
    ]
    return Tree(1, 0, _by_phone(0, phone_sets, tables))


def build_tree(
    stats: TreeStats,
    roots: Sequence[Root],
    questions: Sequence[frozenset[int]],
    topology: Topology,
    max_leaves: int,
    options: TreeOptions,
) -> tuple[Tree, NDArray]:
    """Returns the tree, and the summed statistics of each of its pdfs."""
    width, central = options.context.context_width, options.context.central_position
    stubs = [_stubs(stats, root, central, topology) for root in roots]
    growing = [stub for root, own in zip(roots, stubs, strict=True) if root.split for stub in own]
    splitter = _Splitter(stats, questions, topology)
    smallest = splitter.grow(growing, max_leaves - sum(map(len, stubs)), options.split_thresh)
    threshold = smallest if options.cluster_thresh < 0 else options.cluster_thresh
    sums: list[NDArray] = []
    for stub in itertools.chain(*stubs):
        leaves = [branch for branch in stub.walk() if not branch.children]
        own = np.stack([stats.sums[leaf.rows].sum(axis=0) for leaf in leaves])
        clusters = _merge(own, threshold)
        for leaf, cluster in zip(leaves, clusters.tolist(), strict=True):
            leaf.pdf = len(sums) + cluster
        sums += list(sum_groups(own, clusters, clusters.max() + 1))
    nodes = [
        own[0].node() if root.shared else Table(PDF_CLASS, tuple(stub.node() for stub in own))
        for root, own in zip(roots, stubs, strict=True)
    ]
    top = _by_phone(central, [root.phones for root in roots], nodes)
    return Tree(width, central, top), np.stack(sums)


def _num_classes(phones: Sequence[int], topology: Topology) -> int:
    return max(map(topology.num_pdf_classes, phones))


def _by_phone(key: int, phone_sets: Sequence[Sequence[int]], nodes: Sequence[Node]) -> Node:
    if len(nodes) == 1:
        return nodes[0]
    half = len(nodes) // 2
    yes = _by_phone(key, phone_sets[:half], nodes[:half])
    no = _by_phone(key, phone_sets[half:], nodes[half:])
    return Split(key, frozenset(itertools.chain(*phone_sets[:half])), yes, no)


def _stubs(stats: TreeStats, root: Root, central: int, topology: Topology) -> list[_Branch]:
    rows = np.flatnonzero(np.isin(stats.events[:, central], root.phones))
    if root.shared:
        return [_Branch(rows)]
    classes = stats.events[rows, PDF_CLASS]
    return [_Branch(rows[classes == c]) for c in range(_num_classes(root.phones, topology))]


class _Splitter:
    def __init__(
        self, stats: TreeStats, questions: Sequence[frozenset[int]], topology: Topology
    ) -> None:
        self._stats = stats
        num_classes = _num_classes(topology.phones, topology)
        of_class = [frozenset(range(end)) for end in range(1, num_classes)]
        phones = (list(questions), _membership(questions, max(topology.phones) + 1))
        self._asked = {PDF_CLASS: (of_class, _membership(of_class, num_classes))}
        self._asked |= dict.fromkeys(range(stats.events.shape[1] - 1), phones)

    def grow(self, stubs: list[_Branch], num_splits: int, threshold: float) -> float:
        """Split the most rewarding leaf again and again. Returns the smallest gain taken."""
        ties, smallest = itertools.count(), np.inf
        queue = sorted((-self._choose(stub), next(ties), stub) for stub in stubs)
        for _ in range(num_splits):
            if not queue or -queue[0][0] <= threshold:
                break
            loss, _, branch = heapq.heappop(queue)
            smallest = min(smallest, -loss)
            yes = np.isin(self._stats.events[branch.rows, branch.key], list(branch.question))
            branch.children = [_Branch(branch.rows[yes]), _Branch(branch.rows[~yes])]
            for child in branch.children:
                heapq.heappush(queue, (-self._choose(child), next(ties), child))
        return smallest

    def _choose(self, branch: _Branch) -> float:
        """Note a leaf's best question in it, and return the gain in log-likelihood."""
        events, sums = self._stats.events[branch.rows], self._stats.sums[branch.rows]
        total, best = sums.sum(axis=0), 0.0
        before = log_likelihood(total)
        for key, (questions, membership) in self._asked.items():
            values, groups = np.unique(events[:, key], return_inverse=True)
            if len(values) < 2 or values[0] == HIDDEN:
                continue
            answers = membership[:, values]
            dividing = np.flatnonzero(answers.any(axis=1) & ~answers.all(axis=1))
            if not len(dividing):
                continue
            yes = answers[dividing].astype(np.float64) @ sum_groups(sums, groups, len(values))
            gains = log_likelihood(np.stack([yes, total - yes])).sum(axis=0) - before
            # Of questions that divide the data alike, the first and broadest generalizes best.
            choice = int(np.argmax(gains > gains.max() - 1e-6))
            if gains[choice] > best + 1e-6:
                best, branch.key = float(gains[choice]), key
                branch.question = questions[dividing[choice]]
        return best


def _membership(questions: Sequence[frozenset[int]], size: int) -> NDArray[np.bool_]:
    table = np.zeros((len(questions), size), bool)
    for row, question in zip(table, questions, strict=True):
        row[[value for value in question if value < size]] = True
    return table


def _merge(sums: NDArray, threshold: float) -> NDArray:
    """The cluster of each row, after joining pairs while that loses less than `threshold`."""
    sums, clusters, own = sums.copy(), np.arange(len(sums)), log_likelihood(sums)

    def losses_with(row: int) -> NDArray:
        losses = own[row] + own - log_likelihood(sums[row] + sums)
        losses[clusters != np.arange(len(sums))] = losses[row] = np.inf
        return losses

    table = np.stack([losses_with(row) for row in range(len(sums))])
    # The margin keeps rounding from undoing the split that set the threshold.
    while table.min() < threshold - 1e-6:
        kept, gone = sorted(divmod(int(table.argmin()), len(sums)))
        sums[kept] += sums[gone]
        own[kept] = log_likelihood(sums[kept])
        clusters[clusters == gone] = kept
        table[gone] = table[:, gone] = np.inf
        table[kept] = table[:, kept] = losses_with(kept)
    return np.unique(clusters, return_inverse=True)[1]
