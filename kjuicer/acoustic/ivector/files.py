"""Reading an extractor's files into the tables that extraction uses."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.acoustic.affine import plain_affine
from kjuicer.acoustic.ivector.options import FILE_FIELDS, IvectorConfig
from kjuicer.errors import KjuicerError
from kjuicer.features.online_cmvn import OnlineCmvnOptions
from kjuicer.features.transforms import SpliceOptions
from kjuicer.hmm.gmm import read_gmm
from kjuicer.io.cache import Arrays, cached_arrays
from kjuicer.io.matrix import load_matrix, read_matrix, read_vector
from kjuicer.io.streams import Source
from kjuicer.io.text import read_options
from kjuicer.io.tokens import Reader, parse_numbers, reading
from kjuicer.options import flag

SOLVER_STEPS = 15  # Of conjugate gradients, from the previous i-vector, as in Kaldi.
REVISABLE_FRAMES = 600  # How far back `IvectorStream.estimate` can change a weight.
MAX_DIM = 1024
# The quadratic terms grow with the square of the dimension, and the file only with the dimension.
_MOST_GROWTH = 64
_PITCH_DIM = 3
_CACHE_VERSION = 1


@dataclass(frozen=True, eq=False)
class IvectorModel:
    """An extractor. It never changes, so threads can share it.

    Attributes:
        ubm: [2 * feature + 1, Gaussians], the factors of x, x squared and 1 in the log-likelihoods.
        linear: [Gaussians, feature, ivector], each Gaussian's precision times its M.
        quadratic: [Gaussians, packed], the lower triangle of M' times that, by rows.
        prior_offset: the first element of the i-vector before any data; the others are 0.
    """

    config: IvectorConfig
    cmvn: OnlineCmvnOptions
    global_stats: NDArray
    splicing: SpliceOptions
    lda: NDArray
    ubm: NDArray[np.float32]
    linear: NDArray[np.float32]
    quadratic: NDArray[np.float32]
    prior_offset: float

    @property
    def dim(self) -> int:
        return self.linear.shape[2]

    @property
    def feature_dim(self) -> int:
        return self.global_stats.shape[1] - 1

    @cached_property
    def native(self) -> _core.IvectorTables:
        config, splicing = self.config, self.splicing
        spliced = self.feature_dim * (splicing.left_context + 1 + splicing.right_context)
        return _core.IvectorTables(
            linear=self.linear,
            quadratic=self.quadratic,
            lda=plain_affine(self.lda[:, :spliced], self.lda[:, spliced:].sum(axis=1)),
            ubm=plain_affine(self.ubm[:-1].T, self.ubm[-1]),
            left=splicing.left_context,
            right=splicing.right_context,
            estimates_from_normalized=config.online_cmvn_iextractor,
            revisable_frames=REVISABLE_FRAMES,
            num_selected=min(config.num_gselect, len(self.linear)),
            min_post=config.min_post,
            posterior_scale=config.posterior_scale,
            max_count=config.max_count,
            prior_offset=self.prior_offset,
            solver_steps=SOLVER_STEPS,
        )

    def check_features(self, dim: int) -> None:
        """As in Kaldi, three more values are taken for pitch, and are left out."""
        if dim not in (self.feature_dim, self.feature_dim + _PITCH_DIM):
            raise KjuicerError(
                f"{self.config.ivector_extractor} takes features of dimension {self.feature_dim}, "
                f"but these have {dim}; give it the kind that it was trained on, such as hires MFCC"
            )

    @classmethod
    def load(cls, config: IvectorConfig) -> "IvectorModel":
        for name in FILE_FIELDS:
            if not getattr(config, name):
                raise KjuicerError(f"the i-vector extractor's conf file needs {flag(name)}")
        lda, stats = load_matrix(config.lda_matrix), load_matrix(config.global_cmvn_stats)
        splicing = read_options(Path(config.splice_config), SpliceOptions())
        cmvn = read_options(Path(config.cmvn_config), OnlineCmvnOptions())
        ubm, (linear, quadratic, offset) = (
            read_ubm(config.diag_ubm),
            cached_ie(config.ivector_extractor),
        )
        if stats.shape[0] != 2 or not (np.isfinite(stats).all() and stats[0, -1] > 0):
            raise KjuicerError(f"{config.global_cmvn_stats}: these are no CMVN statistics")
        spliced = (stats.shape[1] - 1) * (splicing.left_context + 1 + splicing.right_context)
        if lda.shape[1] not in (spliced, spliced + 1) or not np.isfinite(lda).all():
            raise KjuicerError(
                f"{config.lda_matrix} has {lda.shape[1]} columns, but {config.splice_config} and "
                f"{config.global_cmvn_stats} give {spliced} values; use the files of one extractor"
            )
        sizes = {
            config.diag_ubm: (ubm.shape[1], len(ubm) // 2),
            config.ivector_extractor: linear.shape[:2],
        }
        for name, (gaussians, dim) in sizes.items():
            if (gaussians, dim) != (len(linear), len(lda)):
                raise KjuicerError(
                    f"{name} has {gaussians} Gaussians of dimension {dim}, where the others of its "
                    f"files have {len(linear)} of {len(lda)}; use the files of one extractor"
                )
        return cls(
            config, cmvn, stats, splicing, lda.astype(np.float32), ubm, linear, quadratic, offset
        )


def read_ubm(name: Source) -> NDArray[np.float32]:
    with reading(name) as reader, np.errstate(all="ignore"):
        _, weights, means_invvars, inv_vars = read_gmm(reader)
        # Without the constant that all Gaussians share, which posteriors do not depend on.
        terms = np.log(inv_vars) - means_invvars.astype(float) ** 2 / inv_vars
        constants = np.log(np.maximum(weights, 1e-38)) + terms.sum(axis=1) / 2
        table = np.vstack([means_invvars.T, -inv_vars.T / 2, constants]).astype(np.float32)
        if not np.isfinite(table).all():
            raise KjuicerError("a Gaussian has NaN, or a variance below 0: the file is corrupt")
    return np.ascontiguousarray(table)


def cached_ie(name: str) -> tuple[NDArray[np.float32], NDArray[np.float32], float]:
    """`read_ie`, through the cache if `name` is a large file."""

    def compute() -> Arrays:
        linear, quadratic, offset = read_ie(name)
        return {"linear": linear, "quadratic": quadratic, "offset": np.array([offset])}

    arrays = cached_arrays("ivector", _CACHE_VERSION, [Path(name)], compute)
    return arrays["linear"], arrays["quadratic"], float(arrays["offset"][0])


def read_ie(name: Source) -> tuple[NDArray[np.float32], NDArray[np.float32], float]:
    """The `linear`, `quadratic` and `prior_offset` of a final.ie."""
    with reading(name) as reader, np.errstate(all="ignore"):
        reader.expect("<IvectorExtractor>")
        reader.expect("<w>")
        if read_matrix(reader).size:
            raise KjuicerError("its weights depend on the i-vector, so it cannot be used online")
        reader.expect("<w_vec>")
        read_vector(reader)
        reader.expect("<M>")
        means = [read_matrix(reader, np.float64).astype(np.float32) for _ in range(reader.count())]
        if len({matrix.shape for matrix in means}) != 1 or not means[0].size:
            raise KjuicerError("its projections differ in size, or are empty: the file is corrupt")
        feature_dim, dim = means[0].shape
        if dim > min(MAX_DIM, _MOST_GROWTH * feature_dim):
            raise KjuicerError(
                f"i-vectors of dimension {dim} are too large for features of {feature_dim}"
            )
        reader.expect("<SigmaInv>")
        lower = np.flatnonzero(np.tri(dim))
        linear = np.empty((len(means), feature_dim, dim), np.float32)
        quadratic = np.empty((len(means), len(lower)), np.float32)
        for gaussian, projection in enumerate(means):
            linear[gaussian] = product = _read_symmetric(reader, feature_dim) @ projection
            quadratic[gaussian] = (projection.T @ product).ravel()[lower]
        reader.expect("<IvectorOffset>")
        offset = reader.real()
        reader.expect("</IvectorExtractor>")
        if not np.isfinite(quadratic.sum() + offset):
            raise KjuicerError("it has NaN or infinity: the file is corrupt")
    return linear, quadratic, offset


def _read_symmetric(reader: Reader, dim: int) -> NDArray[np.float64]:
    """Kaldi stores the lower triangle, by rows."""
    if reader.binary:
        dtype = np.float32 if reader.expect("FP", "DP") == "FP" else np.float64
        rows = reader.count()
        values = reader.array(dtype, rows * (rows + 1) // 2)
    else:
        values = parse_numbers(reader.bracketed().split(), np.float64)
    if len(values) != dim * (dim + 1) // 2:
        raise KjuicerError(f"a precision matrix is not {dim} by {dim}: the file is corrupt")
    matrix, lower = np.empty((dim, dim)), np.tri(dim, dtype=bool)
    matrix[lower] = matrix.T[lower] = values
    return matrix
