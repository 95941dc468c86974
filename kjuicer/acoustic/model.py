"""A model directory's acoustic model, of whatever kind, behind one interface."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from kjuicer.acoustic.bmm import Bmm, FrozenBmm
from kjuicer.acoustic.bmm_files import BuriedGmms
from kjuicer.acoustic.gmm import Gmm
from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.model_dir import NNET3_SEARCH, nnet3_pipeline, read_subsampling
from kjuicer.acoustic.nnet3.files import read_nnet
from kjuicer.acoustic.nnet3.network import Nnet3
from kjuicer.acoustic.nnet3.scoring import score_chunks
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source, describe, open_input
from kjuicer.io.tokens import Reader

_CHUNK_FRAMES = 1024


@dataclass(frozen=True)
class AcousticModel:
    """A module from features to scores, and the transition model that numbers its pdfs.

    This class serves a module that gives a row of scores for each frame, as GMMs do.
    """

    transitions: TransitionModel
    module: nn.Module
    device: str = "cpu"

    @property
    def subsampling(self) -> int:
        """Frames of features for each frame of scores."""
        return 1

    @property
    def second_dim(self) -> int:
        """Values of a second stream that follow the features in each frame."""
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

    def scores(self, features: NDArray, ivectors: Ivectors | None = None) -> Iterator[Tensor]:
        """Score one utterance in chunks, so that memory does not grow with its length."""
        check_features(features)
        for scores in self._chunks(features, ivectors):
            yield scores[:, : self.transitions.num_pdfs]

    def _chunks(self, features: NDArray, ivectors: Ivectors | None) -> Iterator[Tensor]:
        if ivectors is not None:
            raise KjuicerError("only an nnet3 model takes i-vectors")
        for first in range(0, len(features), _CHUNK_FRAMES):
            start, end = max(first - self.context[0], 0), first + _CHUNK_FRAMES + self.context[1]
            chunk = torch.tensor(features[start:end], device=self.device)
            with torch.no_grad():
                scores = self.module(chunk)
            yield scores[first - start :][:_CHUNK_FRAMES]


@dataclass(frozen=True)
class BmmModel(AcousticModel):
    module: FrozenBmm

    @property
    def second_dim(self) -> int:
        return self.module.second_dim

    @property
    def context(self) -> tuple[int, int]:
        return self.module.context


@dataclass(frozen=True)
class Nnet3Model(AcousticModel):
    module: Nnet3

    @property
    def subsampling(self) -> int:
        return self.module.subsampling

    @property
    def context(self) -> tuple[int, int]:
        return self.module.context

    @property
    def is_chain(self) -> bool:
        forward_pdfs, loop_pdfs = self.transitions.tuples[:, 2:].T
        has_chain_shape = self.subsampling > 1 or bool(np.any(forward_pdfs != loop_pdfs))
        return has_chain_shape and self.module.log_priors is None

    @property
    def search_defaults(self) -> dict[str, Any]:
        return NNET3_SEARCH | ({"acoustic_scale": 1.0} if self.is_chain else {})

    def pipeline(self, model_dir: Path) -> FeaturePipeline:
        return nnet3_pipeline(model_dir)

    def _chunks(self, features: NDArray, ivectors: Ivectors | None) -> Iterator[Tensor]:
        return score_chunks(self.module, features, ivectors, self.device)


def check_features(features: NDArray) -> None:
    if len(features) == 0:
        raise UtteranceError("the utterance is empty")
    finite = np.isfinite(features).all(axis=1)
    if not finite.all():
        raise UtteranceError(f"the features have NaN or infinity near frame {np.argmin(finite)}")


def load_model(name: Source, device: str = "cpu", subsampling: int | None = None) -> AcousticModel:
    """Read a final.mdl of any kind. A network's `subsampling` is by default noted beside it."""
    target = checked_device(device)
    with open_input(name) as stream:  # It may be a pipe, and the kind shows only in the middle.
        reader = Reader(io.BufferedReader(io.BytesIO(stream.read())))
    with located(describe(name)):
        transitions = TransitionModel.read(reader)
        position, kind = reader.stream.tell(), reader.token()
        reader.stream.seek(position)
        if kind.startswith("<Nnet"):
            network = Nnet3(read_nnet(reader, transitions), subsampling or read_subsampling(name))
            _check_pdfs(transitions, network.num_pdfs)
            return Nnet3Model(transitions, network.to(target), device)
        if kind == "<Bmm>":
            bmm = Bmm(BuriedGmms.read(reader))
            _check_pdfs(transitions, bmm.num_pdfs)
            return BmmModel(transitions, bmm.frozen().to(target), device)
        gmms = DiagGmms.read(reader)
        _check_pdfs(transitions, gmms.num_pdfs)
        return AcousticModel(transitions, Gmm(gmms).frozen().to(target), device)


def _check_pdfs(transitions: TransitionModel, scored: int) -> None:
    if transitions.num_pdfs > scored:
        raise KjuicerError(
            f"the transitions use {transitions.num_pdfs} pdfs, but the model scores {scored}: "
            "the file is corrupt"
        )


def checked_device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:200]
        raise KjuicerError(f"torch cannot use the device '{name}' ({reason}); try cpu") from None
