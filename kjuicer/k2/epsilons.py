"""Folding a graph's epsilon arcs into the others, since k2 spends a frame on every arc.

k2's own epsilon removal keeps only the best epsilon path between two states. That drops homophones
from lattices and terms from a sum over paths, so here every path stays.
"""

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.epsilon_cycles import unroll_epsilon_cycles
from kjuicer.fst.fst import Fst
from kjuicer.k2.arrays import FINAL_LABEL, Words, make_arcs
from kjuicer.lattice.arcs import concatenated_ranges

# A run of arcs. `words` is a node of a trie, or -1 for none.
_PATH = np.dtype(
    [("src", "<i4"), ("dst", "<i4"), ("label", "<i4"), ("cost", "<f4"), ("words", "<i4")]
)
_MAX_GROWTH = 16
_ALWAYS_ALLOWED = 1 << 24


class _Arcs:
    """Some arcs of a graph, by source state."""

    def __init__(self, paths: NDArray, num_states: int) -> None:
        self.paths = paths[np.argsort(paths["src"], kind="stable")]
        self.counts = np.bincount(paths["src"], minlength=num_states)
        self.ends = np.cumsum(self.counts)


class _Folder:
    def __init__(self, fst: Fst) -> None:
        finals = np.flatnonzero(np.isfinite(fst.finals))
        self.end, self.start = fst.num_states, fst.num_states + 1
        arcs = np.zeros(fst.num_arcs + len(finals), _PATH)
        arcs["src"] = np.append(fst.sources, finals)
        arcs["cost"] = np.append(fst.arcs["weight"], fst.finals[finals])
        arcs["dst"], arcs["label"] = self.end, FINAL_LABEL
        for ours, theirs in (("dst", "next"), ("label", "ilabel"), ("words", "olabel")):
            arcs[ours][: fst.num_arcs] = fst.arcs[theirs]
        arcs = arcs[np.isfinite(arcs["cost"])]
        self.epsilons = _Arcs(arcs[arcs["label"] == 0], self.start)
        self.others = _Arcs(arcs[arcs["label"] != 0], self.start)
        self._room = _ALWAYS_ALLOWED + _MAX_GROWTH * fst.num_arcs
        self._nodes: list[NDArray] = []  # Rows of (parent, word).
        self._num_nodes = 0

    def noted(self, parents: NDArray, words: NDArray) -> NDArray:
        """The trie's node for each sequence with one more word, which may be 0."""
        new = np.flatnonzero(words)
        self._nodes.append(np.stack([parents[new], words[new]], axis=1))
        nodes = parents.copy()
        nodes[new] = self._num_nodes + np.arange(len(new))
        self._num_nodes += len(new)
        return nodes

    def extended(self, paths: NDArray, arcs: _Arcs) -> NDArray:
        """Each path, followed by each of `arcs` that leaves its last state."""
        counts, ends = arcs.counts[paths["dst"]], arcs.ends[paths["dst"]]
        self._room -= int(counts.sum())
        if self._room < 0:
            raise KjuicerError(
                "the graph has too many epsilon paths for k2; determinize it, or use fstrmepsilon"
            )
        steps = arcs.paths[concatenated_ranges(ends - counts, ends)]
        paths = np.repeat(paths, counts)
        paths["dst"] = steps["dst"]
        paths["label"] += steps["label"]  # At most one of the two is not epsilon.
        paths["cost"] += steps["cost"]
        paths["words"] = self.noted(paths["words"], steps["words"])
        return paths

    def closure(self, paths: NDArray) -> NDArray:
        """The paths with any epsilon arcs after them, as far as a state that can go on."""
        found = [paths[:0]]
        while len(paths):
            found.append(paths[(self.others.counts[paths["dst"]] > 0) | (paths["dst"] == self.end)])
            paths = self.extended(paths, self.epsilons)
        return np.concatenate(found)

    def spelled(self, nodes: NDArray) -> Words:
        trie = np.concatenate(self._nodes)
        owners, words = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)]
        owner, node = np.flatnonzero(nodes >= 0), nodes[nodes >= 0]
        while len(node):
            owners.insert(0, owner)
            words.insert(0, trie[node, 1])
            parents = trie[node, 0]
            owner, node = owner[parents >= 0], parents[parents >= 0]
        owner = np.concatenate(owners)
        order = np.argsort(owner, kind="stable")
        return Words(np.bincount(owner, minlength=len(nodes)), np.concatenate(words)[order])


def fold_epsilons(fst: Fst) -> tuple[int, NDArray, Words]:
    """The start state, arcs and words of an equivalent graph with no input epsilons.

    Each arc takes in the epsilon arcs after it, so that a beam sees the costs that it would in the
    native search. A new start state takes in those at the beginning.
    """
    fst = unroll_epsilon_cycles(fst)
    folder = _Folder(fst)
    arcs = folder.others.paths.copy()
    arcs["words"] = folder.noted(np.full(len(arcs), -1, np.int32), arcs["words"])
    entry = np.array([(folder.start, fst.start, 0, 0, -1)] * (fst.start >= 0), _PATH)
    first = folder.extended(folder.closure(entry), folder.others)
    paths = folder.closure(np.concatenate([arcs, first]))
    folded = make_arcs(paths["src"], paths["dst"], paths["label"], -paths["cost"])
    return folder.start, folded, folder.spelled(paths["words"])
