"""A model directory's acoustic model, of whatever kind, behind one interface."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.errors import KjuicerError
from kjuicer.features.arrays import Array, as_array
from kjuicer.features.context import ContextStream
from kjuicer.features.pipeline import FeaturePipeline, check_features
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader

if TYPE_CHECKING:
    import torch

_CHUNK_FRAMES = 1024


@dataclass(frozen=True)
class AcousticModel:
    """A module from features to scores, and the transition model that numbers its pdfs.

    This class serves a module that gives a row of scores for each frame, as GMMs do.
    """

    transitions: TransitionModel
    module: "torch.nn.Module"
    device: str = "cpu"

    @classmethod
    def read(
        cls, reader: Reader, transitions: TransitionModel, file: Source, subsampling: int | None
    ) -> "AcousticModel":
        """Read what follows the transition model in `file`."""
        raise NotImplementedError

    def to(self, device: "torch.device") -> "AcousticModel":
        return replace(self, module=self.module.to(device), device=str(device))

    @property
    def num_pdfs(self) -> int:
        """The columns of the module's scores."""
        raise NotImplementedError

    @property
    def dim(self) -> int:
        """The values in a frame of features, without those of a second stream."""
        raise NotImplementedError

    @property
    def subsampling(self) -> int:
        """Frames of features for each frame of scores."""
        return 1

    @property
    def second_dim(self) -> int:
        """Values of a second stream that follow the features in each frame."""
        return 0

    @property
    def ivector_dim(self) -> int:
        """Values in the i-vector that the model takes, or 0."""
        return 0

    @property
    def context(self) -> tuple[int, int]:
        """Frames before and after its own that the module needs to score a frame."""
        return 0, 0

    @property
    def search_defaults(self) -> dict[str, Any]:
        """The search options that suit this model, where they differ from steps/decode.sh's."""
        return {}

    def pipeline(self, model_dir: Path) -> FeaturePipeline:
        return FeaturePipeline.load(model_dir)

    def scores(self, features: NDArray, ivectors: Ivectors | None = None) -> Iterator[Array]:
        """Score one utterance in chunks, so that memory does not grow with its length.

        They are tensors, or NumPy arrays from a kind that needs no torch.
        """
        check_features(features)
        for scores in self._chunks(features, ivectors):
            yield scores[:, : self.transitions.num_pdfs]

    def score_matrix(self, features: NDArray) -> NDArray:
        """All of `scores` in one array."""
        return np.concatenate([as_array(chunk) for chunk in self.scores(features)])

    def stream(self) -> "ModelStream":
        """Start an utterance whose features come in pieces."""
        return _WindowStream(self)

    def _chunks(self, features: NDArray, ivectors: Ivectors | None) -> Iterator[Array]:
        if ivectors is not None:
            raise KjuicerError("only an nnet3 model takes i-vectors")
        for first in range(0, len(features), _CHUNK_FRAMES):
            start, end = max(first - self.context[0], 0), first + _CHUNK_FRAMES + self.context[1]
            yield self._score(features[start:end])[first - start :][:_CHUNK_FRAMES]

    def _score(self, features: NDArray) -> Array:
        import torch

        with torch.no_grad():
            return self.module(torch.tensor(features, device=self.device))


class ModelStream(Protocol):
    """Each call returns the rows of scores that have become settled, which may be none."""

    def accept(self, features: NDArray, ivector: NDArray | None = None) -> Any: ...

    def finish(self, ivector: NDArray | None = None) -> Any: ...


class _WindowStream:
    """For a model that keeps no state: each piece is scored with its context."""

    def __init__(self, model: AcousticModel) -> None:
        self._windows = ContextStream(model.score_matrix, *model.context, model.subsampling)

    def accept(self, features: NDArray, ivector: NDArray | None = None) -> Any:
        return () if (scores := self._windows.accept(features)) is None else scores

    def finish(self, ivector: NDArray | None = None) -> Any:
        return () if (scores := self._windows.accept(np.zeros(0), True)) is None else scores


def checked_device(name: str) -> "torch.device":
    import torch

    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:200]
        raise KjuicerError(f"torch cannot use the device '{name}' ({reason}); try cpu") from None
