"""The CPU time of GMM scores, beside the bare matrix product that they need.

That product is of the Gaussians' coefficients with each frame's values and their squares. It goes
into memory that is already there, through torch and through NumPy, in several sizes of block. The
fastest of these counts.
"""

import statistics
from collections.abc import Callable

from common import cpu_time, parser

# isort: split
import numpy as np
import torch

from kjuicer import Gmm, _core
from kjuicer.acoustic.gmm_scorer import coefficients_of
from kjuicer.hmm.gmm import load_gmm_model

MODELS = ("speechocean762/exp/tri1", "librispeech/exp/tri2", "an4/exp/tri1")
FRAMES, ROUNDS = 1024, 7
BLOCKS = ((768, 256), (256, 1024), (1 << 20, 256))  # Gaussians and frames.


def product(
    multiply: Callable, convert: Callable, table: np.ndarray, x: np.ndarray, block: tuple[int, int]
) -> Callable[[], None]:
    rows, columns = block
    powers = np.column_stack([x, x * x, np.ones(len(x), np.float32)])
    pieces = [convert(powers[t : t + columns].T.copy()) for t in range(0, len(x), columns)]
    parts = [convert(table[g : g + rows]) for g in range(0, len(table), rows)]
    output = convert(np.zeros((len(parts[0]), columns), np.float32))

    def work() -> None:
        for piece in pieces:
            for part in parts:
                multiply(part, piece, out=output[: len(part)])

    return work


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--simd", choices=("plain", "avx2", "avx512"), help="ours; not the BLAS's")
    arguments = options.parse_args()
    if arguments.simd:
        _core.use_simd(getattr(_core.Simd, arguments.simd))
    for name in MODELS:
        gmms = load_gmm_model(arguments.shared / "kaldi" / name / "final.mdl")[1]
        rng = np.random.default_rng(0)
        chosen = rng.integers(len(gmms.weights), size=FRAMES)
        x = rng.normal(gmms.means[chosen], np.sqrt(gmms.variances[chosen])).astype(np.float32)
        table, scorer, features = coefficients_of(gmms), Gmm(gmms).frozen(), torch.from_numpy(x)
        libraries = ((torch.mm, torch.from_numpy), (np.matmul, np.asarray))
        products = [product(*each, table, x, block) for each in libraries for block in BLOCKS]
        scorer(features)
        rounds = [
            [cpu_time(scorer, features)[0], *(cpu_time(work)[0] for work in products)]
            for _ in range(ROUNDS)
        ]
        ours, *bare = (1e6 / FRAMES * statistics.median(t) for t in zip(*rounds, strict=True))
        print(
            f"{name:26}{len(table):6} Gaussians: {ours:5.1f} µs a frame, "
            f"the product {min(bare):5.1f}: {ours / min(bare):.2f} times"
        )


if __name__ == "__main__":
    main()
