"""What scoring a buried Markov model costs, against the same Gaussians as plain GMMs."""

from dataclasses import replace

import common
import numpy as np
import torch

from kjuicer.acoustic.gmm import Gmm
from kjuicer.hmm.gmm import DiagGmms, load_gmm_model
from kjuicer.methods.bmm.files import BuriedGmms, load_bmm_model
from kjuicer.methods.bmm.module import Bmm

FRAMES, REPEATS = 400, 7


def with_random_links(gmms: DiagGmms, count: int, rng: np.random.Generator) -> BuriedGmms:
    """About `count` dependencies a state, on the ten frames before."""
    limits = (0, -10, 0), (gmms.dim, 0, gmms.dim)
    sizes = rng.poisson(count, gmms.num_pdfs)
    links = [np.unique(rng.integers(*limits, (size, 3)), axis=0) for size in sizes]
    model = BuriedGmms.of_gmms(gmms, links)
    factors = [rng.normal(0, 0.1, own.shape).astype(np.float32) for own in model.factors]
    return replace(model, factors=factors)


def report(name: str, model: BuriedGmms) -> None:
    features = torch.randn(FRAMES, model.dim + model.second_dim)
    runs = (Bmm(model).frozen(), features), (Gmm(model.gmms).frozen(), features[:, : model.dim])
    ours, plain = np.min(
        [[common.cpu_time(*run)[0] for run in runs] for _ in range(REPEATS)], axis=0
    )
    count = sum(map(len, model.links)) / model.num_pdfs
    print(f"{name}, {count:.1f} dependencies a state: {ours / plain:.2f} x the GMMs' time")


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("models", nargs="*", help="BMMs to time, in place of random ones")
    arguments = parser.parse_args()
    for path in arguments.models:
        report(path, load_bmm_model(path)[1])
    if not arguments.models:
        gmms = load_gmm_model(arguments.shared / "kaldi/speechocean762/exp/tri1/final.mdl")[1]
        for count in (0, 5, 10, 20, 40):
            report("Kaldi's triphones", with_random_links(gmms, count, np.random.default_rng(0)))


if __name__ == "__main__":
    main()
