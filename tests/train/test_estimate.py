import numpy as np
import pytest
import torch

from kjuicer.hmm.gmm import DiagGmms
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.train.estimate import gmm_stats, update_gmms, update_transitions
from kjuicer.train.lda import estimate_lda, estimate_mllt, lda_stats, mllt_stats
from kjuicer.train.posteriors import PdfPosteriors
from kjuicer.train.splitting import share_gaussians, split_gmms
from tests.train.synthetic import brute_posteriors, owners, random_gmms, sample, topology


def random_entries(rng, frames, count):
    weights = rng.random(count) * (rng.random(count) > 0.2)
    return PdfPosteriors(rng.integers(frames, size=count), rng.integers(4, size=count), weights)


@pytest.mark.parametrize("count", [0, 1, 30, 5000])
def test_statistics_equal_a_sum_over_frames(count):
    rng = np.random.default_rng(count)
    gmms, entries = random_gmms(rng), random_entries(rng, 70, count)
    features, others = rng.normal(size=(2, 70, 3)).astype(np.float32)
    shares, total = brute_posteriors(gmms, features, entries)
    for summed in (features, others):
        stats = gmm_stats(gmms, features, entries, None if summed is features else summed)
        powers = np.column_stack([summed, summed**2, np.ones(70)])
        np.testing.assert_allclose(stats.sums, shares.T @ powers, atol=2e-3)
        assert stats.log_likelihood == pytest.approx(total, rel=1e-5)


def test_em_finds_a_planted_mixture_and_never_loses_likelihood():
    rng = np.random.default_rng(0)
    means = np.array([[-4.0, 0], [4, 1], [0, 0]])
    truth = DiagGmms.from_moments(
        np.array([0, 2, 3]), np.array([0.3, 0.7, 1]), means, np.ones((3, 2))
    )
    features, pdfs = sample(truth, rng, 4000)
    entries = PdfPosteriors.of_alignment(pdfs)
    gmms = DiagGmms.from_moments(
        truth.offsets, np.array([0.5, 0.5, 1]), means / 4 + 1, np.full((3, 2), 9)
    )
    likelihoods = []
    for _ in range(20):
        stats = gmm_stats(gmms, features, entries)
        likelihoods.append(stats.log_likelihood / stats.count)
        gmms = update_gmms(gmms, stats)
    assert np.diff(likelihoods).min() > -1e-6
    order = [*np.argsort(gmms.means[:2, 0]), 2]
    np.testing.assert_allclose(gmms.means[order], means, atol=0.1)
    np.testing.assert_allclose(gmms.variances, 1, atol=0.15)
    np.testing.assert_allclose(gmms.weights[order], truth.weights, atol=0.03)


def test_starved_gaussians_go_but_every_pdf_keeps_one():
    rng = np.random.default_rng(1)
    gmms = random_gmms(rng)
    features = np.ones((40, 3), np.float32)
    stats = gmm_stats(gmms, features, PdfPosteriors.of_alignment(np.repeat([1, 2], [35, 5])))
    updated = update_gmms(gmms, stats)
    assert updated.offsets.tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(updated.weights, 1)
    np.testing.assert_allclose(updated.variances[1], 1e-3, rtol=1e-5)
    np.testing.assert_allclose(updated.means[0], gmms.means[np.argmax(gmms.weights[:2])], rtol=1e-5)
    assert np.array_equal(update_gmms(gmms, stats, remove=False).offsets, gmms.offsets)


def test_gaussians_are_shared_by_count_and_splits_keep_each_mixtures_mean():
    counts = np.array([1e4, 16e4, 50, 0])
    assert share_gaussians(counts, 53, 0.5).tolist() == [11, 40, 1, 1]
    assert share_gaussians(counts, 10**6, 0.5).tolist() == [499, 7999, 2, 1]
    gmms = random_gmms(np.random.default_rng(2))
    split = split_gmms(gmms, 4, np.random.default_rng(3))
    assert np.diff(split.offsets).tolist() == [4, 4, 5, 4]
    assert len(np.unique(split.means[:, 0])) == 17
    for pdf in range(4):
        before, after = ((g.weights * (owners(g) == pdf)) @ g.means for g in (gmms, split))
        np.testing.assert_allclose(after, before, atol=1e-5)


def test_transitions_follow_their_counts_above_a_floor():
    transitions = TransitionModel(topology(3, [1]), [(1, s, s, s) for s in range(3)])
    updated = update_transitions(transitions, np.array([0, 6, 4, 1, 3, 0, 500.0]))
    expected = [0.6, 0.4, 0.75, 0.25, 0.01, 0.99]
    np.testing.assert_allclose(np.exp(updated.log_probs[1:]), expected, atol=1e-4)
    np.testing.assert_allclose(np.exp(transitions.log_probs[1:3]), [0.75, 0.25], atol=1e-6)


def test_lda_whitens_the_classes_and_orders_their_separation():
    rng = np.random.default_rng(4)
    pdfs = rng.integers(3, size=5000)
    clean = rng.normal(size=(5000, 4)) + np.array([[5, 0, 0, 0], [-5, 0, 0, 0], [0, 2, 0, 0]])[pdfs]
    features = (clean @ rng.normal(size=(4, 4)) + 3).astype(np.float32)
    projected = features @ estimate_lda(*lda_stats(features, PdfPosteriors.of_alignment(pdfs), 5)).T
    centres = np.stack([projected[pdfs == pdf].mean(axis=0) for pdf in range(3)])[pdfs]
    np.testing.assert_allclose(np.cov((projected - centres).T), np.eye(4), atol=2e-3)
    np.testing.assert_allclose(np.cov(centres.T), np.diag([50 / 3, 8 / 9, 0, 0]), 0.1, 1e-3)


def test_mllt_statistics_equal_a_sum_over_frames_and_undo_a_shared_correlation():
    rng = np.random.default_rng(5)
    gmms, entries = random_gmms(rng), random_entries(rng, 40, 90)
    features = rng.normal(size=(40, 3)).astype(np.float32)
    shares, _ = brute_posteriors(gmms, features, entries)
    offsets = features[:, None] - gmms.means
    expected = np.einsum("tg,gd,tgi,tgj->dij", shares, gmms.inv_vars, offsets, offsets)
    np.testing.assert_allclose(mllt_stats(gmms, features, entries)[0], expected, atol=2e-3)

    mixing, variances = np.eye(3) + 0.2 * rng.normal(size=(3, 3)), rng.uniform(0.2, 5, (9, 3))
    scatters = np.einsum("gd,ik,gk,jk->dij", 100 / variances, mixing, variances, mixing)
    found = estimate_mllt(torch.tensor(scatters), 900.0)
    np.testing.assert_allclose(found @ mixing, np.eye(3), atol=1e-4)
