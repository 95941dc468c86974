"""A model directory's acoustic model, of whatever kind, behind one interface."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from kjuicer.acoustic.gmm import Gmm
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.hmm.gmm import load_gmm_model
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source

_CHUNK_FRAMES = 1024


@dataclass(frozen=True)
class AcousticModel:
    """A module from features to scores, and the transition model that numbers its pdfs."""

    transitions: TransitionModel
    module: nn.Module
    device: str = "cpu"

    def scores(self, features: NDArray) -> Iterator[Tensor]:
        """Score one utterance in chunks, so that memory does not grow with its length."""
        check_features(features)
        for first in range(0, len(features), _CHUNK_FRAMES):
            chunk = torch.tensor(features[first : first + _CHUNK_FRAMES], device=self.device)
            with torch.no_grad():
                scores = self.module(chunk)
            yield scores[:, : self.transitions.num_pdfs]


def check_features(features: NDArray) -> None:
    if len(features) == 0:
        raise UtteranceError("the utterance is empty")
    finite = np.isfinite(features).all(axis=1)
    if not finite.all():
        raise UtteranceError(f"the features have NaN or infinity near frame {np.argmin(finite)}")


def load_model(name: Source, device: str = "cpu") -> AcousticModel:
    transitions, gmms = load_gmm_model(name)
    return AcousticModel(transitions, Gmm(gmms).frozen().to(checked_device(device)), device)


def checked_device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:200]
        raise KjuicerError(f"torch cannot use the device '{name}' ({reason}); try cpu") from None
