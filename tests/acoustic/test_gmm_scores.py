import copy
import subprocess
import sys

import numpy as np
import pytest
import torch
from torch import distributions

from kjuicer import Gmm, KjuicerError, _core
from kjuicer.acoustic.gmm_scorer import GmmScorer, coefficients_of
from kjuicer.acoustic.kinds import load_model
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


def core_scorer(gmms):
    return GmmScorer(coefficients_of(gmms), gmms.offsets)


@pytest.mark.parametrize("seed", range(4))
def test_the_core_equals_the_definition_however_frames_are_grouped(simd, seed):
    rng = np.random.default_rng(seed)
    gmms = random_gmms(rng.choice([1, 2, 5, 13, 130], 1 + 9 * seed), dim=1 + 13 * seed)
    x = rng.normal(0, 2, (333, gmms.dim)).astype(np.float32)
    distances = ((x[:, None] - gmms.means) ** 2 / gmms.variances).sum(axis=2)
    terms = np.log(gmms.weights) - (distances + np.log(2 * np.pi * gmms.variances).sum(axis=1)) / 2
    scorer = core_scorer(gmms)
    scores = scorer(x)
    expected = np.logaddexp.reduceat(terms, gmms.offsets[:-1], axis=1)
    np.testing.assert_allclose(scores, expected, rtol=2e-6, atol=2e-5)
    pieces = [scorer(piece) for piece in np.split(x, [0, 1, 18, 51, 116])]
    np.testing.assert_array_equal(np.concatenate(pieces), scores)
    level = _core.simd()
    _core.use_simd(_core.best_simd())
    np.testing.assert_allclose(scorer(x), scores, rtol=2e-6 if level == _core.Simd.plain else 0)


def test_weights_of_zero_and_overflow(simd):
    ones = np.ones((3, 1))
    scorer = core_scorer(DiagGmms.from_moments(np.array([0, 2, 3]), np.eye(3)[1], 0 * ones, ones))
    fine, overflowed = scorer(np.array([[0], [1e30]]))
    assert fine[0] == pytest.approx(-np.log(2 * np.pi) / 2) and -np.inf < fine[1] < -1e29
    assert np.isnan(overflowed).all()


def test_a_frozen_scorer_is_still_a_module():
    frozen, other = (Gmm(random_gmms([2, 3])) for _ in range(2))
    other.means.data += 1
    frozen, features = frozen.frozen(), torch.ones(4, 3)
    before = frozen(features)
    torch.testing.assert_close(copy.deepcopy(frozen)(features), before)
    assert frozen(features.clone().requires_grad_()).requires_grad
    frozen.load_state_dict(other.frozen().state_dict())
    torch.testing.assert_close(frozen(features), other(features))
    assert frozen.double()(features).dtype == torch.float64
    assert frozen.to("meta")(features.to("meta")).shape == (4, 2)


def test_a_model_moves_to_torch_with_the_same_scores(tiny):
    model, features = load_model("exp/mono/final.mdl"), np.ones((3, 39), np.float32)
    (ours,), (moved,) = (m.scores(features) for m in (model, model.to(torch.device("cpu"))))
    np.testing.assert_allclose(moved.numpy(), ours, rtol=1e-5)
    assert next(model.to(torch.device("meta")).scores(features)).device.type == "meta"


def test_decoding_with_a_gmm_imports_no_torch(tiny):
    graph, features = "exp/tri1/graph", "ark:deltas"
    commands = [
        ["add-deltas", "scp:data/test/feats.scp", features],
        ["gmm-latgen-faster", "exp/tri1/final.mdl", f"{graph}/HCLG.fst", features, "ark:lat"],
        ["decode", "--nj=1", "--beam=4", "--skip-scoring=true", graph, "data/test", "exp/tri1/new"],
    ]
    code = "import sys; from kjuicer.cli.main import main\n"
    code += f"for words in {commands}:\n"
    code += " assert main(words) == 0 and 'torch' not in sys.modules, words"
    subprocess.run([sys.executable, "-c", code], check=True)
