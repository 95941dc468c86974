"""What MMI training needs of a model, and that for GMMs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from kjuicer.acoustic.gmm_scorer import GmmScorer, coefficients_of
from kjuicer.acoustic.kinds import BMM, GMM, model_kind
from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms, load_gmm_model, save_gmm_model
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lazy import resolve
from kjuicer.train.ebw import Regressions, update_ebw
from kjuicer.train.estimate import gmm_stats
from kjuicer.train.options import MmiOptions
from kjuicer.train.posteriors import PdfPosteriors, by_pdf

_KINDS = {GMM: "train.mmi_models:MmiGmms", BMM: "methods.bmm.mmi:MmiBmm"}


class MmiModel(Protocol):
    """`features` are the frames of several utterances, and `spans` says where each lies."""

    def scores(
        self, features: NDArray, spans: Iterable[slice], frames: NDArray, pdfs: NDArray
    ) -> NDArray:
        """The log-likelihood of each of `frames` under its own pdf."""

    def stats(
        self, features: NDArray, spans: Iterable[slice], posteriors: PdfPosteriors
    ) -> list[NDArray]:
        """Arrays that add up."""

    def updated(
        self, numerator: Sequence[NDArray], denominator: Sequence[NDArray], options: MmiOptions
    ) -> "MmiModel":
        """From the sums of `stats`."""

    def save(self, path: Path, transitions: TransitionModel) -> None: ...


def load_mmi_model(path: Path) -> MmiModel:
    if (kind := model_kind(path)) not in _KINDS:
        raise KjuicerError(f"{path}: MMI training needs GMMs or a buried Markov model")
    return resolve(_KINDS[kind]).load(path)


@dataclass(frozen=True)
class MmiGmms:
    gmms: DiagGmms

    @classmethod
    def load(cls, path: Path) -> "MmiGmms":
        return cls(load_gmm_model(path)[1])

    def scores(
        self, features: NDArray, spans: Iterable[slice], frames: NDArray, pdfs: NDArray
    ) -> NDArray:
        table, scores = coefficients_of(self.gmms), np.empty(len(frames), np.float32)
        for pdf, entries in by_pdf(pdfs):
            own = table[slice(*self.gmms.offsets[pdf : pdf + 2])]
            scorer = GmmScorer(own, np.array([0, len(own)]))
            scores[entries] = scorer(features.take(frames[entries], axis=0))[:, 0]
        return scores

    def stats(
        self, features: NDArray, spans: Iterable[slice], posteriors: PdfPosteriors
    ) -> list[NDArray]:
        return [gmm_stats(self.gmms, features, posteriors).sums.numpy()]

    def updated(
        self, numerator: Sequence[NDArray], denominator: Sequence[NDArray], options: MmiOptions
    ) -> "MmiGmms":
        (right,), (rivals,) = numerator, denominator
        groups = [Regressions.plain(right, rivals)]
        return MmiGmms(update_ebw(self.gmms, groups, right[:, -1], rivals[:, -1], options)[0])

    def save(self, path: Path, transitions: TransitionModel) -> None:
        save_gmm_model(path, transitions, self.gmms)
