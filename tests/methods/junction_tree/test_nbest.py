"""Segment likelihoods against brute force, and N-best lists against Kaldi's lattices."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from kjuicer.hmm.tree import Tree
from kjuicer.lattice.arcs import ARC, FINAL
from kjuicer.lattice.files import converted, read_lattices
from kjuicer.lattice.lattice import Lattice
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
        nbest = NbestList(lattice, tri1[1].transitions, 10, ACWT, 1)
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
    first, second = (NbestList(form, tri1[1].transitions, 5, ACWT, 2) for form in forms)
    assert first.segments == second.segments


@pytest.mark.parametrize("reach", [0, 1, 2, 9])
def test_a_phone_that_hypotheses_share_is_listed_once(tri1, lattices, reach):
    transitions, shared = tri1[1].transitions, 0
    for lattice in lattices:
        nbest, wanted = NbestList(lattice, transitions, 100, ACWT, reach), Counter()
        for hypothesis in lattice.nbest(100, ACWT):
            pieces = transitions.split_to_phones(hypothesis.alignment)
            phones = [0] * reach + [piece[0] for piece in pieces] + [0] * reach
            for n, (_, first, length) in enumerate(pieces):
                wanted[tuple(phones[n : n + 2 * reach + 1]), first, length] += 1
        found = zip(nbest.segments, nbest.lengths, nbest.uses, strict=True)
        listed = [((s.window(reach, reach), s.first, length), uses) for s, length, uses in found]
        assert sorted(listed) == sorted(wanted.items())
        shared += sum(wanted.values()) - len(wanted)
    assert shared or reach == 9


def test_a_lattice_without_frames_has_no_segments(tri1, lattices):
    arcs = np.array([(0, FINAL, 0, 1.0, 0.0, 0, 0)], ARC)
    empty = Lattice(0, 1, arcs, np.zeros(0, np.int32))
    nbest = NbestList(empty, tri1[1].transitions, 5, ACWT, 2)
    assert nbest.segments == []
    assert nbest.rescored(np.zeros(0)).best_path().graph_cost == 1


@pytest.mark.parametrize("alpha", [0, 0.3, 1])
def test_the_three_mixtures(alpha):
    new, old = np.random.default_rng(0).uniform(0.01, 1, (2, 20))
    frames, unfit = np.arange(1, 21), np.array([[-np.inf, -5.0, -np.inf], [-5.0, -np.inf, -np.inf]])
    wanted = {
        "linear": alpha * new + (1 - alpha) * old,
        "frame": (alpha * new ** (1 / frames) + (1 - alpha) * old ** (1 / frames)) ** frames,
        "log": new**alpha * old ** (1 - alpha),
    }
    for form, mixed in wanted.items():
        gains = interpolation_gains(np.log(new) - 9e3, np.log(old) - 9e3, frames, alpha, form)
        np.testing.assert_allclose(np.exp(gains) * old, mixed)
        assert interpolation_gains(*unfit, frames[:3], alpha, form).tolist() == [0, 0, 0]
