import numpy as np
import pytest
import torch

from kjuicer.features.transforms import apply_transform
from kjuicer.train.fmllr import compose_transforms, estimate_fmllr, fmllr_stats
from kjuicer.train.options import FmllrOptions
from kjuicer.train.posteriors import PdfPosteriors
from tests.train.synthetic import brute_posteriors, random_gmms, sample


@pytest.mark.parametrize("guided", [False, True])
def test_statistics_equal_a_sum_over_frames(guided):
    rng = np.random.default_rng(0)
    gmms, other = random_gmms(rng), random_gmms(rng)
    features, others = rng.normal(size=(2, 50, gmms.dim)).astype(np.float32)
    entries = PdfPosteriors(rng.integers(50, size=90), rng.integers(4, size=90), rng.random(90))
    guide = (other, others) if guided else None
    stats = fmllr_stats(gmms, features, entries, guide)
    shares, _ = brute_posteriors(*(guide or (gmms, features)), entries)
    x = np.column_stack([features, np.ones(50)])
    assert stats.count == pytest.approx(entries.weights.sum())
    linear = np.einsum("tg,gd,ti->di", shares, gmms.means_invvars, x)
    quadratic = np.einsum("tg,gd,ti,tj->dij", shares, gmms.inv_vars, x, x)
    np.testing.assert_allclose(stats.linear, linear, atol=1e-3)
    np.testing.assert_allclose(stats.quadratic, quadratic, atol=1e-3)


@pytest.mark.parametrize("kind", ["full", "diag", "offset"])
def test_a_planted_distortion_is_undone_at_a_stationary_point(kind):
    rng = np.random.default_rng(1)
    gmms = random_gmms(rng)
    clean, pdfs = sample(gmms, rng, 20_000)
    free = {"full": np.ones((3, 4)), "diag": np.eye(3, 4), "offset": np.zeros((3, 4))}[kind]
    free[:, -1] = 1
    distortion = np.eye(3, 4) + 0.2 * rng.normal(size=(3, 4)) * free
    heard = apply_transform(clean, distortion)
    stats = fmllr_stats(gmms, heard, PdfPosteriors.of_alignment(pdfs), (gmms, clean))
    found = estimate_fmllr({"a": stats, "b": stats + stats}, FmllrOptions(fmllr_update_type=kind))
    np.testing.assert_allclose(compose_transforms(found["a"], distortion), np.eye(3, 4), atol=0.03)
    np.testing.assert_allclose(found["a"], found["b"], atol=1e-5)
    best = torch.tensor(found["a"]).double()
    for _ in range(20):
        nudge = torch.tensor(1e-3 * rng.normal(size=(3, 4)) * free)
        assert stats.objective(best + nudge) < stats.objective(best)


def test_too_little_or_constant_data_gives_the_identity():
    rng = np.random.default_rng(2)
    gmms = random_gmms(rng)
    features, pdfs = sample(gmms, rng, 600)
    cases = {"few": features[:499], "none": features[:0], "constant": np.ones_like(features)}
    stats = {
        name: fmllr_stats(gmms, x, PdfPosteriors.of_alignment(pdfs[: len(x)]))
        for name, x in cases.items()
    }
    found = estimate_fmllr(stats)
    for name in cases:
        np.testing.assert_array_equal(found[name], np.eye(3, 4))
