"""The feature processing that a model directory asks for."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.features.transforms import (
    CmvnOptions,
    DeltaOptions,
    SpliceOptions,
    add_deltas,
    apply_cmvn,
    apply_transform,
    cmvn_stats,
    splice,
)
from kjuicer.io.codecs import MATRIX
from kjuicer.io.matrix import load_matrix
from kjuicer.io.spelling import EitherForm
from kjuicer.io.table import read_table
from kjuicer.io.text import read_int, read_options
from kjuicer.options import OptionsT


@dataclass(frozen=True, eq=False)
class FeaturePipeline:
    """CMVN; then splicing and `lda`, or without one `deltas`; then a speaker's transform."""

    cmvn: CmvnOptions = field(default_factory=CmvnOptions)
    deltas: DeltaOptions = field(default_factory=DeltaOptions)
    splicing: SpliceOptions = field(default_factory=SpliceOptions)
    lda: NDArray | None = None

    @classmethod
    def load(cls, model_dir: Path) -> "FeaturePipeline":
        def options(name: str, defaults: OptionsT) -> OptionsT:
            path = model_dir / name
            return read_options(path, defaults) if path.exists() else defaults

        lda = model_dir / "final.mat"
        if not lda.exists() and all((model_dir / x).exists() for x in ("lda.mat", "meta.json")):
            raise KjuicerError(
                f"{model_dir} is a model of the Montreal Forced Aligner, with lda.mat and "
                "meta.json where this step needs final.mat and splice_opts; give it with its "
                "dictionary to kjuicer align-corpus"
            )
        return cls(
            options("cmvn_opts", CmvnOptions()),
            options("delta_opts", DeltaOptions()),
            options("splice_opts", SpliceOptions()),
            load_matrix(lda) if lda.exists() or lda.is_symlink() else None,
        )

    @property
    def context(self) -> tuple[int, int]:
        """Frames before and after its own that a frame depends on, apart from CMVN."""
        if self.lda is not None:
            return self.splicing.left_context, self.splicing.right_context
        reach = self.deltas.delta_order * self.deltas.delta_window
        return reach, reach

    def __call__(
        self, features: NDArray, stats: NDArray | None = None, transform: NDArray | None = None
    ) -> NDArray:
        """Without the speaker's CMVN `stats`, the utterance's own apply."""
        features = np.asarray(features, dtype=np.float32)
        if features.ndim != 2:
            raise KjuicerError(f"features must be [frames, dim], not {list(features.shape)}")
        if not np.isfinite(features).all() or len(features) == 0:
            return features  # The scorer names the fault.
        if self.cmvn.norm_means:
            stats = cmvn_stats(features) if stats is None else stats
            features = apply_cmvn(features, stats, self.cmvn)
        if self.lda is None:
            features = add_deltas(features, self.deltas)
        else:
            with located("final.mat, after splicing"):
                features = apply_transform(splice(features, self.splicing), self.lda)
        return features if transform is None else apply_transform(features, transform)


def check_features(features: NDArray) -> None:
    if len(features) == 0:
        raise UtteranceError("the utterance is empty")
    finite = np.isfinite(features).all(axis=1)
    if not finite.all():
        raise UtteranceError(f"the features have NaN or infinity near frame {np.argmin(finite)}")


def read_transforms(directory: Path) -> dict[str, NDArray]:
    """The fMLLR transform of each speaker, from the trans.N files of a decode or alignment."""
    if not (directory / "trans.1").exists():
        raise KjuicerError(
            f"{directory}: no trans.1; --transform-dir takes an fMLLR decode's folder"
        )
    count = read_int(directory / "num_jobs") if (directory / "num_jobs").exists() else None
    if count is None:
        count = sum(path.suffix[1:].isdecimal() for path in directory.glob("trans.*"))
    files = (directory / f"trans.{job}" for job in range(1, count + 1))
    return EitherForm(entry for file in files for entry in read_table(file, MATRIX))
