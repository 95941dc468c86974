"""Diagonal GMMs as a kind of final.mdl. On the CPU they need no torch."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from kjuicer.acoustic.gmm_scorer import GmmScorer, coefficients_of
from kjuicer.acoustic.model import AcousticModel
from kjuicer.features.arrays import Array
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader

if TYPE_CHECKING:
    import torch


@dataclass(frozen=True, kw_only=True)
class GmmModel(AcousticModel):
    module: Any  # A `GmmScorer` as it is read, and a `FrozenGmm` once it is moved to a device.
    gmms: DiagGmms

    @classmethod
    def read(
        cls, reader: Reader, transitions: TransitionModel, file: Source, subsampling: int | None
    ) -> AcousticModel:
        gmms = DiagGmms.read(reader)
        return cls(transitions, module=GmmScorer(coefficients_of(gmms), gmms.offsets), gmms=gmms)

    def to(self, device: "torch.device") -> AcousticModel:
        from kjuicer.acoustic.gmm import Gmm

        return replace(self, module=Gmm(self.gmms).frozen().to(device), device=str(device))

    @property
    def num_pdfs(self) -> int:
        return self.gmms.num_pdfs

    @property
    def dim(self) -> int:
        return self.gmms.dim

    def _score(self, features: NDArray) -> Array:
        is_native = isinstance(self.module, GmmScorer)
        return self.module(features) if is_native else super()._score(features)
