"""Which HMM a phone has in context, when the tree is lost and only a graph's `Survey` is left.

A context that no word has gets the HMM of the nearest that one has. With a quarter of AN4's words
held out, that finds the tree's own pdfs for 81% of the unseen contexts of a chain model and 74% of
the states of triphones (tests/graph/test_lookahead.py).
"""

from collections import defaultdict
from functools import cache

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.graph.survey import Survey, members
from kjuicer.graph.tying import Tying
from kjuicer.graph.word_positions import WordPositions
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree

# A candidate's score is its nearness on both sides, each at most 1, plus these.
_SEEN_IN_FAMILY, _SEEN = 4.0, 8.0
_HIGHEST_LIKENESS = 0.99  # Of two different phones.


class _Side:
    """How alike phones are as the left, or as the right, context.

    Two phones are alike if the HMM states that were seen beside both mostly have the same pdfs
    beside both. The members of a family are more alike than any others.
    """

    def __init__(self, sets: NDArray, leaves: NDArray, roots: NDArray, family: NDArray) -> None:
        self.sets, self.in_box = sets, members(sets, len(family))
        self.in_leaf = members(_joined(sets, leaves), len(family))
        by_leaf = self.in_leaf.astype(np.float32)
        by_root = members(_joined(sets, roots), len(family)).astype(np.float32)
        kin = (family[:, None] == family).astype(np.float32)
        # Counts are pooled within families, since most members are never seen on a given side.
        agree, compared = kin @ (by_leaf.T @ by_leaf) @ kin, kin @ (by_root.T @ by_root) @ kin
        self.likeness = _HIGHEST_LIKENESS * (np.minimum(agree / (compared + 1), 1) + kin) / 2
        np.fill_diagonal(self.likeness, 1)

    def nearness(self, leaves: NDArray, phones: NDArray) -> NDArray:
        """[leaves, phones]: how like each phone is to the nearest that the leaf was seen with."""
        return (self.in_leaf[leaves][:, None, :] * self.likeness[phones]).max(axis=2)

    def nearest(self, phone: int, choices: NDArray) -> int:
        return int(choices[np.argmax(self.likeness[phone, choices])])


class RecoveredTying:
    """It is exact for the contexts that occur in the graph, and takes the nearest for others.

    As in Kaldi's trees, a *root* is one HMM state of a family of phones. A *leaf* is a root with
    one choice of pdfs.
    """

    def __init__(
        self, survey: Survey, transitions: TransitionModel, positions: WordPositions
    ) -> None:
        self._transitions = transitions
        phones, states, forward_pdfs, loop_pdfs = transitions.tuples.T
        root_of_tuple = _numbered(positions.family[phones], states)
        self._leaf_of_tuple = _numbered(_numbered(root_of_tuple, forward_pdfs), loop_pdfs)
        self._candidates = cache(self._find_candidates)
        self._tuples = survey.box_tuples
        self._leaves, roots = self._leaf_of_tuple[self._tuples], root_of_tuple[self._tuples]
        self.left = _Side(survey.box_lefts, self._leaves, roots, positions.family)
        self.right = _Side(survey.box_rights, self._leaves, roots, positions.family)
        # Most chain models have no right context, and monophone models have none at all.
        self.left_matters = self._is_ambiguous(self.right)
        self.right_matters = self._is_ambiguous(self.left)

    def _is_ambiguous(self, side: _Side) -> bool:
        """Whether this side alone fails to tell some state's pdfs."""
        beside, states = _joined(side.sets, self._tuples), self._transitions.tuples[:, :2]
        groups = _numbered(*states[: len(beside)].T)
        # If no two tuples of a state share a phone, the sum of their bits is their union.
        sums = np.zeros_like(union := _joined(beside, groups))
        np.add.at(sums, groups, beside)
        return not np.array_equal(sums, union)

    def hmms(self, left: int, phone: int, rights: NDArray) -> NDArray:
        """[rights, HMM states]: rows of `TransitionModel.tuples`, for each right context."""
        num_states = len(self._transitions.topology.states(phone)) - 1
        return np.column_stack([self._rows(left, phone, s, rights) for s in range(num_states)])

    def _find_candidates(self, phone: int, state: int) -> tuple[NDArray, ...]:
        """The state's tuples; the boxes with their pdfs; and those boxes' leaves, by `unique`."""
        tuples = self._transitions.tuples
        rows = np.flatnonzero((tuples[:, 0] == phone) & (tuples[:, 1] == state))
        if not len(rows):
            raise KjuicerError(f"the model has no pdf for state {state} of phone {phone}")
        boxes = np.flatnonzero(np.isin(self._leaves, self._leaf_of_tuple[rows]))
        return rows, boxes, *np.unique(self._leaves[boxes], return_inverse=True)

    def _rows(self, left: int, phone: int, state: int, rights: NDArray) -> NDArray:
        rows, boxes, leaves, leaf_of_box = self._candidates(phone, state)
        if not len(boxes):  # No word has this phone, so nothing tells its pdfs apart.
            return np.full(len(rights), rows[0])
        scores = np.zeros((len(boxes), len(rights)))
        is_seen = np.ones(scores.shape, bool)
        sides = [(self.left, np.array([left]))] if self.left_matters else []
        for side, phones in sides + ([(self.right, rights)] if self.right_matters else []):
            scores += side.nearness(leaves, phones)[leaf_of_box]
            is_seen &= side.in_box[np.ix_(boxes, phones)]
        is_own = self._transitions.tuples[self._tuples[boxes], 0] == phone
        scores += is_seen * np.where(is_own, _SEEN, _SEEN_IN_FAMILY)[:, None]
        best = self._leaves[boxes[np.argmax(scores, axis=0)]]
        return rows[np.argmax(self._leaf_of_tuple[rows] == best[:, None], axis=1)]


class TyingWithoutTree(Tying):
    """A `RecoveredTying` for the code that builds graphs. Its `tree` gives only the context."""

    def __init__(self, recovered: RecoveredTying, transitions: TransitionModel) -> None:
        self._recovered = recovered
        self.transitions = transitions
        self.tree = Tree(3, 1, None) if recovered.right_matters else Tree(2, 1, None)

    def hmms(self, windows: NDArray) -> NDArray[np.int32]:
        most_states = max(map(len, self.transitions.topology.entries))
        result = np.full((len(windows), 1 + most_states), -1, np.int32)
        result[:, 0] = windows[:, 1]
        rights = windows[:, 2] if self.tree.context_width == 3 else np.zeros(len(windows), int)
        groups: dict[tuple[int, int], list[int]] = defaultdict(list)
        for place, (left, phone) in enumerate(windows[:, :2].tolist()):
            if phone > 0:
                groups[left, phone].append(place)
        for (left, phone), places in groups.items():
            rows = self._recovered.hmms(left, phone, rights[places])
            result[places, 1 : 1 + rows.shape[1]] = rows
        return result


def _numbered(first: NDArray, second: NDArray) -> NDArray:
    """A small number for each distinct pair."""
    return np.unique(first.astype(np.int64) << 32 | second, return_inverse=True)[1]


def _joined(sets: NDArray[np.uint64], groups: NDArray) -> NDArray[np.uint64]:
    """The union of the sets in each group."""
    joined = np.zeros((groups.max(initial=0) + 1, sets.shape[1]), np.uint64)
    np.bitwise_or.at(joined, groups, sets)
    return joined
