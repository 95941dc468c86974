"""What a `Workspace` needs to score with a buried Markov model."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from kjuicer.acoustic.bmm import Bmm
from kjuicer.data.corpus import Corpus
from kjuicer.data.second_stream import with_second_stream
from kjuicer.errors import UtteranceError

if TYPE_CHECKING:
    from kjuicer.steps.training.workspace import Chunk


def bmm_scorer(model: Path) -> Callable[[NDArray], Tensor]:
    module = Bmm.load(model).frozen()
    return lambda features: module(torch.tensor(features))


def with_second_streams(chunk: "Chunk", corpus: Corpus, dim: int) -> "Chunk":
    """An utterance whose second stream does not fit joins the chunk's failures."""
    if not dim or not chunk.spans:
        return chunk
    features = np.zeros((len(chunk.features), chunk.features.shape[1] + dim), np.float32)
    spans, failures = {}, dict(chunk.failures)
    for utterance, span in chunk.spans.items():
        try:
            features[span] = with_second_stream(corpus, utterance, chunk.features[span], dim)
            spans[utterance] = span
        except UtteranceError as error:
            failures[utterance] = str(error)
    return replace(chunk, spans=spans, features=features, failures=failures)
