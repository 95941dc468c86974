"""Moving arcs between NumPy and k2 in bulk.

In k2, state 0 is the start, the last state is the only final one, the arcs into it have the label
-1, and a score is a negated cost.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.k2.library import Fsa, import_k2
from kjuicer.lattice.arcs import concatenated_ranges

FINAL_LABEL = -1
ARC = np.dtype([("src", "<i4"), ("dst", "<i4"), ("label", "<i4"), ("score", "<f4")])


@dataclass(frozen=True)
class Words:
    """Any number of output labels on each arc."""

    counts: NDArray
    values: NDArray

    @cached_property
    def ends(self) -> NDArray:
        """Where each arc's labels end in `values`."""
        return np.cumsum(self.counts)

    def __getitem__(self, arcs: NDArray) -> "Words":
        ends, counts = self.ends[arcs], self.counts[arcs]
        return Words(counts, self.values[concatenated_ranges(ends - counts, ends)])

    def at(self, arcs: NDArray, position: int) -> tuple[NDArray, NDArray]:
        """Which of `arcs` have a label at `position`, and those labels."""
        left = self.counts[arcs] - position
        has_one = left > 0
        return has_one, self.values[self.ends[arcs[has_one]] - left[has_one]]


def keys_of(high: NDArray, low: NDArray | int) -> NDArray:
    """Pairs of numbers as single ones, which sort in the same order."""
    return high.astype(np.int64) << 32 | low


def halves(keys: NDArray) -> tuple[NDArray, NDArray]:
    return keys >> 32, keys & 0xFFFFFFFF


def make_arcs(sources: NDArray, targets: NDArray, labels: NDArray, scores: NDArray) -> NDArray:
    arcs = np.empty(len(sources), ARC)
    arcs["src"], arcs["dst"], arcs["label"], arcs["score"] = sources, targets, labels, scores
    return arcs


def make_fsa(arcs: NDArray, start: int = 0, **attributes: NDArray | Words) -> Fsa:
    """Build from `ARC` records in any order. Where a final arc leads is set here."""
    k2 = import_k2()
    is_final = arcs["label"] == FINAL_LABEL
    if start < 0 or not is_final.any():
        fsa, order = k2.Fsa.from_str(""), np.zeros(0, np.int64)
    else:
        last = max(start, arcs["src"].max(), arcs["dst"][~is_final].max(initial=0)) + 1
        number = np.arange(last + 1)
        number[[0, start]] = start, 0
        sources, targets = number[arcs["src"]], number[np.where(is_final, last, arcs["dst"])]
        order = np.argsort(sources, kind="stable")
        arcs = make_arcs(sources, targets, arcs["label"], arcs["score"])[order]
        fsa = k2.Fsa(torch.from_numpy(arcs.view(np.int32).reshape(-1, 4)))
        # k2 fails on its own strided view of the scores when there is one arc.
        fsa.scores = torch.from_numpy(arcs["score"].copy())
    for name, value in attributes.items():
        setattr(fsa, name, _to_k2(value[order]))
    return fsa


def _to_k2(value: NDArray | Words) -> object:
    if isinstance(value, Words):
        return ragged(value)
    return torch.from_numpy(value.astype(np.float32 if value.dtype.kind == "f" else np.int32))


def ragged(words: Words) -> object:
    """As k2's `aux_labels`."""
    k2 = import_k2()
    splits = torch.from_numpy(np.append(0, words.ends).astype(np.int32))
    shape = k2.ragged.create_ragged_shape2(splits, None, len(words.values))
    return k2.RaggedTensor(shape, torch.from_numpy(words.values.astype(np.int32)))


def numpy_of(tensor: torch.Tensor) -> NDArray:
    return tensor.detach().cpu().numpy()


def arcs_of(fsa: Fsa) -> NDArray:
    """A copy of the arcs as `ARC` records."""
    arcs = numpy_of(fsa.arcs.values()).copy().view(ARC).reshape(-1)
    arcs["score"] = numpy_of(fsa.scores)
    return arcs


def members(fsa: Fsa) -> list[Fsa]:
    """The FSAs of an FsaVec, or a single FSA in a list."""
    k2 = import_k2()
    if not isinstance(fsa, k2.Fsa):
        raise KjuicerError(f"expected a k2.Fsa, not {type(fsa).__name__}")
    if len(fsa.shape) == 2:
        return [fsa]
    sizes = np.diff(numpy_of(fsa.arcs.row_splits(2))[numpy_of(fsa.arcs.row_splits(1))])
    # k2 cannot index an empty member.
    return [fsa[index] if size else k2.Fsa.from_str("") for index, size in enumerate(sizes)]


def words_of(fsa: Fsa) -> Words:
    labels = getattr(fsa, "aux_labels", fsa.labels)
    if isinstance(labels, torch.Tensor):
        values, owners = numpy_of(labels), np.arange(fsa.num_arcs)
    else:
        values, owners = numpy_of(labels.values), numpy_of(labels.shape.row_ids(1))
    return Words(np.bincount(owners[values > 0], minlength=fsa.num_arcs), values[values > 0])


@dataclass(frozen=True)
class Unpacked:
    """An FSA's arcs with at most one word each, and none on a final arc.

    An arc with more becomes a chain, of which the first link has its label and scores.
    """

    num_states: int
    sources: NDArray
    targets: NDArray
    words: NDArray
    is_final: NDArray
    _owners: NDArray
    _is_first: NDArray

    def spread(self, values: torch.Tensor) -> NDArray:
        """The FSA's value for each arc, and 0 on the later links of a chain."""
        return np.where(self._is_first, numpy_of(values)[self._owners], 0)


def unpack(fsa: Fsa) -> Unpacked:
    arcs, words, num_states = arcs_of(fsa), words_of(fsa), fsa.shape[0]
    ends = arcs["label"] == FINAL_LABEL
    links = np.maximum(words.counts + ends, 1)
    owners = np.repeat(np.arange(len(arcs)), links)
    position = concatenated_ranges(np.zeros_like(links), links)
    sources, targets = arcs["src"][owners], arcs["dst"][owners]
    later = np.flatnonzero(position > 0)
    sources[later] = targets[later - 1] = num_states + np.arange(len(later))
    has_word = position < words.counts[owners]
    outputs = np.zeros(len(owners), np.int32)
    outputs[has_word] = words.values
    is_final = ends[owners] & ~has_word
    return Unpacked(
        num_states + len(later), sources, targets, outputs, is_final, owners, position == 0
    )
