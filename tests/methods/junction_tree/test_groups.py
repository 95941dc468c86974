import numpy as np
import pytest
from scipy.stats import norm

from kjuicer.hmm.gmm import DiagGmms
from kjuicer.methods.junction_tree.groups import adapt_to_group, update_for_group
from kjuicer.train.estimate import gmm_stats
from kjuicer.train.posteriors import PdfPosteriors


def test_rare_and_singular_states_fall_back_to_the_shared_model():
    shared, present = (
        DiagGmms.from_moments(np.arange(5), np.ones(4), np.full((4, 2), mean), np.ones((4, 2)))
        for mean in (0.0, 1.0)
    )
    pdfs = np.repeat([0, 1, 2], [200, 30, 200])
    features = np.random.default_rng(0).normal(3, 1, (len(pdfs), 2)).astype(np.float32)
    features[pdfs == 2, 1] = 0.5
    stats = gmm_stats(present, features, PdfPosteriors.of_alignment(pdfs))
    gmms, weak = update_for_group(shared, present, stats, 100)
    assert weak.tolist() == [False, True, True, True]
    np.testing.assert_allclose(gmms.means[0], features[:200].mean(axis=0), rtol=1e-5)
    assert np.array_equal(gmms.means[1:], shared.means[1:])
    assert np.array_equal(gmms.variances[1:], shared.variances[1:])


@pytest.mark.parametrize("tau", [1e-6, 20, 1e9])
def test_map_pools_the_frames_with_those_of_the_prior(tau):
    rng = np.random.default_rng(0)
    weights, means = np.array([0.2, 0.8, 0.4, 0.6]), rng.normal(size=(4, 2))
    variances = rng.uniform(0.5, 2, (4, 2))
    shared = DiagGmms.from_moments(np.array([0, 2, 4]), weights, means, variances)
    features = rng.normal(1, 1, (50, 2)).astype(np.float32)
    stats = gmm_stats(shared, features, PdfPosteriors.of_alignment(np.zeros(50, int)))
    adapted = adapt_to_group(shared, stats, tau)

    joint = weights[:2] * norm.pdf(features[:, None], means[:2], variances[:2] ** 0.5).prod(axis=2)
    posteriors = joint / joint.sum(axis=1, keepdims=True)
    for n, own in enumerate(posteriors.T):
        # Two frames, a deviation to each side of the mean, have the prior's mean and variance.
        frames = np.vstack([features, means[n] + np.outer([-1, 1], variances[n] ** 0.5)])
        counts = [*own, tau / 2, tau / 2]
        mean = np.average(frames, 0, counts)
        assert adapted.means[n] == pytest.approx(mean, abs=1e-4)
        spread = np.average((frames - mean) ** 2, 0, counts)
        assert adapted.variances[n] == pytest.approx(spread, abs=1e-4)
        share = (own.sum() + 2 * tau * weights[n]) / (50 + 2 * tau)
        assert adapted.weights[n] == pytest.approx(share, abs=1e-4)
    for name in ("weights", "means", "variances"):  # The second pdf had no frames.
        np.testing.assert_allclose(getattr(adapted, name)[2:], getattr(shared, name)[2:], 1e-4)
