"""The features of an extractor: spliced, and reduced by PCA or LDA."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.features.online_cmvn import OnlineCmvnOptions, apply_online_cmvn
from kjuicer.features.transforms import SpliceOptions, apply_transform, cmvn_stats, splice
from kjuicer.io.atomic import write_text
from kjuicer.io.matrix import write_array
from kjuicer.io.tokens import writing
from kjuicer.train.lda import estimate_lda, lda_stats
from kjuicer.train.posteriors import PdfPosteriors

_SPLICING = SpliceOptions(left_context=3, right_context=3)


@dataclass(frozen=True, eq=False)
class FrontEnd:
    global_stats: NDArray
    splicing: SpliceOptions
    matrix: NDArray
    cmvn: OnlineCmvnOptions

    @classmethod
    def estimate(
        cls,
        utterances: Sequence[NDArray],
        classes: Sequence[NDArray] | None = None,
        splicing: SpliceOptions = _SPLICING,
        dim: int | None = None,
    ) -> "FrontEnd":
        """By LDA if each frame has one of `classes`, and else by PCA. By default `dim` stays."""
        stats, cmvn = np.sum([cmvn_stats(x) for x in utterances], axis=0), OnlineCmvnOptions()
        spliced = (splice(apply_online_cmvn(x, None, stats, cmvn), splicing) for x in utterances)
        matrix = _pca(spliced) if classes is None else _lda(spliced, classes)
        return cls(stats, splicing, matrix[: dim or utterances[0].shape[1]], cmvn)

    def plain(self, features: NDArray) -> NDArray:
        return apply_transform(splice(features, self.splicing), self.matrix)

    def normalized(self, features: NDArray) -> NDArray:
        """What the UBM scores."""
        return self.plain(apply_online_cmvn(features, None, self.global_stats, self.cmvn))

    def save(self, folder: Path) -> None:
        """Write final.mat, global_cmvn.stats and splice_opts."""
        for name, array in (("final.mat", self.matrix), ("global_cmvn.stats", self.global_stats)):
            with writing(folder / name) as writer:
                write_array(writer, array)
        left, right = self.splicing.left_context, self.splicing.right_context
        write_text(folder / "splice_opts", f"--left-context={left} --right-context={right}\n")


def _pca(utterances: Iterable[NDArray]) -> NDArray[np.float32]:
    """An affine transform to zero mean and unit variance, with the strongest direction first."""
    moments: NDArray = np.zeros(())
    for frames in utterances:
        extended = np.column_stack([frames, np.ones(len(frames), np.float32)])
        moments = moments + (extended.T @ extended).astype(np.float64)
    moments /= moments[-1, -1]
    mean = moments[-1, :-1]
    variances, directions = np.linalg.eigh(moments[:-1, :-1] - np.outer(mean, mean))
    matrix = (directions / np.sqrt(np.maximum(variances, 1e-6))).T[::-1]
    return np.column_stack([matrix, -matrix @ mean]).astype(np.float32)


def _lda(utterances: Iterable[NDArray], classes: Sequence[NDArray]) -> NDArray[np.float32]:
    count = 1 + max(int(own.max()) for own in classes)
    sums = scatter = torch.zeros(())
    for frames, own in zip(utterances, classes, strict=True):
        more_sums, more_scatter = lda_stats(frames, PdfPosteriors.of_alignment(own), count)
        sums, scatter = sums + more_sums, scatter + more_scatter
    return estimate_lda(sums, scatter)
