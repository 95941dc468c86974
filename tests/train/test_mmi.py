"""MMI's posteriors against sums over all paths, and its update against the formulas."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from kjuicer.hmm.transitions import TransitionModel
from kjuicer.lattice.arcs import ARC, FINAL
from kjuicer.lattice.lattice import Lattice
from kjuicer.train.mmi import mmi_posteriors
from kjuicer.train.mmi_models import MmiGmms
from kjuicer.train.options import MmiOptions
from kjuicer.train.posteriors import PdfPosteriors
from tests.train.synthetic import brute_posteriors, random_gmms, sample, topology

TRANSITIONS = TransitionModel(topology(1, range(1, 5)), [(p + 1, 0, p, p) for p in range(4)])
SILENCE = [1]


def random_lattice(rng, times):
    """Two arcs join each pair of states, which lie at `times`. The last has a final frame."""
    arcs, ids = [], []
    pairs = [(a, b) for a in range(len(times)) for b in range(a + 1, len(times))] * 2
    for source, target in [*sorted(pairs), (len(times) - 1, FINAL)]:
        length = 1 if target == FINAL else times[target] - times[source]
        arcs.append((source, target, 1, *rng.uniform(0, 2, 2), len(ids), len(ids) + length))
        ids += rng.integers(1, 7, length).tolist()
    return Lattice(0, len(times), np.array(arcs, ARC), np.array(ids, np.int32))


def paths(lattice, state=0):
    """The graph cost and the transition-ids of each."""
    for arc in lattice.arcs[lattice.arcs["src"] == state]:
        own = lattice.transition_ids[arc["begin"] : arc["end"]].tolist()
        for cost, ids in [(0, [])] if arc["dst"] == FINAL else paths(lattice, arc["dst"]):
            yield cost + float(arc["graph_cost"]), own + ids


@pytest.mark.parametrize(
    "settings",
    [{}, {"cancel": False}, {"drop_frames": True}, {"boost": 0.4, "acoustic_scale": 0.5}],
)
def test_posteriors_equal_sums_over_all_paths(settings):
    rng, options = np.random.default_rng(0), MmiOptions(**settings)
    lattices = [random_lattice(rng, times) for times in ([0, 2, 3, 6], [0, 1, 1, 4])]
    scores, alignment = rng.normal(0, 3, (12, 4)), rng.integers(1, 9, 12)
    pdf, phone, scale = TRANSITIONS.pdf, TRANSITIONS.phone, options.acoustic_scale
    rivals, objective = Counter(), scale * scores[np.arange(12), pdf[alignment]].sum()
    for lattice, frames in zip(lattices, (range(7), range(7, 12)), strict=True):
        every, values = list(paths(lattice)), []
        for cost, ids in every:
            wrong = (phone[ids] != phone[alignment[frames]]) & (phone[ids] != SILENCE[0])
            values.append(
                scale * scores[frames, pdf[ids]].sum() + options.boost * sum(wrong) - cost
            )
        objective -= logsumexp(values)
        for share, (_, ids) in zip(softmax(values), every, strict=True):
            rivals.update(dict.fromkeys(zip(frames, ids, strict=True), share))
    right = Counter(enumerate(alignment))
    dropped = {frame for frame, _ in right.keys() - rivals.keys()}
    assert 0 < len(dropped) < 12
    sides = (right - rivals, rivals - right) if options.cancel else (right, rivals)

    found = mmi_posteriors(
        lattices, alignment, lambda *at: scores[at], TRANSITIONS, SILENCE, options
    )
    assert found.objective == pytest.approx(objective, abs=1e-4)
    for ours, theirs in zip((found.numerator, found.denominator), sides, strict=True):
        difference = np.zeros(scores.shape)
        np.add.at(difference, (ours.frames, ours.pdfs), ours.weights)
        for (frame, number), weight in theirs.items():
            if not (options.drop_frames and frame in dropped):
                difference[frame, pdf[number]] -= weight
        np.testing.assert_allclose(difference, 0, atol=1e-4)


@pytest.fixture
def sides():
    """GMMs, and statistics of frames under their own pdfs and under others."""
    rng = np.random.default_rng(0)
    gmms = random_gmms(rng)
    model, (features, pdfs) = MmiGmms(gmms), sample(gmms, rng, 300)
    entries = [PdfPosteriors.of_alignment(own) for own in (pdfs, rng.integers(0, 3, 300))]
    return model, *(model.stats(features, [], own) for own in entries)


def test_scores_are_the_densities():
    rng = np.random.default_rng(0)
    gmms = random_gmms(rng)
    features, frames, pdfs = sample(gmms, rng, 9)[0], rng.integers(0, 9, 20), rng.integers(0, 4, 20)
    entries = (PdfPosteriors([t], [pdf], [1]) for t, pdf in zip(frames, pdfs, strict=True))
    expected = [brute_posteriors(gmms, features, entry)[1] for entry in entries]
    np.testing.assert_allclose(MmiGmms(gmms).scores(features, [], frames, pdfs), expected, 1e-5)


@pytest.mark.parametrize(("tau", "flags"), [(400, "mv"), (0, "mv"), (20, "m")])
def test_gaussians_follow_the_formulas_with_a_search_for_d(sides, tau, flags):
    model, numerator, denominator = sides
    new = model.updated(numerator, denominator, MmiOptions(tau=tau, update_flags=flags)).gmms
    raised = 0
    for row, sums in enumerate(numerator[0] - denominator[0]):
        mean, variance = model.gmms.means[row], model.gmms.variances[row]

        def moments(d, sums=sums, mean=mean, variance=variance):
            first = (sums[:3] + d * mean) / (sums[6] + d)
            second = (sums[3:6] + d * (variance + mean**2)) / (sums[6] + d)
            return first, second - first**2 if "v" in flags else variance

        d = max(tau / 2 + denominator[0][row, -1], 1e-10)
        while moments(d)[1].min() <= 0:
            d, raised = d * 1.1, raised + 1
        np.testing.assert_allclose((new.means[row], new.variances[row]), moments(2 * d), 1e-4)
    assert raised or flags == "m"
    np.testing.assert_array_equal(new.weights, model.gmms.weights)


def test_weights_maximize_their_auxiliary_function(sides):
    model, numerator, denominator = sides
    rivals = [0.2 * denominator[0] + 0.5 * numerator[0]]
    new = model.updated(numerator, rivals, MmiOptions()).gmms
    for rows in map(slice, model.gmms.offsets[:-1], model.gmms.offsets[1:]):
        old = model.gmms.weights[rows].astype(float)

        def loss(logits, rows=rows, old=old):
            weights, counts = softmax(logits), numerator[0][rows, -1] + 10 * old
            return (rivals[0][rows, -1] * weights / old - counts * np.log(weights)).sum()

        np.testing.assert_allclose(new.weights[rows], softmax(minimize(loss, old).x), atol=2e-3)


@pytest.mark.parametrize("tau", [0, 400])
def test_what_has_no_frames_stays(sides, tau):
    model, numerator, _ = sides
    nothing, options = [0 * numerator[0]], replace(MmiOptions(), tau=tau, weight_tau=tau)
    new = model.updated(nothing, nothing, options).gmms
    for name in ("weights", "means", "variances"):
        np.testing.assert_allclose(getattr(new, name), getattr(model.gmms, name), 1e-5)
