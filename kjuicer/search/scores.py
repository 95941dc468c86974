"""Checking the scores that a search is given."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.hybrid_priors import refuse_probabilities
from kjuicer.errors import KjuicerError, UtteranceError

if TYPE_CHECKING:
    import torch

Scores: TypeAlias = "NDArray[Any] | torch.Tensor"

_LARGEST_SCORE = 1e24  # Still finite when scaled and summed.


def checked_scores(scores: Scores, num_pdfs: int, first_frame: int = 0) -> NDArray[np.float32]:
    """[frames, pdfs] log-likelihoods as the search needs them. -inf means impossible."""
    if hasattr(scores, "detach"):
        scores = scores.detach().float().cpu().numpy()
    with np.errstate(over="ignore"):
        array = np.ascontiguousarray(scores, dtype=np.float32)
    if array.ndim != 2:
        raise KjuicerError(
            f"scores must have the shape [frames, pdfs], not {list(array.shape)}; "
            "pass one utterance at a time"
        )
    if len(array) == 0:
        return np.zeros((0, num_pdfs), np.float32)
    if array.shape[1] != num_pdfs:
        raise KjuicerError(
            f"the scores have {array.shape[1]} columns, but the graph's model has {num_pdfs} pdfs: "
            "they come from another model, or are features"
        )
    if not array.max() < _LARGEST_SCORE:
        frame = int(np.argmin(array.max(axis=1) < _LARGEST_SCORE))
        fault = "NaN" if np.isnan(array[frame]).any() else "infinite"
        raise UtteranceError(f"a score in frame {first_frame + frame} is {fault}")
    if first_frame == 0:
        refuse_probabilities(array)
    return array
