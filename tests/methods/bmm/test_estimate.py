from dataclasses import replace

import numpy as np
import pytest

from kjuicer.errors import KjuicerError
from kjuicer.hmm.gmm import DiagGmms
from kjuicer.methods.bmm.confusions import confusion_counts, observed_rivals
from kjuicer.methods.bmm.estimate import bmm_stats, update_bmm, with_classes
from kjuicer.methods.bmm.files import BuriedGmms
from kjuicer.methods.bmm.information import Frames, Information, pair_sums
from kjuicer.methods.bmm.options import CandidateOptions, SelectionOptions
from kjuicer.methods.bmm.selection import select
from kjuicer.train.posteriors import PdfPosteriors
from tests.methods.bmm.buried import joint, log_likelihoods, random_bmm, values_of
from tests.train.synthetic import random_gmms

WINDOW = CandidateOptions(past=3, present=True, future=1, second_stream=True)
# For each state, (element, offset, column): factor. Columns 4 and 5 are a second stream.
SHARED = {(0, -1, 5): 0.9}
PLANTED = [
    {(1, -3, 4): 0.6, (2, 0, 1): -0.5} | SHARED,
    {(3, 1, 4): 0.7, (3, -2, 4): 0.5} | SHARED,
    {(2, -2, 2): 0.5} | SHARED,
]
RIVALS, SIZES = [[0, 1, 2]] * 3, np.array([1, 2, 1])
LIMITS = {"min_utility": "0.07", "max_redundancy": "0.3", "max_confusable": "inf", "max_growth": 99}


@pytest.fixture(scope="module")
def planted():
    rng = np.random.default_rng(0)
    pdfs = np.repeat(np.arange(90) % 3, 200)
    features = rng.normal(size=(len(pdfs), 6)).astype(np.float32)
    for t in range(3, len(pdfs) - 1):
        for (element, offset, column), factor in sorted(PLANTED[pdfs[t]].items()):
            features[t, element] += factor * features[t + offset, column]
    return features + np.float32(3), pdfs


@pytest.fixture(scope="module")
def information(planted):
    return Information.of(*pair_sums(Frames(planted[0]), planted[1], 3, 4, WINDOW), RIVALS, WINDOW)


def chosen(information, window=WINDOW, **options):
    links = select(information, window, SelectionOptions(**LIMITS | options), SIZES).links
    return [set(map(tuple, own.tolist())) for own in links]


def test_information_follows_from_correlations(planted, information):
    features, pdfs = planted
    values = values_of(features, information.variables)

    def expected(rows):
        return -0.5 * np.log1p(-(np.corrcoef(rows.T) ** 2).clip(max=1 - 1e-6))

    for found, kept in ((information.own[1], pdfs == 1), (information.confusable[1], pdfs != 1)):
        np.testing.assert_allclose(found, expected(values[kept])[18:22], atol=1e-4)
    centered = np.concatenate([values[pdfs == q] - values[pdfs == q].mean(0) for q in range(3)])
    np.testing.assert_allclose(information.between, expected(centered), atol=1e-4)


def test_selection_recovers_the_planted_dependencies(information):
    assert chosen(information) == [own.keys() - SHARED.keys() for own in PLANTED]
    assert chosen(information, rank_by="information") == [own.keys() for own in PLANTED]


def test_each_limit_acts(information):
    both = {(3, 1, 4), (3, -2, 4)}
    assert chosen(information, max_dependencies=1)[1] == {(3, 1, 4)}
    assert chosen(information, min_information="0.12")[1] == {(3, 1, 4)}
    assert chosen(information, max_redundancy="0")[1] == {(3, 1, 4)}
    assert chosen(information, rank_by="information", max_confusable="0.1")[1] == both
    assert chosen(information, replace(WINDOW, present=False))[0] == {(1, -3, 4)}
    assert chosen(information, min_frames=7000) == [set()] * 3
    assert select(information, WINDOW, SelectionOptions(min_frames=7000), SIZES).num_starved == 3


@pytest.mark.parametrize("growth", [0, 0.1, 0.5, 2])
def test_a_limit_on_growth_equals_a_higher_threshold(information, growth):
    limited = {"min_utility": "0", "min_information": "0", "max_growth": growth}
    found = select(information, WINDOW, SelectionOptions(**LIMITS | limited), SIZES)
    room = growth * 9 * SIZES.sum()
    assert room - 2 < SIZES @ [len(own) for own in found.links] <= room
    same = {"min_utility": repr(found.thresholds["min_utility"]), "min_information": "0"}
    assert chosen(information, **limited) == chosen(information, **same)


def test_percentiles(information):
    free = {"min_utility": "-inf", "min_information": "0", "max_redundancy": "inf"}
    total = 3 * (4 * 26 + 6)
    for name, text in (
        ("min_utility", "p90"),
        ("min_information", "p90"),
        ("max_confusable", "p10"),
    ):
        assert sum(map(len, chosen(information, **free | {name: text}))) == pytest.approx(
            total / 10, abs=1
        )
    counts = [
        sum(map(len, chosen(information, **free | {"max_redundancy": p})))
        for p in ("p0", "p50", "p99")
    ]
    assert 12 <= counts[0] < counts[1] < counts[2]
    with pytest.raises(KjuicerError, match="from p0 to p100"):
        SelectionOptions(min_utility="10%")


def test_em_finds_the_planted_factors(planted):
    features, pdfs = planted
    gmms = random_gmms(np.random.default_rng(0), (1, 1, 1), 4)
    model = BuriedGmms.of_gmms(gmms, [np.array(sorted(own)) for own in PLANTED], 2)
    stats = bmm_stats(model, Frames(features), PdfPosteriors.of_alignment(pdfs))
    model, num_kept = update_bmm(model, stats)
    for factors, own in zip(model.factors, PLANTED, strict=True):
        np.testing.assert_allclose(factors[0], [own[link] for link in sorted(own)], atol=0.04)
    np.testing.assert_allclose(model.gmms.variances, 1, atol=0.06)
    assert num_kept == 0


def test_an_update_equals_weighted_least_squares():
    rng = np.random.default_rng(3)
    model = random_bmm(rng, sizes=(1, 1, 1, 2), num_classes=2)
    model = replace(model, gmms=replace(model.gmms, means_invvars=model.gmms.means_invvars / 10))
    features, weights = rng.normal(0, 1.5, (9000, 6)).astype(np.float32), rng.uniform(size=9000)
    entries = PdfPosteriors.of_alignment(np.full(9000, 3), weights)
    stats, shares = bmm_stats(model, Frames(features), entries), joint(model, features, 3)
    assert stats.log_likelihood == pytest.approx(weights @ np.log(shares.sum(axis=1)), rel=1e-5)
    shares *= (weights / shares.sum(axis=1))[:, None]
    new, links, rows = update_bmm(model, stats)[0], model.links[3], model.rows(3)
    counts = shares.sum(axis=0).reshape(2, 2)
    np.testing.assert_allclose(new.gmms.weights[rows], (counts.T / counts.sum(1)).T.ravel(), 1e-4)
    for gaussian, share in enumerate(shares.T):
        for element in range(4):
            own, root = links[:, 0] == element, np.sqrt(share)
            z = np.c_[values_of(features, links[own, 1:]), np.ones(9000)]
            b, error = np.linalg.lstsq(z * root[:, None], features[:, element] * root, None)[:2]
            place = (rows.start + gaussian, element)
            found = [
                *new.factors[3][gaussian, own],
                new.gmms.means[place],
                new.gmms.variances[place],
            ]
            np.testing.assert_allclose(found, [*b, *error / share.sum()], atol=1e-3)


@pytest.mark.parametrize("num_frames", [60, 600, 6000])
@pytest.mark.parametrize("num_classes", [1, 3])
def test_em_never_lowers_the_likelihood(planted, num_frames, num_classes):
    rng = np.random.default_rng(num_frames)
    model, features = random_bmm(rng), planted[0][:num_frames]
    features = features - 3
    frames, pdfs = Frames(features), rng.integers(0, 4, num_frames)
    if num_classes > 1:
        before, model = log_likelihoods(model, features), with_classes(model, frames, 3, rng)
        np.testing.assert_allclose(log_likelihoods(model, features), before, atol=1e-4)
    history = []
    for _ in range(8):
        stats = bmm_stats(model, frames, PdfPosteriors.of_alignment(pdfs))
        history.append(stats.log_likelihood / num_frames)
        model = update_bmm(model, stats)[0]
    assert np.diff(history).min() > -1e-4 and history[-1] > history[0]


def test_singular_and_starved_rows_stay_plain():
    features = np.random.default_rng(0).normal(size=(505, 5)).astype(np.float32)
    features[:, 3], features[:, 4] = features[:, 2], 7
    gmms = DiagGmms.from_moments(np.arange(5), np.ones(4), np.zeros((4, 2)), np.ones((4, 2)))
    links = [[(0, 0, 2), (0, 0, 3)], [(1, 0, 4)], [(0, -1, 0)], [(0, -1, 0)]]
    model = BuriedGmms.of_gmms(gmms, [np.array(own) for own in links], 3)
    pdfs = np.repeat([0, 1, 2, 3], [200, 200, 5, 100])
    stats = bmm_stats(model, Frames(features), PdfPosteriors.of_alignment(pdfs))
    model, num_kept = update_bmm(model, stats)
    assert num_kept == 3 and [own.any() for own in model.factors] == [False, False, False, True]
    np.testing.assert_allclose(model.gmms.means[0], features[:200, :2].mean(axis=0), atol=1e-5)


def test_variables_stay_inside_their_utterance():
    frames = Frames(np.arange(5.0)[:, None], [slice(0, 2), slice(2, 5)])
    found = frames.variables(np.arange(5), np.array([[-1, 0], [1, 0]]))
    assert found.T.tolist() == [[0, 0, 2, 2, 3], [1, 1, 3, 4, 4]]


def test_observed_rivals_are_near_states_of_other_phones():
    means = np.array([[0.0], [0.1], [1], [30], [31]])
    gmms = DiagGmms.from_moments(np.arange(6), np.ones(5), means, np.ones((5, 1)))
    pdfs = np.repeat(np.arange(5), 70)
    counts = confusion_counts(gmms, means[pdfs].astype(np.float32), pdfs, np.array([1, 1, 2, 3, 4]))
    assert observed_rivals(counts, 2) == [[2], [2], [1, 0], [4], [3]]
