"""ChainLoss against brute force on small graphs."""

import itertools
import math

import numpy as np
import pytest
import torch

from kjuicer import ChainLoss, Fst, KjuicerError
from kjuicer.train.chain.supervision import ARC, NO_END, Numerator

PDFS, STATES, LEAK = 3, 4, 0.2
both_paths = pytest.mark.parametrize("native", [True, False], ids=["native", "torch"])


def random_denominator(rng):
    arcs = [
        (source, int(rng.integers(STATES)), pdf + 1, pdf + 1, rng.uniform(0.5, 2))
        for source in range(STATES)
        for pdf in [*range(PDFS), int(rng.integers(PDFS))]
    ]
    return Fst.from_arcs(arcs, {1: 1.0}, start=2)


def pdf_matrices(fst):
    matrices = np.zeros((PDFS, STATES, STATES))
    for source, (label, _, cost, target) in zip(fst.sources, fst.arcs.tolist(), strict=True):
        matrices[label - 1, source, target] += math.exp(-cost)
    return matrices


def initial_probabilities(fst):
    steps = pdf_matrices(fst).sum(0)
    steps /= (steps.sum(1) + np.exp(-fst.finals))[:, None]
    walks = [np.linalg.matrix_power(steps, n)[fst.start] for n in range(100)]
    return np.mean([walk / walk.sum() for walk in walks], axis=0)


def sequence_weight(fst, pdfs, leak):
    initial, matrices = initial_probabilities(fst), pdf_matrices(fst)
    jump = np.eye(STATES) + leak * np.outer(np.ones(STATES), initial)
    weights = initial @ jump
    for pdf in pdfs:
        weights = weights @ matrices[pdf] @ jump
    return weights.sum()


def log_total(fst, scores, sequences, leak):
    terms = [
        math.log(sequence_weight(fst, pdfs, leak)) + scores[range(len(pdfs)), pdfs].sum()
        for pdfs in map(list, sequences)
    ]
    return torch.logsumexp(torch.stack(terms), 0)


def two_phones(first, second, boundary=NO_END):
    """A run of each pdf. The first must be over by the frame `boundary`."""
    rows = [(0, 1, first, 0, boundary, 0), (1, 1, first, 0, boundary, 0)]
    rows += [(1, 2, second, 0, NO_END, 1), (2, 2, second, 0, NO_END, 1)]
    return Numerator(np.array(rows, ARC))


def check_against_brute_force(native, seed):
    rng = np.random.default_rng(seed)
    fst, lengths = random_denominator(rng), [4, 2, 3, 4, 3]
    cases = [(*rng.permutation(PDFS)[:2].tolist(), int(rng.integers(1, 4))) for _ in lengths]
    scores = torch.tensor(rng.normal(0, 3, (len(lengths), 4, PDFS)), requires_grad=True)
    wanted = 0
    for rows, length, (first, second, boundary) in zip(scores, lengths, cases, strict=True):
        right = [[first] * n + [second] * (length - n) for n in range(1, min(length, boundary + 1))]
        every = itertools.product(range(PDFS), repeat=length)
        wanted += log_total(fst, rows, every, LEAK) - log_total(fst, rows, right, 0)
    loss = ChainLoss(fst, native=native, leaky_hmm_coefficient=LEAK)
    found = loss(scores, [two_phones(*case) for case in cases], lengths)
    assert found.item() == pytest.approx(wanted.item(), abs=1e-4)
    gradients = (torch.autograd.grad(value, scores)[0] for value in (found, wanted))
    assert torch.allclose(*gradients, atol=1e-5)


def test_the_core_sums_over_all_sequences_of_pdfs(simd):
    check_against_brute_force(True, 0)


def test_plain_torch_does_too():
    check_against_brute_force(False, 1)


@both_paths
def test_the_penalties_and_the_cross_entropy_add_what_they_say(native):
    fst = random_denominator(np.random.default_rng(0))
    scores, xent = torch.tensor([[[1.0, -33, 0], [2, 0, 34]]]), -torch.arange(6.0).view(1, 2, 3)

    def loss(xent_scores=None, **options):
        options = {"out_of_range_regularize": 0.0} | options
        return ChainLoss(fst, native=native, **options)(
            scores, [two_phones(0, 2)], None, xent_scores
        )

    assert loss(l2_regularize=0.1) - loss() == pytest.approx(0.05 * 2250, rel=1e-5)
    assert loss(out_of_range_regularize=2.0) - loss() == pytest.approx(9 + 16, rel=1e-5)
    assert loss(xent, xent_regularize=0.5) - loss() == pytest.approx(0.5 * 5, rel=1e-4)


@both_paths
def test_padding_and_a_misfit_add_nothing(native):
    loss = ChainLoss(random_denominator(np.random.default_rng(0)), native=native)
    scores = torch.randn(2, 3, PDFS)
    scores[:, 2] = math.nan
    scores.requires_grad_()
    terms = loss.terms(scores, [two_phones(0, 1)] * 2, [1, 2])
    assert (terms.misfits, terms.frames) == ([0], 2)
    assert terms.loss.item() == pytest.approx(loss(scores[1:, :2], [two_phones(0, 1)]).item())
    terms.loss.backward()
    assert not scores.grad[0].any() and not scores.grad[:, 2].any() and scores.grad[1, :2].all()


@both_paths
def test_scores_that_are_not_finite_give_a_loss_that_is_not(native):
    loss = ChainLoss(random_denominator(np.random.default_rng(0)), native=native)
    assert not loss(torch.full((1, 2, PDFS), math.nan), [two_phones(0, 1)]).isfinite()


@pytest.mark.parametrize(
    ("shape", "numerators", "message"),
    [
        ((1, 2, 2), [two_phones(0, 1)], "have 2 pdfs"),
        ((2, 3), [two_phones(0, 1)], "batch, frames, pdfs"),
        ((2, 2, 3), [two_phones(0, 1)], "1 numerators for a batch of 2"),
        ((1, 2, 3), ["YES"], "is a str; make it with ChainNumerators"),
        ((1, 2, 3), [Fst.from_arcs([(0, 0, 0, 0, 0)], {0: 0})], "has epsilons"),
        ((1, 2, 3), [Fst.from_arcs([(0, 0, 9, 9, 0)], {0: 0})], "beyond the 3"),
    ],
)
def test_bad_input_is_named(shape, numerators, message):
    with pytest.raises(KjuicerError, match=message):
        ChainLoss(random_denominator(np.random.default_rng(0)))(torch.zeros(shape), numerators)
