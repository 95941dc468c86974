"""Which HMM a tree gives each phone in context."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.graph.phones import unmarked
from kjuicer.hmm.topology import NO_PDF, Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Leaf, Node, Split, Table, Tree
from kjuicer.io.symbols import SymbolTable

_Event = tuple[frozenset[int], ...]  # The values that each key of a tree may still have.


def possible_tuples(tree: Tree, topology: Topology) -> list[tuple[int, int, int, int]]:
    """Each (phone, HMM state, forward pdf, self-loop pdf) that some context leads to, sorted."""
    tuples = set()
    window = [frozenset([0, *topology.phones])] * tree.context_width
    for phone in topology.phones:
        window[tree.central_position] = frozenset([phone])
        for number, state in enumerate(topology.states(phone)):
            if state.forward_class == NO_PDF:
                continue
            leaves = list(_leaves(tree.root, (*window, frozenset([state.forward_class]))))
            if not leaves:
                raise KjuicerError(
                    f"the tree has no pdf for state {number} of phone {phone}: "
                    "it was built for another lang or topology"
                )
            for forward, event in leaves:
                loops = [forward]
                if state.self_loop_class != state.forward_class:
                    event = (*event[:-1], frozenset([state.self_loop_class]))
                    loops = [pdf for pdf, _ in _leaves(tree.root, event)]
                tuples |= {(phone, number, forward, loop) for loop in loops}
    return sorted(tuples)


def _leaves(root: Node, event: _Event) -> Iterator[tuple[int, _Event]]:
    """The pdfs within reach, each with the part of `event` that leads to it."""
    stack = [(root, event)]
    while stack:
        node, event = stack.pop()
        if isinstance(node, Leaf):
            yield node.pdf, event
        elif node is not None:
            values, key = event[node.key], node.key % len(event)
            if isinstance(node, Split):
                branches = [(node.yes, values & node.values), (node.no, values - node.values)]
            else:
                children = node.children
                branches = [(children[v], frozenset([v])) for v in values if v < len(children)]
            stack += [
                (to, (*event[:key], part, *event[key + 1 :])) for to, part in branches if part
            ]


class Tying:
    """Looks up many windows of phones at once. `names` has the phones' names, for messages."""

    def __init__(
        self, tree: Tree, transitions: TransitionModel, names: SymbolTable | None = None
    ) -> None:
        self.tree, self.transitions, self._names = tree, transitions, names
        topology = transitions.topology
        phones = topology.phones
        # The forward and self-loop class of each state of each phone.
        self._classes = np.full((phones[-1] + 1, max(map(len, topology.entries)), 2), NO_PDF)
        for phone in phones:
            for number, state in enumerate(topology.states(phone)):
                self._classes[phone, number] = state.forward_class, state.self_loop_class
        self._is_phone = np.isin(np.arange(phones[-1] + 2), phones)
        self._flatten(max(phones[-1], int(self._classes.max())) + 1)
        keys = self._tuple_keys(*transitions.tuples.T)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def _flatten(self, num_values: int) -> None:
        """Give each node a row of the node that follows for each value. Leaves lead nowhere."""
        nodes = [None, *(node for node in self.tree.nodes() if node is not None)]
        inner = [node for node in nodes if isinstance(node, Split | Table)]
        ends = [node for node in nodes if not isinstance(node, Split | Table)]
        numbers = {id(node): number for number, node in enumerate([*inner, *ends])}
        self._root = numbers[id(self.tree.root)]
        self._questions = np.array([node.key for node in inner], np.int32)
        self._pdfs = np.array([NO_PDF if node is None else node.pdf for node in ends])
        self._next = np.full((len(inner), num_values), numbers[id(None)], np.int32)
        for row, node in zip(self._next, inner, strict=True):
            if isinstance(node, Split):
                row[:] = numbers[id(node.no)]
                row[[v for v in node.values if 0 <= v < num_values]] = numbers[id(node.yes)]
            else:
                children = node.children[:num_values]
                row[: len(children)] = [numbers[id(child)] for child in children]

    def _pdfs_of(self, windows: NDArray, classes: NDArray) -> NDArray:
        events = np.column_stack([windows, classes])
        nodes = np.full(len(events), self._root)
        active, num_inner = np.arange(len(events)), len(self._next)
        while len(active := active[nodes[active] < num_inner]):
            here = nodes[active]
            nodes[active] = self._next[here, events[active, self._questions[here]]]
        return self._pdfs[nodes - num_inner]

    def _tuple_keys(self, phone: NDArray, state: NDArray, pdf: NDArray, loop: NDArray) -> NDArray:
        bound = max(self.transitions.num_pdfs, int(self._pdfs.max()) + 1) + 1
        states = phone.astype(np.int64) * self._classes.shape[1] + state
        return (states * bound + pdf + 1) * bound + loop + 1

    def _no_model(self, window: list[int], names: SymbolTable) -> KjuicerError:
        phones = [unmarked(names.symbols.get(p, str(p))) if p else "" for p in window]
        central = self.tree.central_position
        left, right = filter(None, phones[:central]), filter(None, phones[central + 1 :])
        name = "+".join(["-".join([*left, phones[central]]), *right])
        return KjuicerError(
            f"the graph needs the logical model {name}, which the tree lacks; for an HTK system, "
            "add it to the tied list, or give import-htk --monophone-fallback"
        )

    def hmms(self, windows: NDArray) -> NDArray[np.int32]:
        """For each window: its central phone, then each HMM state's row of `transitions.tuples`.

        The entry is -1 for a state that has none. Windows of no sound keep their central value.
        """
        highest = len(self._is_phone) - 1
        if len(unknown := windows[(windows > 0) & ~self._is_phone[np.clip(windows, 0, highest)]]):
            raise KjuicerError(f"phone {unknown[0]} is not in the model; is it from another lang?")
        phones = windows[:, self.tree.central_position]
        classes = self._classes[np.maximum(phones, 0)]
        rows, states = np.nonzero(classes[:, :, 0] != NO_PDF)
        forward = loop = self._pdfs_of(windows[rows], classes[rows, states, 0])
        if not self.transitions.topology.is_hmm:
            loop = self._pdfs_of(windows[rows], classes[rows, states, 1])
        if self._names is not None and len(lacking := rows[forward == NO_PDF]):
            raise self._no_model(windows[lacking[0]].tolist(), self._names)
        keys = self._tuple_keys(phones[rows], states, forward, loop)
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        if len(lacking := rows[self._keys[places] != keys]):
            raise KjuicerError(
                f"the tree and the model disagree on the phones {windows[lacking[0]].tolist()}; "
                "take both from one directory"
            )
        result = np.full((len(windows), 1 + classes.shape[1]), -1, np.int32)
        result[:, 0] = phones
        result[rows, 1 + states] = self._order[places]
        return result
