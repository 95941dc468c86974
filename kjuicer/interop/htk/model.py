"""HTK's models as a tree, a transition model and GMMs.

Kaldi gives a phone one topology, and keeps transition probabilities by phone, state and pdf. So a
phone gets every transition that any of its HMMs has, and a state that is shared by HMMs whose
transitions differ becomes several pdfs.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.topology import NO_PDF, HmmState, Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import PDF_CLASS, Leaf, Node, Split, Table, Tree
from kjuicer.interop.htk.contexts import Contexts
from kjuicer.interop.htk.mmf import Hmm, State
from kjuicer.interop.htk.names import Logical
from kjuicer.io.symbols import SymbolTable
from kjuicer.log import logger

_LEAST_PROBABILITY = 1e-10  # Of a transition that only the phone's other HMMs have.
_MAX_PARAMETERS = 1 << 28

# A choice of HMM: the HMM, or else a key of the window, and the phones that lead to each choice.
_Choice = Hmm | tuple[int, list[tuple[frozenset[int], "_Choice"]]]


def convert_models(
    contexts: Contexts, variants: dict[str, list[str]], phones: SymbolTable
) -> tuple[Tree, TransitionModel, DiagGmms]:
    """`variants` has each HTK phone's names in `phones`, with their word-position marks."""
    ids = {phone: frozenset(map(phones.id, names)) for phone, names in variants.items()}
    chooser, pdfs = _Chooser(contexts, ids, phones), _Pdfs()
    entries, rows = [], dict[tuple[int, int, int, int], NDArray]()
    branches: list[list[tuple[frozenset[int], Node]]] = []  # For each pdf class.
    for phone, own in ids.items():
        if (choice := chooser.choose(phone)) is None:
            raise KjuicerError(
                f"{contexts.source}: no model of '{phone}' fits a {contexts.kind} context; "
                "check --context"
            )
        entries.append(states := _topology(phone, contexts.models[phone]))
        for number, state in enumerate(states):
            if state.forward_class != NO_PDF:
                branches += [[] for _ in range(len(branches), state.forward_class + 1)]
                node, moves = pdfs.subtree(choice, state.forward_class)
                branches[state.forward_class].append((own, node))
                first = int(states[0].forward_class != NO_PDF)  # HTK's number for state 0.
                targets = [to + first for to, _ in state.transitions]
                rows |= {(p, number, pdf, pdf): row[targets] for p in own for pdf, row in moves}
    topology = Topology(
        tuple(entries), {p: entry for entry, own in enumerate(ids.values()) for p in own}
    )
    tuples = sorted(rows)
    probabilities = np.concatenate([[1.0], *(rows[key] for key in tuples)])
    transitions = TransitionModel(
        topology, tuples, np.log(np.maximum(probabilities, _LEAST_PROBABILITY))
    )
    root = Table(PDF_CLASS, tuple(_splits(contexts.left, each) for each in branches))
    free = [p for phone in contexts.free for p in ids[phone]] if contexts.is_cross_word else []
    tree = Tree(contexts.left + 1 + contexts.right, contexts.left, root, tuple(sorted(free)))
    return tree, transitions, _gmms([state for state, _ in pdfs.numbers])


def _topology(phone: str, models: dict[Logical, Hmm]) -> tuple[HmmState, ...]:
    """Without the tee transition. The entry state stays if it does not just lead to the next."""
    names = {hmm: name for name, hmm in models.items()}
    first = next(iter(names))
    for hmm, name in names.items():
        if len(hmm.states) != len(first.states):
            raise KjuicerError(
                f"{hmm.place}: {name} has {len(hmm.states)} emitting states, and {names[first]} "
                f"has {len(first.states)}; all models of a phone must have the same number"
            )
    matrices = np.array(
        list({id(hmm.transitions): hmm.transitions for hmm in names}.values()), float
    )
    matrices[:, 0, -1] = 0
    matrices[:, 0] /= matrices[:, 0].sum(axis=1, keepdims=True)
    if np.ptp(matrices[:, 0], axis=0).max() > 1e-3 or np.ptp([hmm.tee for hmm in names]) > 1e-3:
        logger.warning("the models of '%s' differ in how they are entered; using the mean", phone)
    mean = matrices.mean(axis=0)
    start = int(not mean[0, 2:].any())
    states = []
    for number, row in enumerate(mean[start:].tolist(), start):
        pdf_class = number - 1 if 0 < number < len(mean) - 1 else NO_PDF
        moves = tuple((to - start, p) for to, p in enumerate(row) if p > 0)
        states.append(HmmState(pdf_class, pdf_class, moves))
    return tuple(states)


class _Chooser:
    """Finds a phone's HMM in each window, asking about the nearest neighbours first."""

    def __init__(
        self, contexts: Contexts, ids: dict[str, frozenset[int]], phones: SymbolTable
    ) -> None:
        self._contexts = contexts
        self._sides = [self._neighbours(ids, phones, mark) for mark in ("_B", "_E")]

    def _neighbours(
        self, ids: dict[str, frozenset[int]], phones: SymbolTable, mark: str
    ) -> dict[str | None, frozenset[int]]:
        """The phone ids that stand for each context on one side. None is the lack of one."""
        groups: dict[str | None, frozenset[int]]
        groups = {phone: own for phone, own in ids.items() if phone not in self._contexts.free}
        if self._contexts.is_cross_word:
            return {**groups, None: frozenset([0])}
        inside = {number for number, name in phones.symbols.items() if name[-2:] in (mark, "_I")}
        groups = {phone: own & inside for phone, own in groups.items() if own & inside}
        others = frozenset([0]).union(*ids.values()).difference(*groups.values())
        return {**groups, None: others}

    def choose(self, phone: str) -> _Choice | None:
        contexts = self._contexts
        if phone in contexts.independent:
            return contexts.find(Logical(phone))
        # Inside words, no question is needed once the context is the start of no listed name's.
        known = {
            name
            for _, left, right in contexts.models[phone]
            for name in (
                *((left[:size], ()) for size in range(len(left) + 1)),
                *((left, right[: size + 1]) for size in range(len(right))),
            )
        }
        return self._ask(phone, (), (), 0, known)

    def _ask(
        self, phone: str, left: tuple[str, ...], right: tuple[str, ...], side: int, known: set
    ) -> _Choice | None:
        contexts = self._contexts
        if side == 2 or not (contexts.is_cross_word or (left, right) in known):
            return contexts.find(Logical(phone, left, right))
        if len((left, right)[side]) == (contexts.left, contexts.right)[side]:
            return self._ask(phone, left, right, side + 1, known)
        groups: dict[int, tuple[frozenset[int], _Choice]] = {}
        for name, own in self._sides[side].items():
            if name is None:
                choice = self._ask(phone, left, right, side + 1, known)
            elif side == 0:
                choice = self._ask(phone, (*left, name), right, side, known)
            else:
                choice = self._ask(phone, left, (*right, name), side, known)
            if choice is not None:
                groups[id(choice)] = (own | groups.get(id(choice), (own,))[0], choice)
        key = contexts.left + (len(right) + 1 if side else -len(left) - 1)
        return (key, list(groups.values())) if groups else None


class _Pdfs:
    """Numbers the states in use. A pdf is a state, and which of its sets of transitions it has."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[State, int], int] = {}

    def subtree(self, choice: _Choice, pdf_class: int) -> tuple[Node, list[tuple[int, NDArray]]]:
        """The tree of one state of one phone, and each of its pdfs with a row of transitions."""
        moves: dict[int, NDArray] = {}
        copies: dict[State, dict[bytes, int]] = {}
        nodes: dict[object, Node] = {}  # Equal subtrees are one object, so that they can merge.

        def convert(choice: _Choice) -> Node:
            if isinstance(choice, Hmm):
                state, row = choice.states[pdf_class], choice.transitions[pdf_class + 1]
                own = copies.setdefault(state, {})
                copy = own.setdefault(row.tobytes(), len(own))
                moves[pdf := self.numbers.setdefault((state, copy), len(self.numbers))] = row
                return nodes.setdefault(pdf, Leaf(pdf))
            merged: dict[Node, frozenset[int]] = {}
            for values, child in choice[1]:
                node = convert(child)
                merged[node] = merged.get(node, frozenset()) | values
            if (key := (choice[0], frozenset(merged.items()))) not in nodes:
                nodes[key] = _splits(choice[0], ((v, node) for node, v in merged.items()))
            return nodes[key]

        return convert(choice), list(moves.items())


def _splits(key: int, branches: Iterable[tuple[frozenset[int], Node]]) -> Node:
    """A phone that is in no branch gets no answer."""
    node: Node = None
    for values, child in sorted(branches, key=lambda branch: len(branch[0])):
        node = Split(key, values, child, node)
    return node


def _gmms(states: list[State]) -> DiagGmms:
    mixtures = [
        [pair for pair in zip(state.weights, state.gaussians, strict=True) if pair[0] > 0]
        for state in states
    ]
    weights, gaussians = zip(*(pair for mixture in mixtures for pair in mixture), strict=True)
    if len(gaussians) * len(gaussians[0].mean) > _MAX_PARAMETERS:
        raise KjuicerError(
            f"with their macros spelled out, the models have over {_MAX_PARAMETERS} means"
        )
    means, variances = (
        np.array([getattr(gaussian, part) for gaussian in gaussians])
        for part in ("mean", "variance")
    )
    offsets = np.cumsum([0, *map(len, mixtures)])
    with np.errstate(over="ignore"):
        return DiagGmms.from_moments(offsets, np.array(weights), means, variances)
