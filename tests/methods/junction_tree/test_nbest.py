"""Segment likelihoods against brute force, and N-best lists against Kaldi's lattices."""

import itertools
import math

import numpy as np
import pytest

from kjuicer.hmm.tree import Tree
from kjuicer.lattice.files import converted, read_lattices
from kjuicer.methods.junction_tree.factored import PhoneHmms, Segment
from kjuicer.methods.junction_tree.nbest import NbestList, interpolation_gains

ACWT = 0.083333


@pytest.fixture(scope="module")
def tri1(tiny_system):
    tree = Tree.load(tiny_system / "exp/tri1/tree")
    return tree, PhoneHmms(tree, tiny_system / "exp/tri1/final.mdl")


@pytest.fixture(scope="module")
def lattices(tiny_system):
    entries = read_lattices(tiny_system / "exp/tri1/decode_test/lat.1.gz")
    return [lattice for _, lattice in itertools.islice(entries, 12)]


def sum_over_paths(tree, hmms, window, frames):
    transitions, gmms, phone = hmms.transitions, hmms.gmms, window[1]
    terms = (
        np.log(2 * math.pi * gmms.variances) + (frames[:, None] - gmms.means) ** 2 * gmms.inv_vars
    )
    scores = np.logaddexp.reduceat(np.log(gmms.weights) - terms.sum(2) / 2, gmms.offsets[:-1], 1)
    last = len(transitions.topology.states(phone)) - 1

    def rest(state, frame):
        if state == last or frame == len(frames):
            return 0.0 if (state, frame) == (last, len(frames)) else -math.inf
        pdf = tree.pdf(window, state)
        own = (transitions.phone == phone) & (transitions.hmm_state == state)
        ways = [
            transitions.log_probs[i] + rest(transitions.destination[i], frame + 1)
            for i in np.flatnonzero(own & (transitions.pdf == pdf))
        ]
        return scores[frame, pdf] + np.logaddexp.reduce(ways)

    return rest(0, 0)


def test_a_segment_sums_all_paths_of_its_hmm(tri1):
    tree, hmms = tri1
    features = np.random.default_rng(0).normal(0, 3, (18, 39)).astype(np.float32)
    phones, windows = (30, 1, 52, 11), [(0, 30, 1), (30, 1, 52), (1, 52, 11), (52, 11, 0)]
    spans = [(0, 7), (7, 13), (13, 16), (16, 18)]
    found = hmms.log_likelihoods(features, [Segment(phones, n, *s) for n, s in enumerate(spans)])
    wanted = [
        sum_over_paths(tree, hmms, window, features[slice(*span)])
        for window, span in zip(windows, spans, strict=True)
    ]
    assert wanted[-1] == -math.inf
    np.testing.assert_allclose(found, wanted, rtol=1e-5)


def test_windows_are_padded():
    windows = [Segment((7, 8, 9), place, 0, 1).window(2, 1) for place in range(3)]
    assert windows == [(0, 0, 7, 8), (0, 7, 8, 9), (7, 8, 9, 0)]


def test_each_path_gains_what_its_own_segments_do(tri1, lattices):
    for lattice in lattices:
        nbest = NbestList(lattice, tri1[1].transitions, 10, ACWT)
        gains = np.array([segment.phones[segment.place] / 10 for segment in nbest.segments])
        after = {tuple(h.words): h for h in nbest.rescored(gains).nbest(99, ACWT)}
        assert len(after) == len(lattice.nbest(10, ACWT))
        for old in lattice.nbest(10, ACWT):
            new, pieces = (
                after[tuple(old.words)],
                tri1[1].transitions.split_to_phones(old.alignment),
            )
            gain = sum(phone / 10 for phone, _, _ in pieces)
            assert new.acoustic_cost == pytest.approx(old.acoustic_cost - gain, abs=0.01)
            assert new.graph_cost == old.graph_cost
            assert np.array_equal(new.alignment, old.alignment)


def test_a_state_level_lattice_gives_the_same_list(tri1, lattices):
    forms = (lattices[3], converted(lattices[3], compact=False))
    first, second = (NbestList(form, tri1[1].transitions, 5, ACWT) for form in forms)
    assert first.segments == second.segments


@pytest.mark.parametrize("alpha", [0, 0.3, 1])
def test_equation_11(alpha):
    new, old = np.random.default_rng(0).uniform(0.01, 1, (2, 20))
    mixed = np.exp(interpolation_gains(np.log(new) - 9e3, np.log(old) - 9e3, alpha)) * old
    np.testing.assert_allclose(mixed, alpha * new + (1 - alpha) * old)
    mixed = np.exp(interpolation_gains(np.log(new), np.log(old), alpha, linear=False)) * old
    np.testing.assert_allclose(mixed, new**alpha * old ** (1 - alpha))
    unfit = np.array([[-np.inf, -5.0, -np.inf], [-5.0, -np.inf, -np.inf]])
    assert interpolation_gains(*unfit, alpha).tolist() == [0, 0, 0]
