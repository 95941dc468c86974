"""OpenFst's ``ngram`` files: a back-off model in which no arc says where it leads.

The states are the nodes of a tree of histories, read from the latest word back, and are numbered
breadth first. State 0 is the empty history, and state 1 is the start. A state backs off to its
parent. A word leads to the longest history that exists among the word and the words before it.
The tree's shape and the number of words in each state are written in unary: that many ones, and a
zero (Sorensen and Allauzen, "Unary data structures for language models").
"""

import struct

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import ARC
from kjuicer.io.streams import Stream, read_exactly

_COUNTS = struct.Struct("<QQQ")  # States, word arcs and final states.
_HIGHEST_ORDER = 32  # As far as the search follows back-off arcs.
_ARCS_AT_ONCE = 1 << 18
START = 1


def read_ngram(stream: Stream) -> tuple[NDArray, NDArray, NDArray]:
    """The final weights, offsets and arcs that follow the header. Back-off arcs are epsilons."""
    num_states, num_words, num_finals = _COUNTS.unpack(read_exactly(stream, _COUNTS.size))
    if not (2 <= num_states < 2**31 and num_words < 2**31 and num_finals <= num_states):
        raise _corrupt("the numbers of states and arcs are impossible")
    tree_bits = _read_bits(stream, 2 * num_states + 1)
    word_bits = _read_bits(stream, num_words + num_states + 1)
    is_final = _read_bits(stream, num_states)
    oldest_words = _read(stream, "<i4", num_states + 1)[:-1]
    words = _read(stream, "<i4", num_words)
    backoff_weights = _read(stream, "<f4", num_states + 1)[:-1]
    final_weights = _read(stream, "<f4", num_finals)
    weights = _read(stream, "<f4", num_words + 1)[:-1]

    parents, sources = _owners(tree_bits, num_states), _owners(word_bits, num_words)
    if np.count_nonzero(is_final) != num_finals or word_bits[0] or word_bits[-1]:
        raise _corrupt("its counts disagree")
    histories = _Histories(parents, oldest_words)
    finals = np.full(num_states, np.inf, np.float32)
    finals[is_final] = final_weights

    # Each state but the first has its back-off arc, and then its words.
    sizes = np.bincount(sources, minlength=num_states)
    sizes[1:] += 1
    offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
    arcs = np.zeros(offsets[-1], ARC)
    arcs["weight"][offsets[1:-1]], arcs["next"][offsets[1:-1]] = backoff_weights[1:], parents[1:]
    for first in range(0, num_words, _ARCS_AT_ONCE):
        part = np.arange(first, min(first + _ARCS_AT_ONCE, num_words))
        places = part + sources[part]
        arcs["ilabel"][places] = arcs["olabel"][places] = words[part]
        arcs["weight"][places] = weights[part]
        arcs["next"][places] = histories.after(sources[part], words[part])
    return finals, offsets, arcs


class _Histories:
    """The tree, in which a child has one older word than its parent."""

    def __init__(self, parents: NDArray, oldest_words: NDArray) -> None:
        states = np.arange(len(parents))
        if parents[0] != -1 or np.any(parents[1:] < 0) or np.any(parents >= states):
            raise _corrupt("its histories form no tree")
        self._parents, self._words = parents, oldest_words
        self._keys = np.append(_keys(parents[1:], oldest_words[1:]), np.iinfo(np.int64).max)
        if np.any(oldest_words[1:] < 0) or np.any(self._keys[1:] <= self._keys[:-1]):
            raise _corrupt("its histories are out of order")
        self._first_of_length = [0, 1]
        while self._first_of_length[-1] < len(parents):
            if len(self._first_of_length) > _HIGHEST_ORDER:
                raise _corrupt(f"it has histories of {_HIGHEST_ORDER} words or more")
            self._first_of_length.append(int(np.searchsorted(parents, self._first_of_length[-1])))

    def after(self, states: NDArray, words: NDArray) -> NDArray:
        """The state that each word leads to from each state."""
        reached, going = np.zeros(len(states), np.int32), np.arange(len(states))
        for length in range(1, len(self._first_of_length) - 1):
            keys = _keys(reached[going], words)
            places = np.searchsorted(self._keys, keys)
            exists = self._keys[places] == keys
            reached[going[exists]] = places[exists] + 1
            # The next word is the oldest of the source's ancestor that has this many words.
            going = going[exists & (states[going] >= self._first_of_length[length])]
            ancestors = states[going]
            while (is_longer := ancestors >= self._first_of_length[length + 1]).any():
                ancestors[is_longer] = self._parents[ancestors[is_longer]]
            words = self._words[ancestors]
        return reached


def _keys(states: NDArray, words: NDArray) -> NDArray[np.int64]:
    return (states.astype(np.int64) << 32) + words


def _owners(bits: NDArray, count: int) -> NDArray[np.int32]:
    """For each of the `count` ones, the state whose number it adds to. State -1 comes first."""
    ones = np.flatnonzero(bits)
    if len(ones) != count:
        raise _corrupt("its counts disagree")
    return (ones - np.arange(1, count + 1)).astype(np.int32)


def _read(stream: Stream, dtype: str, count: int) -> NDArray:
    return np.frombuffer(read_exactly(stream, count * np.dtype(dtype).itemsize), dtype)


def _read_bits(stream: Stream, count: int) -> NDArray[np.bool_]:
    data = _read(stream, "<u8", -(-count // 64)).view(np.uint8)
    return np.unpackbits(data, count=count, bitorder="little").view(bool)


def _corrupt(reason: str) -> KjuicerError:
    return KjuicerError(f"the ngram FST is corrupt: {reason}")
