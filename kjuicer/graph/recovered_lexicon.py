"""The pronunciations of all the words of an HCL, whose lexicon is lost.

All paths from the start are followed together, a phone at a time, to the end of their first word.
That word's label is the first on the path. It stands where the word becomes certain, which for
words that sound alike can be just after the end, so such paths go on for one more phone.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.fst.fst import Fst
from kjuicer.graph.word_positions import WordPositions
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.cache import Arrays
from kjuicer.lattice.arcs import concatenated_ranges

_LONGEST_WORD = 200  # In phones.
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # An odd number that spreads bits well.


class _Paths(NamedTuple):
    states: NDArray  # Where each has come to.
    rows: NDArray  # Which sequence of phones it has spelled.
    words: NDArray  # Its first label, or 0.
    phones: NDArray  # Its latest phone.

    def where(self, chosen: NDArray) -> "_Paths":
        return _Paths(*(column[chosen] for column in self))

    def hashes(self) -> NDArray[np.uint64]:
        mixed = np.zeros(len(self.states), np.uint64)
        for column in self:
            mixed = (mixed + column.astype(np.uint64)) * _MIXER
            mixed ^= mixed >> np.uint64(32)
        return mixed


def recover_lexicon(fst: Fst, transitions: TransitionModel, positions: WordPositions) -> Arrays:
    """The `words` and `lengths` of the pronunciations, and all their `phones` in a row."""
    moves = ~transitions.is_self_loop[fst.arcs["ilabel"]]
    fst = Fst.from_arrays(fst.start, fst.finals, fst.sources[moves], fst.arcs[moves])
    size = len(positions.family)
    zero = np.zeros(1, np.int64)
    paths = _Paths(zero + fst.start, zero, zero, zero)
    spelled = np.zeros((1, 0), np.int32)  # A row for each sequence of phones.
    words, lengths, phones = [], [], []
    for length in range(1, _LONGEST_WORD + 1):
        paths = _one_phone_on(paths, fst, transitions)
        paths = paths.where(positions.begins[paths.phones] == (length == 1))
        pairs, rows = np.unique(paths.rows * size + paths.phones, return_inverse=True)
        spelled = np.column_stack([spelled[pairs // size], pairs % size]).astype(np.int32)
        paths = paths._replace(rows=rows)

        has_ended = positions.ends[paths.phones]
        ended = paths.where(has_ended)
        late = _one_phone_on(ended.where(ended.words == 0), fst, transitions)
        found = np.concatenate([part.words << 32 | part.rows for part in (ended, late)])
        found = np.unique(found[found >> 32 > 0])
        words.append(found >> 32)
        lengths.append(np.full(len(found), length))
        phones.append(spelled[found & 0xFFFFFFFF].ravel())
        paths = paths.where(~has_ended)
        if not len(paths.states):
            break
    parts = {"words": words, "lengths": lengths, "phones": phones}
    return {name: np.concatenate(own).astype(np.int32) for name, own in parts.items()}


def lexicon_of_arrays(arrays: Arrays) -> dict[int, list[tuple[int, ...]]]:
    phones = arrays["phones"].tolist()
    lexicon = defaultdict(list)
    first = 0
    for word, length in zip(arrays["words"].tolist(), arrays["lengths"].tolist(), strict=True):
        lexicon[word].append(tuple(phones[first : first + length]))
        first += length
    return dict(lexicon)


def _one_phone_on(paths: _Paths, fst: Fst, transitions: TransitionModel) -> _Paths:
    """All the ways on, as far as the last transition of the next phone."""
    done = [paths.where(np.zeros(0, int))]
    seen = np.zeros(0, np.uint64)  # The HMM of silence has cycles.
    while len(paths.states):
        firsts, ends = fst.offsets[paths.states], fst.offsets[paths.states + 1]
        arcs = fst.arcs[concatenated_ranges(firsts, ends)]
        paths = paths.where(np.repeat(np.arange(len(firsts)), ends - firsts))
        words = np.where(paths.words == 0, arcs["olabel"], paths.words)
        is_last = transitions.is_final[arcs["ilabel"]]
        phones = np.where(is_last, transitions.phone[arcs["ilabel"]], 0)
        paths = _Paths(arcs["next"], paths.rows, words, phones)
        hashes, places = np.unique(paths.hashes(), return_index=True)
        is_new = ~np.isin(hashes, seen, assume_unique=True)
        seen = np.concatenate([seen, hashes[is_new]])
        paths = paths.where(places[is_new])
        done.append(paths.where(paths.phones > 0))
        paths = paths.where(paths.phones == 0)
    return _Paths(*map(np.concatenate, zip(*done, strict=True)))
