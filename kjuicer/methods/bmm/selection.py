"""Choosing the dependencies of a buried Markov model: section 3 of Bilmes's paper."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.methods.bmm.information import Information
from kjuicer.methods.bmm.options import CandidateOptions, SelectionOptions


@dataclass(frozen=True)
class Selection:
    links: list[NDArray]  # As `BuriedGmms` has them.
    thresholds: dict[str, float]  # By the name of the option, with percentiles worked out.
    num_starved: int  # States with too few frames.


def _allowed(variables: NDArray, dim: int, options: CandidateOptions) -> NDArray[np.bool_]:
    """[dim, variables]. Within a frame, an element may depend only on earlier ones: no cycles."""
    offsets, columns = variables.T
    is_earlier = options.present & (columns < np.arange(dim)[:, None])
    return (offsets != 0) | (columns >= dim) | is_earlier


def select(
    information: Information,
    candidates: CandidateOptions,
    options: SelectionOptions,
    sizes: NDArray,
) -> Selection:
    """`sizes` are the states' numbers of Gaussians, each of which has a factor for each link."""
    own, confusable, between = information.own, information.confusable, information.between
    is_fed = information.counts >= options.min_frames
    allowed = is_fed[:, None, None] & _allowed(information.variables, own.shape[1], candidates)
    utility = own - confusable if options.rank_by == "utility" else own
    limits: dict[str, float] = {}

    def limit(name: str, values: Callable[[], NDArray]) -> float:
        value, is_percentile = options.threshold(name)
        if is_percentile:
            among = values()
            value = float(np.percentile(among, value)) if among.size else np.inf
        limits[name] = value
        return value

    passes = allowed & (utility >= limit("min_utility", lambda: utility[allowed]))
    passes &= own > max(limit("min_information", lambda: own[allowed]), 0)
    passes &= confusable < limit("max_confusable", lambda: confusable[allowed])
    queues = {}
    for pdf, element in np.argwhere(passes.any(axis=2)).tolist():
        queue = np.flatnonzero(passes[pdf, element])
        queues[pdf, element] = queue[np.argsort(-utility[pdf, element, queue], kind="stable")]

    def ratios() -> NDArray:
        """Of each candidate that is still in the running, against the best one of its element."""
        parts = (between[row[0], row[1:]] / own[key][row[1:]] for key, row in queues.items())
        return np.concatenate([np.zeros(0), *parts])

    ratio = limit("max_redundancy", ratios)
    found = []
    for (pdf, element), queue in queues.items():
        for _ in range(options.max_dependencies):
            if not len(queue):
                break
            chosen, queue = queue[0], queue[1:]
            found.append((pdf, element, chosen))
            queue = queue[between[chosen, queue] < ratio * own[pdf, element, queue]]
    pdfs, elements, places = np.array(found, np.int64).reshape(-1, 3).T
    # No choice depends on a less useful one, so dropping those equals raising the threshold.
    values, room = utility[pdfs, elements, places], (2 * own.shape[1] + 1) * sizes.sum()
    order = np.argsort(-values, kind="stable")
    kept = np.sort(order[np.cumsum(sizes[pdfs[order]]) <= options.max_growth * room])
    if len(kept) < len(values):
        limits["min_utility"] = float(values[kept].min(initial=np.inf))
    rows = np.column_stack([elements, information.variables[places]])[kept].astype(np.int32)
    links = np.split(rows, np.searchsorted(pdfs[kept], np.arange(1, len(own))))
    return Selection(links, limits, int(np.count_nonzero(~is_fed)))
