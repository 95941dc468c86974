"""A buried Markov model as a kind of final.mdl."""

from dataclasses import dataclass

from kjuicer.acoustic.model import AcousticModel
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader
from kjuicer.methods.bmm.files import BuriedGmms
from kjuicer.methods.bmm.module import Bmm, FrozenBmm


@dataclass(frozen=True)
class BmmModel(AcousticModel):
    module: FrozenBmm

    @classmethod
    def read(
        cls, reader: Reader, transitions: TransitionModel, file: Source, subsampling: int | None
    ) -> AcousticModel:
        return cls(transitions, Bmm(BuriedGmms.read(reader)).frozen())

    @property
    def num_pdfs(self) -> int:
        return self.module.num_pdfs

    @property
    def dim(self) -> int:
        return self.module.dim

    @property
    def second_dim(self) -> int:
        return self.module.second_dim

    @property
    def context(self) -> tuple[int, int]:
        return self.module.context
