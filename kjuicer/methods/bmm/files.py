"""The parameters of a buried Markov model, and its final.mdl. Reading it needs no torch.

Version 1 of the file is in Kaldi's token format, binary or text. After Kaldi's transition model:

    <Bmm>           The version, an integer.
    <SecondDim>     The dimension of the second stream, or 0. Then Kaldi's diagonal GMMs, from
                    <DIMENSION> on: number pdf * V + v is class v of a pdf. Their means are the
                    constant column of B.
    <NoClassifier>  If the number of classes, V, is 1. Else:
    <Classifier>    GMMs of one pdf, with a Gaussian for each class, and an integer vector with the
                    (offset, column) of each of their dimensions.
    <Links>         Once for each pdf: an integer vector of (element, offset, column) triples,
                    sorted by element. Then a float vector of the factors, as [the Gaussians of all
                    its classes, links] by rows.
    </Bmm>

An offset is in frames, from -100 to 100, and negative for the past. Columns count the features and
then the second stream. An element has at most 20 links.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.matrix import read_vector, write_array
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader, Writer, reading, writing

FORMAT_VERSION = 1
MAX_OFFSET = 100  # Frames.
MAX_LINKS = 20  # Of one element.
_MAX_SECOND_DIM = 10_000


@dataclass(frozen=True, eq=False)
class BuriedGmms:
    """GMMs whose means are linear in other observations.

    A frame has `dim` features and then `second_dim` values of a second stream. A variable is an
    (offset in frames, column of the frame) pair, and a link is (element, offset, column): the mean
    of that element depends on that variable.
    """

    gmms: DiagGmms  # GMM ``pdf * num_classes + class``. The means are the constant column of B.
    links: list[NDArray]  # [links, 3] for each pdf, sorted by element.
    factors: list[NDArray]  # [the Gaussians of all its classes, links] for each pdf: the rest of B.
    second_dim: int = 0
    classifier: DiagGmms | None = None  # One GMM, with a Gaussian for each class of z.
    class_variables: NDArray | None = None  # [the classifier's dim, 2]

    def __post_init__(self) -> None:
        if self.gmms.num_pdfs != self.num_pdfs * self.num_classes or not self.links:
            raise KjuicerError("the GMMs do not match the states and classes: the file is corrupt")
        if not all(np.isfinite(matrix).all() for matrix in self.factors):
            raise KjuicerError("the dependencies have NaN or infinite factors")
        for pdf, links in enumerate(self.links):
            elements, offsets, columns = links.T
            is_cyclic = (offsets == 0) & (elements <= columns) & (columns < self.dim)
            is_sorted = np.all(np.diff(elements, prepend=0, append=self.dim - 1) >= 0)
            if is_cyclic.any() or not is_sorted or np.any(np.bincount(elements) > MAX_LINKS):
                raise KjuicerError(
                    f"the dependencies of pdf {pdf} are cyclic, unsorted or too many"
                )
        offsets, columns = self.variables.T
        width = self.dim + self.second_dim
        outside = (offsets < -MAX_OFFSET) | (offsets > MAX_OFFSET) | (columns < 0)
        if np.any(outside | (columns >= width)) or self.second_dim > _MAX_SECOND_DIM:
            raise KjuicerError("a dependency lies outside the features: the file is corrupt")

    @classmethod
    def of_gmms(
        cls, gmms: DiagGmms, links: list[NDArray] | None = None, second_dim: int = 0
    ) -> "BuriedGmms":
        """With all factors 0, so that it scores as `gmms` does."""
        links = links or [np.zeros((0, 3), np.int32)] * gmms.num_pdfs
        sizes = zip(np.diff(gmms.offsets), links, strict=True)
        factors = [np.zeros((size, len(own)), np.float32) for size, own in sizes]
        return cls(gmms, links, factors, second_dim)

    @property
    def num_pdfs(self) -> int:
        return len(self.links)

    @property
    def dim(self) -> int:
        return self.gmms.dim

    @property
    def num_classes(self) -> int:
        return 1 if self.classifier is None else len(self.classifier.weights)

    @property
    def variables(self) -> NDArray:
        """[count, 2]: each variable that a link or the classifier uses, once."""
        used = [links[:, 1:] for links in self.links]
        used += [] if self.class_variables is None else [self.class_variables]
        return np.unique(np.concatenate(used), axis=0)

    @property
    def num_parameters(self) -> int:
        """Weights, means, variances and factors, with those of the classifier."""
        mixtures = [self.gmms] if self.classifier is None else [self.gmms, self.classifier]
        plain = sum(len(gmms.weights) * (2 * gmms.dim + 1) for gmms in mixtures)
        return plain + sum(matrix.size for matrix in self.factors)

    def rows(self, pdf: int) -> slice:
        """The Gaussians of all the classes of a pdf."""
        return slice(*self.gmms.offsets[pdf * self.num_classes :: self.num_classes][:2])

    @classmethod
    def read(cls, reader: Reader) -> "BuriedGmms":
        if reader.expect("<Bmm>", "<DIMENSION>") != "<Bmm>":
            raise KjuicerError("this is a GMM model, but a BMM is needed; see kjuicer train-bmm")
        if (version := reader.integer()) != FORMAT_VERSION:
            raise KjuicerError(f"the BMM has format version {version}; upgrade kjuicer")
        reader.expect("<SecondDim>")
        second_dim, gmms = reader.count(), DiagGmms.read(reader)
        classifier, variables, step = None, None, 1
        if reader.expect("<Classifier>", "<NoClassifier>") == "<Classifier>":
            classifier = DiagGmms.read(reader)
            variables = _shaped(reader.integers(), classifier.dim, 2)
            step = len(classifier.weights)
        links, factors = [], []
        for size in np.diff(gmms.offsets[::step]).tolist():
            reader.expect("<Links>")
            numbers = reader.integers()
            links.append(_shaped(numbers, len(numbers) // 3, 3))
            factors.append(_shaped(read_vector(reader), size, len(links[-1])).astype(np.float32))
        reader.expect("</Bmm>")
        return cls(gmms, links, factors, second_dim, classifier, variables)

    def write(self, writer: Writer) -> None:
        writer.token("<Bmm>")
        writer.integer(FORMAT_VERSION)
        writer.token("<SecondDim>")
        writer.integer(self.second_dim)
        self.gmms.write(writer)
        if self.classifier is None or self.class_variables is None:
            writer.line("<NoClassifier>")
        else:
            writer.line("<Classifier>")
            self.classifier.write(writer)
            writer.integers(self.class_variables.ravel())
        for links, factors in zip(self.links, self.factors, strict=True):
            writer.token("<Links>")
            writer.integers(links.ravel())
            write_array(writer, factors.ravel())
        writer.line("</Bmm>")


def _shaped(values: NDArray, height: int, width: int) -> NDArray:
    if values.size != height * width:
        raise KjuicerError("the sizes in the BMM disagree: the file is corrupt")
    return values.reshape(height, width)


def load_bmm_model(name: Source) -> tuple[TransitionModel, BuriedGmms]:
    with reading(name) as reader:
        transitions, model = TransitionModel.read(reader), BuriedGmms.read(reader)
        if transitions.num_pdfs > model.num_pdfs:
            raise KjuicerError("the transitions use more pdfs than there are: the file is corrupt")
    return transitions, model


def is_bmm(name: Source) -> bool:
    with reading(name) as reader:
        TransitionModel.read(reader)
        return bool(reader.peek()) and reader.token() == "<Bmm>"


def save_bmm_model(
    name: Source, transitions: TransitionModel, model: BuriedGmms, binary: bool = True
) -> None:
    with writing(name, binary) as writer:
        transitions.write(writer)
        model.write(writer)
