import numpy as np
import pytest
import torch
from torch import distributions

from kjuicer import Gmm, KjuicerError
from kjuicer.hmm.gmm import DiagGmms


def random_gmms(sizes, dim=3):
    rng = np.random.default_rng(0)
    weights = np.concatenate([rng.dirichlet(np.ones(size)) for size in sizes])
    shape = (len(weights), dim)
    offsets = np.cumsum([0, *sizes])
    return DiagGmms.from_moments(
        offsets, weights, rng.normal(size=shape), rng.uniform(0.5, 2, shape)
    )


def test_batches_equal_torch_distributions():
    gmms = random_gmms([3, 1, 900, 7, 2, 7])
    features = torch.randn(2, 300, 3, generator=torch.Generator().manual_seed(0))
    expected = []
    for first, end in zip(gmms.offsets, gmms.offsets[1:], strict=False):
        weights, means, variances = (
            torch.tensor(array[first:end]) for array in (gmms.weights, gmms.means, gmms.variances)
        )
        normals = distributions.Independent(distributions.Normal(means, variances.sqrt()), 1)
        mixture = distributions.MixtureSameFamily(distributions.Categorical(weights), normals)
        expected.append(mixture.log_prob(features.double()).float())
    for scorer in (Gmm(gmms), Gmm(gmms).frozen()):
        torch.testing.assert_close(
            scorer(features), torch.stack(expected, -1), atol=1e-4, rtol=1e-5
        )


def test_gradients():
    module = Gmm(random_gmms([2, 1, 3])).double()
    names = [name for name, _ in module.named_parameters()]

    def score(features, *values):
        return torch.func.functional_call(module, dict(zip(names, values, strict=True)), features)

    features = torch.randn(4, 3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(score, (features, *module.parameters()))


def test_other_devices_and_shapes():
    module = Gmm(random_gmms([2, 3]))
    assert module(torch.zeros(0, 3)).shape == (0, 2)
    with pytest.raises(KjuicerError, match="takes 3 values a frame"):
        module(torch.zeros(5, 4))
    assert module.to("meta")(torch.zeros(5, 3, device="meta")).device.type == "meta"
