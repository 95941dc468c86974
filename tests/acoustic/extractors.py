"""A small random i-vector extractor, in Kaldi's files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kjuicer.features.transforms import cmvn_stats
from kjuicer.io.matrix import write_array
from kjuicer.io.tokens import writing


@dataclass
class RandomExtractor:
    """It splices one frame on each side. `features` are like those that it will get."""

    folder: Path
    features: np.ndarray
    dim: int = 4
    binary: bool = True
    gaussians: int = 6
    lda_dim: int = 3
    certainty: float = 1.0  # The less, the nearer its i-vectors stay to 0.

    def __post_init__(self):
        rng, size, count = np.random.default_rng(0), self.lda_dim, self.gaussians
        spread = np.tile(self.features.std(0), 3) * np.sqrt(3 * self.features.shape[1])
        self.lda = rng.normal(size=(size, len(spread))) / spread
        self.means, self.variances = (
            rng.normal(size=(count, size)),
            rng.uniform(1, 2, (count, size)),
        )
        self.weights = rng.dirichlet(np.full(count, 5))
        self.projections = rng.normal(size=(count, size, self.dim)) / 3
        roots = rng.normal(size=(count, size, size))
        self.precisions, self.offset = (
            self.certainty * (roots @ roots.transpose(0, 2, 1) / size + np.eye(size)),
            2.0,
        )
        self.stats = cmvn_stats(self.features)
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "splice_opts").write_text("--left-context=1 --right-context=1\n")
        (self.folder / "online_cmvn.conf").write_text("--cmn-window=30\n--global-frames=10\n")
        self._write("final.mat", self.lda)
        self._write("global_cmvn.stats", self.stats)
        ubm = self.weights, self.means / self.variances, 1 / self.variances
        weights, linear, inverse = (array.astype(np.float32) for array in ubm)
        parts = ("<WEIGHTS>", weights, "<MEANS_INVVARS>", linear, "<INV_VARS>", inverse)
        self._write("final.dubm", "<DiagGMM>", *parts, "</DiagGMM>")
        self._write(
            *("final.ie", "<IvectorExtractor>", "<w>", np.zeros((0, 0)), "<w_vec>", self.weights),
            *("<M>", count, *self.projections, "<SigmaInv>"),
            *(matrix[np.tri(size, dtype=bool)].tolist() for matrix in self.precisions),
            *("<IvectorOffset>", self.offset, "</IvectorExtractor>"),
        )

    def _write(self, name, *items):
        with writing(self.folder / name, self.binary) as writer:
            for item in items:
                if isinstance(item, list) and self.binary:  # A lower triangle.
                    writer.token("DP")
                    writer.integer(self.lda_dim)
                    writer.stream.write(np.array(item).tobytes())
                elif isinstance(item, list | np.ndarray):
                    write_array(writer, np.asarray(item))
                else:
                    {str: writer.token, int: writer.integer, float: writer.real}[type(item)](item)
