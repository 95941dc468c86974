import numpy as np
import pytest
import torch

from kjuicer.acoustic.gmm import Gmm
from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.words import Word, ctm_lines, textgrid
from kjuicer.search.forced import ForcedSearch
from kjuicer.search.forced_options import AlignOptions
from kjuicer.train.alignment import even_alignment
from tests.train.synthetic import random_gmms, topology

# Phone p has the pdf p - 1, the loop 2p - 1 and the way out 2p.
TRANSITIONS = TransitionModel(topology(1, [1, 2, 3, 4]), [(p + 1, 0, p, p) for p in range(4)])
UNSCALED = AlignOptions(beam=1e4, scale_opts="--acoustic-scale=1 --self-loop-scale=1")


def chain(phones):
    arcs = [(s, s + 1, 2 * phone, 0, 0.0) for s, phone in enumerate(phones)]
    arcs += [(s + 1, s + 1, 2 * phone - 1, 0, 0.0) for s, phone in enumerate(phones)]
    return Fst.from_arcs(arcs, {len(phones): 0.0})


def all_paths(graph, scores, state, labels=(), total=0.0):
    if len(labels) == len(scores) and np.isfinite(graph.finals[state]):
        yield total - graph.finals[state], labels
    for label, _, weight, target in graph.arcs_of(state).tolist():
        if label == 0:
            yield from all_paths(graph, scores, target, labels, total - weight)
        elif len(labels) < len(scores):
            gain = scores[len(labels), TRANSITIONS.pdf[label]] + TRANSITIONS.log_probs[label]
            yield from all_paths(graph, scores, target, (*labels, label), total + gain - weight)


@pytest.mark.parametrize("seed", range(12))
def test_best_path_and_posteriors_equal_an_enumeration(seed):
    rng = np.random.default_rng(seed)
    arcs = [(s, s + 1, 2, 0, 1.0) for s in range(4)] + [(2, 2, 3, 0, 0.5)]
    arcs += [(*rng.integers(5, size=2), rng.integers(1, 9), 0, rng.random()) for _ in range(5)]
    arcs += [(*sorted(rng.choice(4, 2, replace=False)), 0, 0, rng.random()) for _ in range(2)]
    graph, gmms = Fst.from_arcs(arcs, {4: 0.3}), random_gmms(rng)
    features = rng.normal(size=(5, 3)).astype(np.float32)
    score = lambda x: Gmm(gmms)(torch.tensor(x)).detach()  # noqa: E731
    paths = list(all_paths(graph, score(features).double().numpy(), 0))
    total = np.logaddexp.reduce([value for value, _ in paths])
    expected = np.zeros((5, 9))
    for value, labels in paths:
        expected[np.arange(5), labels] += np.exp(value - total)
    for scorer in (gmms, score):
        aligner = ForcedSearch(TRANSITIONS, scorer, UNSCALED)
        best = tuple(aligner.best_path(graph, features))
        assert max(v for v, labels in paths if labels == best) == pytest.approx(max(paths)[0])
        found, posteriors = aligner.occupancies(graph, features), np.zeros((5, 9))
        np.add.at(posteriors, (found.frames, found.ids), found.weights)
        assert found.log_likelihood == pytest.approx(total, abs=1e-3)
        np.testing.assert_allclose(posteriors, expected, atol=1e-3)


def test_the_wider_beam_rescues_a_path_and_failures_give_their_cause():
    graph = chain([1] + [2] * 29)
    scores = np.tile(np.float32([0, -10, 0, 0]), (40, 1))
    aligner = ForcedSearch(TRANSITIONS, lambda x: x)
    assert TRANSITIONS.phone[aligner.best_path(graph, scores)].tolist() == [1] * 11 + [2] * 29
    assert aligner.retried == 1
    with pytest.raises(UtteranceError, match="widen retry_beam"):
        ForcedSearch(TRANSITIONS, lambda x: x, AlignOptions(retry_beam=0)).best_path(graph, scores)
    with pytest.raises(UtteranceError, match="needs 30 frames and has 29"):
        aligner.best_path(graph, scores[:29])
    with pytest.raises(KjuicerError, match="cannot score"):
        aligner.best_path(chain([5]), scores)
    with pytest.raises(KjuicerError, match="cycle of epsilons"):
        aligner.best_path(Fst.from_arcs([(0, 0, 0, 0, 1.0)], {0: 0.0}), scores)


def test_boosted_silence_takes_the_frames_in_doubt():
    scores = np.tile(np.float32([-0.1, 0, 0, 0]), (6, 1))
    for boost, silent in ((1.0, 1), (1.25, 5)):
        aligner = ForcedSearch(TRANSITIONS, lambda x: x, AlignOptions(boost_silence=boost), [1])
        assert np.sum(TRANSITIONS.phone[aligner.best_path(chain([1, 2]), scores)] == 1) == silent


def test_a_flat_start_shares_frames_evenly_and_finds_the_one_path_that_fits():
    rng = np.random.default_rng(0)
    assert even_alignment(chain([1, 2, 3]), 7, rng).tolist() == [2, 1, 4, 3, 6, 5, 5]
    arcs = [(s, s + 1, label, 0, 0.0) for s in range(40) for label in (0, 2)]
    graph = Fst.from_arcs([*arcs, (40, 41, 4, 0, 0.0)], {41: 0.0})
    assert even_alignment(graph, 1, rng).tolist() == [4]
    with pytest.raises(UtteranceError, match="too short"):
        even_alignment(chain([1, 2, 3]), 2, rng)


def test_times_keep_the_precision_of_the_frame_shift_and_textgrids_have_no_gaps():
    assert ctm_lines("u", [Word("A", 0.0375, 0.125)], None) == "u 1 0.0375 0.0875 A\n"
    lines = [line.strip() for line in textgrid({"w": [Word('a"b', 0.1, 0.2)]}, 0.3).splitlines()]
    assert [line[7:] for line in lines if line.startswith("text")] == ['""', '"a""b"', '""']
    times = [line[7:] for line in lines if line.startswith("xm")][4:]
    assert times == ["0.00", "0.10", "0.10", "0.20", "0.20", "0.30"]
