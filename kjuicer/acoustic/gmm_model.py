"""Diagonal GMMs as a kind of final.mdl."""

from dataclasses import dataclass

from kjuicer.acoustic.gmm import FrozenGmm, Gmm
from kjuicer.acoustic.model import AcousticModel
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader


@dataclass(frozen=True)
class GmmModel(AcousticModel):
    module: FrozenGmm

    @classmethod
    def read(
        cls, reader: Reader, transitions: TransitionModel, file: Source, subsampling: int | None
    ) -> AcousticModel:
        return cls(transitions, Gmm(DiagGmms.read(reader)).frozen())

    @property
    def num_pdfs(self) -> int:
        return self.module.num_pdfs

    @property
    def dim(self) -> int:
        return self.module.dim
