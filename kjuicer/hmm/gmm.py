"""The parameters of a GMM system, as Kaldi's ``final.mdl`` stores them."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.matrix import read_matrix, read_vector, write_array
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader, Writer, reading, writing


@dataclass(frozen=True, eq=False)
class DiagGmms:
    """One diagonal GMM a pdf. Pdf p owns rows ``offsets[p]:offsets[p + 1]`` of each array."""

    offsets: NDArray[np.int64]  # [pdfs + 1]
    weights: NDArray[np.float32]  # [gaussians]
    means_invvars: NDArray[np.float32]  # [gaussians, dim]: mean / variance
    inv_vars: NDArray[np.float32]  # [gaussians, dim]
    # The file's log-normalizers. Kaldi recomputes them on reading, and so does scoring here;
    # they are kept only so that an unchanged model is written back as the same bytes.
    stored_gconsts: NDArray[np.float32] | None = None

    def __post_init__(self) -> None:
        arrays = (self.weights, self.means_invvars, self.inv_vars)
        if not all(np.isfinite(array).all() for array in arrays):
            raise KjuicerError("the GMMs have NaN or infinite parameters")
        if np.any(self.inv_vars <= 0) or np.any(self.weights < 0):
            raise KjuicerError("the GMMs have a negative weight or variance")

    @classmethod
    def from_moments(
        cls, offsets: NDArray, weights: NDArray, means: NDArray, variances: NDArray
    ) -> "DiagGmms":
        arrays = (weights, means / variances, 1 / variances)
        return cls(offsets.astype(np.int64), *(array.astype(np.float32) for array in arrays))

    @property
    def num_pdfs(self) -> int:
        return len(self.offsets) - 1

    @property
    def dim(self) -> int:
        return self.inv_vars.shape[1]

    @property
    def means(self) -> NDArray[np.float64]:
        return self.means_invvars / self.inv_vars.astype(np.float64)

    @property
    def variances(self) -> NDArray[np.float64]:
        return 1 / self.inv_vars.astype(np.float64)

    def gconsts(self) -> NDArray[np.float32]:
        """Each Gaussian's weighted log-likelihood of the zero vector."""
        terms = np.log(2 * math.pi * self.variances) + self.means * self.means_invvars
        with np.errstate(divide="ignore", over="ignore"):
            return (np.log(self.weights) - 0.5 * terms.sum(axis=1)).astype(np.float32)

    @classmethod
    def read(cls, reader: Reader) -> "DiagGmms":
        if (token := reader.expect("<DIMENSION>", "<Nnet3>", "<Nnet>", "<Bmm>")) != "<DIMENSION>":
            kind = "buried Markov" if token == "<Bmm>" else "neural network"
            raise KjuicerError(f"this is a {kind} model, but a GMM model is needed")
        dim = reader.count()
        reader.expect("<NUMPDFS>")
        gmms = [read_gmm(reader, pdf, dim) for pdf in range(reader.count())]
        if not gmms:
            raise KjuicerError("the model has no GMMs")
        gconsts, weights, means_invvars, inv_vars = (
            np.concatenate(column, dtype=np.float32) for column in zip(*gmms, strict=True)
        )
        offsets = np.cumsum([0, *(len(gmm[1]) for gmm in gmms)])
        stored = gconsts if len(gconsts) == len(weights) else None
        return cls(offsets, weights, means_invvars, inv_vars, stored)

    def write(self, writer: Writer) -> None:
        writer.token("<DIMENSION>")
        writer.integer(self.dim)
        writer.token("<NUMPDFS>")
        writer.integer(self.num_pdfs)
        self.write_gmms(writer)

    def write_gmms(self, writer: Writer) -> None:
        """Without the header, as a final.dubm has its one GMM."""
        fields = {
            "<GCONSTS>": self.gconsts() if self.stored_gconsts is None else self.stored_gconsts,
            "<WEIGHTS>": self.weights,
            "<MEANS_INVVARS>": self.means_invvars,
            "<INV_VARS>": self.inv_vars,
        }
        for begin, end in pairwise(self.offsets.tolist()):
            writer.line("<DiagGMM>")
            for token, array in fields.items():
                writer.token(token)
                write_array(writer, array[begin:end])
            writer.line("</DiagGMM>")


def read_gmm(
    reader: Reader, pdf: int = 0, dim: int | None = None
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Its gconsts, weights, means times inverse variances, and inverse variances."""
    reader.expect("<DiagGMM>", "<DiagGMMBegin>")
    gconsts = np.zeros(0, np.float32)
    if reader.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
        gconsts = read_vector(reader)
        reader.expect("<WEIGHTS>")
    weights = read_vector(reader)
    reader.expect("<MEANS_INVVARS>")
    means_invvars = read_matrix(reader)
    reader.expect("<INV_VARS>")
    inv_vars = read_matrix(reader)
    reader.expect("</DiagGMM>", "<DiagGMMEnd>")
    dim = inv_vars.shape[1] if dim is None else dim
    if not len(weights) or not means_invvars.shape == inv_vars.shape == (len(weights), dim):
        raise KjuicerError(f"the sizes in the GMM of pdf {pdf} disagree: the file is corrupt")
    return gconsts, weights, means_invvars, inv_vars


def load_gmm_model(name: Source) -> tuple[TransitionModel, DiagGmms]:
    with reading(name) as reader:
        transitions, gmms = TransitionModel.read(reader), DiagGmms.read(reader)
        if transitions.num_pdfs > gmms.num_pdfs:
            raise KjuicerError(
                f"the transitions use {transitions.num_pdfs} pdfs, but there are "
                f"{gmms.num_pdfs} GMMs: the file is corrupt"
            )
    return transitions, gmms


def save_gmm_model(
    name: Source, transitions: TransitionModel, gmms: DiagGmms, binary: bool = True
) -> None:
    with writing(name, binary) as writer:
        transitions.write(writer)
        gmms.write(writer)
