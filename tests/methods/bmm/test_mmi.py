"""The MMI update of a buried Markov model, against autograd and against that of GMMs."""

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag

from kjuicer.methods.bmm.files import BuriedGmms
from kjuicer.methods.bmm.mmi import MmiBmm
from kjuicer.methods.bmm.module import Bmm
from kjuicer.train.mmi_models import MmiGmms
from kjuicer.train.options import MmiOptions
from kjuicer.train.posteriors import PdfPosteriors
from tests.methods.bmm.buried import joint, log_likelihoods, random_bmm, values_of
from tests.train.synthetic import random_gmms

FRAMES = 400
SPANS = [slice(0, FRAMES)]


def step(model, features, labels, **settings):
    """One update for telling the pdf of each frame."""
    frames, pdfs = np.divmod(np.arange(FRAMES * 5), 5)
    scores = torch.from_numpy(model.scores(features, SPANS, frames, pdfs)).view(FRAMES, 5)
    rivals = PdfPosteriors(frames, pdfs, scores.double().softmax(dim=1).ravel().numpy())
    sides = (model.stats(features, SPANS, x) for x in (PdfPosteriors.of_alignment(labels), rivals))
    return model.updated(*sides, MmiOptions(**settings))


def objective(module, features, labels):
    scores = module(torch.from_numpy(features))
    return -torch.nn.functional.cross_entropy(scores, torch.from_numpy(labels), reduction="sum")


@pytest.fixture(params=[1, 2])
def case(request):
    rng = np.random.default_rng(request.param)
    features = rng.normal(1, 2, (FRAMES, 6)).astype(np.float32)
    return random_bmm(rng, num_classes=request.param), features, rng.integers(0, 5, FRAMES)


def test_scores_are_the_density_within_each_utterance(case):
    model, features, pdfs = case
    spans = [slice(0, 7), slice(7, FRAMES)]
    expected = np.concatenate([log_likelihoods(model, features[span]) for span in spans])
    found = MmiBmm(model).scores(features, spans, np.arange(FRAMES), pdfs)
    np.testing.assert_allclose(found, expected[np.arange(FRAMES), pdfs], atol=1e-3)


def test_a_small_step_is_the_gradient_over_the_curvature_of_the_smoothing(case):
    (model, features, labels), tau = case, 1e5
    module = Bmm(model).double()
    objective(module, features, labels).backward()
    new = step(MmiBmm(model), features, labels, tau=tau).model
    of_factors = module.factors.grad.split([matrix.size for matrix in model.factors])
    rivals = torch.from_numpy(log_likelihoods(model, features)).softmax(dim=1).numpy()
    for pdf, links in enumerate(model.links):
        shares = joint(model, features, pdf)
        shares *= ((rivals[:, pdf] + (labels == pdf)) / shares.sum(axis=1))[:, None]
        gradients = of_factors[pdf].view(model.factors[pdf].shape).numpy()
        for place, row in enumerate(np.r_[model.rows(pdf)]):
            blocks, drifts, changes, theirs = [], [], [], []
            for element, variance in enumerate(model.gmms.variances[row]):
                own = links[:, 0] == element
                z = np.c_[np.ones(FRAMES), values_of(features, links[own, 1:])]
                mean = np.r_[1, features.mean(axis=0)[links[own, 2]]]
                prior = np.outer(mean, mean) + np.diag([0, *features.var(axis=0)[links[own, 2]]])
                seen = (z.T * shares[:, place]) @ z + 3 * prior
                old, now = (
                    np.r_[x.gmms.means[row, element], x.factors[pdf][place, own]]
                    for x in (model, new)
                )
                residuals = shares[:, place] * (features[:, element] - z @ old) / variance
                blocks.append(seen / seen[0, 0] / variance)
                drifts.extend(residuals @ (z - seen[0] / seen[0, 0]) / seen[0, 0])
                changes.extend(now - old)
                theirs += [module.means.grad[row, element], *gradients[place, own]]
            ours = tau * (block_diag(*blocks) + 2 * np.outer(drifts, drifts)) @ changes
            np.testing.assert_allclose(ours, theirs, atol=0.01 * np.abs(theirs).max() + 0.2)
    ours = tau / 2 * np.log(new.gmms.variances / model.gmms.variances)
    np.testing.assert_allclose(ours, module.log_variances.grad, rtol=0.03, atol=0.2)


def test_the_objective_rises_and_more_so_with_the_factors(case):
    (start, features, labels), gains = case, {}
    for flags in ("m", "md", "mvwd"):
        models = [MmiBmm(start)]
        for _ in range(3):
            models.append(step(models[-1], features, labels, tau=20, update_flags=flags))
        values = [objective(Bmm(own.model), features, labels).item() for own in models]
        assert np.all(np.diff(values) > 0)
        gains[flags], last = values[-1] - values[0], models[-1].model
        assert np.array_equal(last.factors[4], start.factors[4]) == ("d" not in flags)
        assert np.allclose(last.gmms.variances, start.gmms.variances) == ("v" not in flags)
    assert gains["md"] > gains["m"]


def test_with_no_links_it_is_the_update_of_gmms():
    rng = np.random.default_rng(0)
    gmms, labels = random_gmms(rng, (2, 1, 5, 3, 2)), rng.integers(0, 5, FRAMES)
    features = rng.normal(0, 2, (FRAMES, 3)).astype(np.float32)
    ours = step(MmiBmm(BuriedGmms.of_gmms(gmms)), features, labels, tau=10).model.gmms
    theirs = step(MmiGmms(gmms), features, labels, tau=10).gmms
    for name in ("weights", "means", "variances"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 1e-3, 1e-4)
