"""What an HCL shows of the tree and the lexicon that it was built from.

A transition-id names its phone, so a path through HCL spells out its phones. Any path into an arc
can go on by any path out of it. Hence if the phones before an arc are the set L and those after it
the set R, the tree gave the arc's HMM state to every context in L x R. We call that a *box*.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.fst.fst import Fst
from kjuicer.graph.word_positions import WordPositions
from kjuicer.hmm.transitions import TransitionModel

_LONGEST_PHONE = 64  # In arcs. Sets of phones are carried no further.
_MIXER = 0x9E3779B97F4A7C15  # An odd number that spreads bits well.


@dataclass(frozen=True)
class Survey:
    """Sets of phones are rows of bits, and phone 0 is the edge of the utterance."""

    # By box: its row of `TransitionModel.tuples`, and its two sets.
    box_tuples: NDArray
    box_lefts: NDArray
    box_rights: NDArray
    # By state: the last arc of a shortest path to it, or -1; and a phone that it can follow.
    parent_arcs: NDArray
    left_phones: NDArray
    # By state: how many more labels than beginnings of words lead to it. A label stands where its
    # word becomes certain, which is mostly after its beginning, but can be in the phone before.
    leads: NDArray
    # Pairs of a state and a phone with which a word begins there.
    entrances: NDArray
    # Pairs of a state and a phone with which a labelled word has just ended, the busiest first.
    exits: NDArray


def survey(fst: Fst, transitions: TransitionModel, positions: WordPositions) -> Survey:
    """`fst` is connected, and has neither disambiguation symbols nor a grammar."""
    moves = ~transitions.is_self_loop[fst.arcs["ilabel"]]
    labels, sources, targets = (
        fst.arcs["ilabel"][moves],
        fst.sources[moves],
        fst.arcs["next"][moves],
    )
    phones = transitions.phone[labels]
    enters, leaves = transitions.is_entry[labels] & (labels > 0), transitions.is_final[labels]
    shape = fst.num_states, -(-len(positions.family) // 64)
    lefts = _spread(shape, np.array([fst.start]), sources, targets, phones, leaves)
    rights = _spread(shape, np.flatnonzero(fst.finals < np.inf), targets, sources, phones, enters)

    begins_word = transitions.is_entry & ~transitions.is_self_loop
    begins_word &= positions.begins[transitions.phone]
    parent_arcs, leads = _shortest_paths(fst, begins_word)
    begins, ends = begins_word[labels], leaves & positions.ends[phones] & (leads[targets] >= 0)
    exits, counts = _distinct_pairs(targets[ends], phones[ends])
    emits = labels > 0
    tuples = transitions.tuple_index[labels[emits]]
    return Survey(
        *_boxes(tuples, lefts, sources[emits], rights, targets[emits]),
        parent_arcs,
        _lowest_members(lefts),
        leads,
        _distinct_pairs(sources[begins], phones[begins])[0],
        exits[np.argsort(-counts, kind="stable")],
    )


def members(sets: NDArray, num_phones: int) -> NDArray[np.bool_]:
    """Rows of bits as rows of truth values."""
    return np.unpackbits(sets.view(np.uint8), axis=1, count=num_phones, bitorder="little") > 0


def _spread(
    shape: tuple[int, int],
    edges: NDArray,
    sources: NDArray,
    targets: NDArray,
    phones: NDArray,
    tells: NDArray,
) -> NDArray[np.uint64]:
    """A set for each state: an arc that `tells` adds its phone, and others pass their source's."""
    sets = np.zeros(shape, np.uint64)
    sets[edges, 0] = 1
    column, bit = np.divmod(phones[tells], 64)
    np.bitwise_or.at(sets, (targets[tells], column), np.uint64(1) << bit.astype(np.uint64))
    sources, targets = sources[~tells], targets[~tells]
    for _ in range(_LONGEST_PHONE):
        adds = np.any(sets[sources] & ~sets[targets], axis=1)
        if not adds.any():
            break
        np.bitwise_or.at(sets, targets[adds], sets[sources[adds]])
    return sets


def _lowest_members(sets: NDArray[np.uint64]) -> NDArray[np.int32]:
    column = np.argmax(sets != 0, axis=1)
    bits = sets[np.arange(len(sets)), column]
    lowest_bit = bits & (~bits + np.uint64(1))
    return (64 * column + np.log2(np.maximum(lowest_bit, 1))).astype(np.int32)


def _boxes(
    tuples: NDArray, lefts: NDArray, sources: NDArray, rights: NDArray, targets: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The boxes of the arcs. Those with the same tuple and left set are joined."""
    hashes = np.zeros(len(lefts), np.uint64)
    for column in lefts.T:
        hashes = (hashes ^ column) * np.uint64(_MIXER)
        hashes ^= hashes >> np.uint64(32)
    keys = hashes[sources] * np.uint64(_MIXER) + tuples.astype(np.uint64)
    order = np.argsort(keys)
    firsts = np.unique(keys[order], return_index=True)[1]
    joined = [np.bitwise_or.reduceat(column[targets[order]], firsts) for column in rights.T]
    return tuples[order[firsts]], lefts[sources[order[firsts]]], np.column_stack(joined)


def _shortest_paths(fst: Fst, begins_word: NDArray) -> tuple[NDArray, NDArray]:
    """`Survey.parent_arcs` and `Survey.leads`, breadth first."""
    parent_arcs, leads = np.full(fst.num_states, -1, np.int32), np.zeros(fst.num_states, np.int8)
    seen, states = np.zeros(fst.num_states, bool), np.array([fst.start])
    while len(states):
        seen[states] = True
        sizes = fst.offsets[states + 1] - fst.offsets[states]
        places = np.repeat(fst.offsets[states] - np.cumsum(sizes) + sizes, sizes)
        places += np.arange(len(places))
        fresh = np.flatnonzero(~seen[fst.arcs["next"][places]])
        before = np.repeat(leads[states], sizes)
        states, firsts = np.unique(fst.arcs["next"][places[fresh]], return_index=True)
        parent_arcs[states] = places[fresh[firsts]]
        arcs = fst.arcs[parent_arcs[states]]
        leads[states] = before[fresh[firsts]] + (arcs["olabel"] != 0) - begins_word[arcs["ilabel"]]
    return parent_arcs, leads


def _distinct_pairs(states: NDArray, phones: NDArray) -> tuple[NDArray, NDArray]:
    """The pairs as rows, and how often each occurs."""
    keys, counts = np.unique(states.astype(np.int64) << 32 | phones, return_counts=True)
    return np.column_stack(np.divmod(keys, 1 << 32)).astype(np.int32), counts
