"""An nnet3 network as a kind of final.mdl."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.ivectors import Ivectors
from kjuicer.acoustic.model import AcousticModel
from kjuicer.acoustic.model_dir import NNET3_SEARCH, nnet3_pipeline, read_subsampling
from kjuicer.acoustic.nnet3.files import load_nnet, read_nnet
from kjuicer.acoustic.nnet3.options import ChunkOptions
from kjuicer.acoustic.nnet3.runner import Runner
from kjuicer.acoustic.nnet3.scoring import score_chunks
from kjuicer.acoustic.nnet3.stored import StoredNetwork
from kjuicer.acoustic.nnet3.stream import Nnet3Stream
from kjuicer.errors import KjuicerError, located
from kjuicer.features.arrays import Array
from kjuicer.features.pipeline import FeaturePipeline
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader

if TYPE_CHECKING:
    import torch

_CHAIN2_OUTPUT = "output-default"


@dataclass(frozen=True)
class Nnet3Model(AcousticModel):
    """`chunks` says how `scores` cuts an utterance. Set it and `precision` with `replace`.

    Scores are NumPy arrays on the CPU, which needs no torch, and tensors on another device.
    """

    module: StoredNetwork  # type: ignore[assignment]
    chunks: ChunkOptions = field(default_factory=ChunkOptions)
    precision: str = "float32"

    @classmethod
    def read(
        cls, reader: Reader, transitions: TransitionModel, file: Source, subsampling: int | None
    ) -> AcousticModel:
        factor = subsampling or read_subsampling(file)
        return cls(transitions, StoredNetwork(read_nnet(reader, transitions), factor))

    @classmethod
    def from_raw(cls, file: Path, transitions: TransitionModel, subsampling: int) -> "Nnet3Model":
        """A network with no HMMs of its own, as Kaldi's training leaves it."""
        nnet = load_nnet(file)
        # In chain2's networks the node "output" is there for show, and was never trained.
        is_chain2 = any(
            line.startswith(f"output-node name={_CHAIN2_OUTPUT} ") for line in nnet.config
        )
        with located(file):
            network = StoredNetwork(nnet, subsampling, _CHAIN2_OUTPUT if is_chain2 else "output")
            if network.num_pdfs != transitions.num_pdfs:
                raise KjuicerError(
                    f"it scores {network.num_pdfs} pdfs, but the transition model beside it has "
                    f"{transitions.num_pdfs}"
                )
        return cls(transitions, network)

    def to(self, device: "torch.device") -> AcousticModel:
        return replace(self, device="cpu" if device.type == "cpu" else str(device))

    @property
    def num_pdfs(self) -> int:
        return self.module.num_pdfs

    @property
    def dim(self) -> int:
        return self.module.dim

    @property
    def ivector_dim(self) -> int:
        """0 if the network takes no i-vector."""
        return self.module.ivector_dim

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

    def stream(self) -> Nnet3Stream:
        """Start an utterance whose features come in pieces. Threads may each have one."""
        return Nnet3Stream(self._runner, self.chunks, self.transitions.num_pdfs)

    @cached_property
    def _runner(self) -> Runner:
        return Runner(self.module, self.device, self.precision)

    def _chunks(self, features: NDArray, ivectors: Ivectors | None) -> Iterator[Array]:
        return score_chunks(self._runner, features, ivectors, self.chunks)
