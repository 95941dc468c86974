"""One Gaussian's statistics for each phonetic context, and their likelihood when pooled."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.acoustic.gmm import powers_of
from kjuicer.train.contexts import PathReader, StatePath
from kjuicer.train.options import ContextOptions
from kjuicer.train.posteriors import as_tensor

HIDDEN = -1  # The neighbours of a context-independent phone, which no tree may ask about.
VARIANCE_FLOOR = 0.01
_BLOCK_FRAMES = 4096


@dataclass(frozen=True, eq=False)
class TreeStats:
    """Statistics add up with ``+``."""

    events: NDArray[np.int32]  # [events, width + 1]: a window of phones, then the pdf class.
    sums: NDArray[np.float64]  # [events, 2 * dim + 1]: of x, x squared and 1.

    def __add__(self, other: "TreeStats") -> "TreeStats":
        events, groups = _distinct_rows(np.concatenate([self.events, other.events]))
        sums = np.zeros((len(events), self.sums.shape[1]))
        sums[groups[: len(self.events)]] = self.sums
        sums[groups[len(self.events) :]] += other.sums
        return TreeStats(events, sums)


def tree_stats(
    features: NDArray,
    paths: Sequence[StatePath],
    reader: PathReader,
    context: ContextOptions,
    independent: Collection[int],
) -> TreeStats:
    """`features` holds the frames of all `paths`. The phones `independent` have no context."""
    width, central = context.context_width, context.central_position
    windows = np.concatenate([path.windows(width, central) for path in paths])
    alone = np.isin(windows[:, central], list(independent))
    windows[alone[:, None] & (np.arange(width) != central)] = HIDDEN
    windows, window_of = _distinct_rows(windows)
    window_of = np.repeat(window_of, np.concatenate([path.lengths for path in paths]))
    classes = np.concatenate([reader.pdf_classes(path) for path in paths])
    keys, event_of = np.unique(window_of << 32 | classes, return_inverse=True)
    sums = torch.zeros(len(keys), 2 * features.shape[1] + 1, dtype=torch.float64)
    for first in range(0, len(features), _BLOCK_FRAMES):
        block = slice(first, first + _BLOCK_FRAMES)
        powers = powers_of(as_tensor(features[block]).double())
        sums.index_add_(0, torch.from_numpy(event_of[block]), powers)
    events = np.column_stack([windows[keys >> 32], keys & 0xFFFFFFFF])
    return TreeStats(events.astype(np.int32), sums.numpy())


def _distinct_rows(rows: NDArray) -> tuple[NDArray, NDArray]:
    distinct, places = np.unique(rows, axis=0, return_inverse=True)
    return distinct, places.reshape(-1).astype(np.int64)


def sum_groups(sums: NDArray, groups: NDArray, count: int) -> NDArray:
    """Add each row of `sums` to the one of `count` rows that `groups` names."""
    totals = torch.zeros(count, sums.shape[1], dtype=torch.float64)
    return totals.index_add_(0, torch.from_numpy(groups).long(), torch.from_numpy(sums)).numpy()


def log_likelihood(sums: NDArray) -> NDArray:
    """Of each row's frames under their own Gaussian, without the constant that splits keep."""
    dim, counts = sums.shape[-1] // 2, sums[..., -1]
    averages = sums[..., :-1] / np.maximum(counts, 1e-10)[..., None]
    variances = averages[..., dim:] - np.square(averages[..., :dim])
    floored = np.maximum(variances, VARIANCE_FLOOR)
    terms = torch.from_numpy(floored).log().numpy() + variances / floored
    return -0.5 * counts * terms.sum(axis=-1)
