import itertools
import math
import threading

import numpy as np
import pytest
import torch

from kjuicer import Decoder, DecodingGraph, Fst, KjuicerError, UtteranceError
from tests.search.brute_force import (
    NUM_PDFS,
    assert_same_paths,
    best_by_words,
    graph_paths,
    lattice_paths,
    random_graph,
)

UNLIMITED = {"beam": math.inf, "lattice_beam": math.inf, "acoustic_scale": 0.7, "delta": 1e-6}
PDFS = np.arange(-1, NUM_PDFS)


def random_cases(seed, count, **kind):
    rng = np.random.default_rng(seed)
    while count:
        fst = random_graph(rng, **kind)
        scores = rng.normal(size=(int(rng.integers(1, 6)), NUM_PDFS)).astype(np.float32)
        if paths := list(graph_paths(fst, scores)):
            count -= 1
            yield DecodingGraph(fst, PDFS), scores, paths


def word_loop(num_words=20, length=3):
    """Each word is a chain of looping states with pdfs of its own."""
    arcs = []
    for word in range(num_words):
        states = [0, *range(1 + word * length, 1 + (word + 1) * length)]
        for before, state in itertools.pairwise(states):
            arcs += [(before, state, state, (word + 1) * (before == 0), 1.0)]
            arcs += [(state, state, state, 0, 0.5)]
        arcs.append((states[-1], 0, 0, 0, 0.3))
    return DecodingGraph(Fst.from_arcs(arcs, {0: 0.0}))


def noise(frames, graph, seed=0):
    return 3 * np.random.default_rng(seed).normal(size=(frames, graph.num_pdfs)).astype(np.float32)


def same_lattice(a, b):
    return np.array_equal(a.arcs, b.arcs) and np.array_equal(a.transition_ids, b.transition_ids)


@pytest.mark.parametrize("epsilon_cycles", [False, True])
def test_unlimited_beams_equal_brute_force(epsilon_cycles):
    for graph, scores, paths in random_cases(1, 150, epsilon_cycles=epsilon_cycles):
        decoder, expected = Decoder(graph, **UNLIMITED), best_by_words(paths, 0.7)
        assert_same_paths(decoder.decode(scores), expected)
        _, graph_cost, acoustic_cost = next(iter(expected.values()))
        best = decoder.best_path(scores)
        assert best.cost(0.7) == pytest.approx(graph_cost + 0.7 * acoustic_cost, abs=1e-4)


def test_raw_lattice_has_every_path():
    for graph, scores, paths in random_cases(2, 60):
        lattice = Decoder(graph, **UNLIMITED, determinize_lattice=False).decode(scores)
        assert not lattice.compact
        assert {path[:2] for path in lattice_paths(lattice)} == {path[:2] for path in paths}


def test_lattice_beam_keeps_all_word_sequences_within_it():
    for graph, scores, paths in random_cases(3, 100):
        lattice = Decoder(graph, **UNLIMITED | {"lattice_beam": 2.0}).decode(scores)
        found = {words: g + 0.7 * a for words, _, g, a in lattice_paths(lattice)}
        costs = {words: g + 0.7 * a for words, (_, g, a) in best_by_words(paths, 0.7).items()}
        for words, cost in costs.items():
            if cost < min(costs.values()) + 1.99:
                assert found[words] == pytest.approx(cost, abs=1e-3)


def test_chunks_and_partial_results_do_not_change_the_lattice():
    graph = word_loop()
    scores = noise(120, graph)
    decoder = Decoder(graph, lattice_beam=3, acoustic_scale=1, max_active=30, allow_partial=True)
    whole = decoder.decode(scores)
    decoder.begin()
    for chunk in np.split(scores, [1, 1, 17, 60]):
        decoder.advance(torch.tensor(chunk, requires_grad=True))
        assert len(decoder.partial().alignment) == decoder.num_frames
    assert same_lattice(decoder.finish(), whole)


def viterbi_cost(scores, num_words, length):
    """The best cost through `word_loop`, by dense dynamic programming."""
    costs, entry = np.full((num_words, length), np.inf), 0.0
    for frame in scores.astype(np.float64):
        before = np.column_stack([np.full(num_words, entry), costs[:, :-1]])
        costs = np.minimum(before + 1.0, costs + 0.5) - frame.reshape(num_words, length)
        entry = costs[:, -1].min() + 0.3
    return entry


def test_long_utterance_survives_many_sweeps():
    graph = word_loop(300)
    scores = noise(9000, graph)
    decoder = Decoder(graph, beam=math.inf, lattice_beam=1.5, acoustic_scale=1)
    lattice = decoder.decode(scores)
    best = lattice.best_path()
    assert best.cost() == pytest.approx(viterbi_cost(scores, 300, 3), abs=0.05)
    assert best.acoustic_cost == pytest.approx(-scores[range(9000), best.alignment - 1].sum(), 1e-5)
    assert len(lattice.arcs) > 2 * len(best.words)


def test_states_with_hundreds_of_arcs():
    for size in (254, 255, 256, 509, 510):
        arcs = [(0, 1, label, label, 0.0) for label in range(1, size + 1)]
        arcs += [(0, 2, 0, size + word, 0.0) for word in range(1, size + 1)] + [(2, 1, 1, 0, 0.0)]
        decoder = Decoder(DecodingGraph(Fst.from_arcs(arcs, {1: 0.0})))
        assert len(list(lattice_paths(decoder.decode(np.zeros((1, size)))))) == 2 * size


def garden_path():
    """Word 1 starts 5 worse than word 2, and ends 5 better."""
    arcs = [(0, 1, 1, 1, 5.0), (0, 2, 1, 2, 0.0), (1, 3, 1, 0, 0.0), (2, 3, 1, 0, 10.0)]
    return DecodingGraph(Fst.from_arcs(arcs, {3: 0.0}))


@pytest.mark.parametrize(
    ("limits", "word"),
    [
        ({"beam": 6, "min_active": 0}, 1),
        ({"beam": 4, "min_active": 0}, 2),
        ({"beam": 4, "min_active": 2}, 1),
    ],
)
def test_beam_and_min_active(limits, word):
    assert Decoder(garden_path(), **limits).best_path(np.zeros((2, 1))).words == [word]


def test_max_active_bounds_the_lattice():
    graph = word_loop()
    options = {"lattice_beam": 50, "beam": 50, "determinize_lattice": False, "allow_partial": True}
    wide = Decoder(graph, **options).decode(noise(50, graph))
    narrow = Decoder(graph, **options, max_active=5).decode(noise(50, graph))
    assert narrow.num_states < 50 * 10 < wide.num_states


def test_partial_results():
    scores = np.zeros((1, 1))
    with pytest.raises(UtteranceError, match="no path reached a final state"):
        Decoder(garden_path()).decode(scores)
    decoder = Decoder(garden_path(), allow_partial=True)
    assert decoder.decode(scores).best_path().words == [2]
    assert not decoder.reached_final
    with pytest.raises(UtteranceError, match="no path through the graph survived 3 frames"):
        decoder.decode(np.zeros((3, 1)))


def test_memory_cap_narrows_the_beam_and_keeps_the_best_path(caplog, monkeypatch):
    monkeypatch.setattr("kjuicer.log.logger.propagate", True)
    graph = word_loop()
    scores = noise(100, graph)
    full = Decoder(graph, lattice_beam=6, acoustic_scale=1).decode(scores)
    assert not caplog.text
    capped = Decoder(graph, lattice_beam=6, acoustic_scale=1, max_mem=30_000).decode(scores)
    assert "not 6; raise --max-mem" in caplog.text.replace("max_mem", "--max-mem")
    assert len(capped.arcs) < len(full.arcs) / 2
    assert capped.best_path().words == full.best_path().words


def test_equal_scores_end_within_the_memory_cap():
    graph = word_loop()
    lattice = Decoder(graph, max_mem=1_000_000).decode(np.zeros((200, graph.num_pdfs)))
    assert lattice.num_frames == 200


def test_homophones_go_to_the_lower_word_as_in_kaldi():
    graph = DecodingGraph(Fst.from_arcs([(0, 1, 1, word, 1.0) for word in (5, 3, 8)], {1: 0.0}))
    scores = np.zeros((1, 1))
    assert Decoder(graph).best_path(scores).words == [3]
    assert Decoder(graph).decode(scores).best_path().words == [3]


def test_threads_share_a_graph():
    graph = word_loop()
    scores, results = noise(300, graph), []

    def decode():
        results.append(Decoder(graph, lattice_beam=2, acoustic_scale=1).decode(scores))

    threads = [threading.Thread(target=decode) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(results) == 4
    assert all(same_lattice(result, results[0]) for result in results)


@pytest.mark.parametrize(
    ("scores", "error", "message"),
    [
        (np.zeros((0, 0)), UtteranceError, "empty"),
        (np.array([[0], [np.nan]]), UtteranceError, "frame 1 is NaN"),
        (np.array([[np.inf], [0]]), UtteranceError, "frame 0 is infinite"),
        (np.full((2, 1), -np.inf), UtteranceError, "no path"),
        (np.zeros((2, 7)), KjuicerError, "7 columns, but .* 1 pdfs"),
        (np.zeros((1, 2, 1)), KjuicerError, "one utterance at a time"),
    ],
)
def test_bad_scores(scores, error, message):
    decoder = Decoder(garden_path())
    with pytest.raises(error, match=message):
        decoder.decode(scores)
    assert decoder.best_path(np.zeros((2, 1))).words == [1]


def test_bad_graphs_and_calls():
    cycle = [(0, 1, 0, 0, 1.0), (1, 2, 0, 0, 1.0), (2, 0, 0, 0, -2.5), (0, 0, 1, 0, 0.0)]
    for arcs in (cycle, [(0, 0, 0, 0, -0.1)]):
        with pytest.raises(KjuicerError, match="epsilon cycle of negative weight"):
            DecodingGraph(Fst.from_arcs(arcs, {0: 0.0}))
    with pytest.raises(KjuicerError, match="built for another model"):
        DecodingGraph(Fst.from_arcs([(0, 0, 9, 0, 0.0)], {0: 0.0}), PDFS)
    with pytest.raises(KjuicerError, match="NaN"):
        Fst.from_arcs([(0, 0, 1, 0, math.nan)], {0: 0.0})
    with pytest.raises(KjuicerError, match="call begin"):
        Decoder(garden_path()).advance(np.zeros((1, 1)))
    with pytest.raises(KjuicerError, match=r"^beam must be above 0"):
        Decoder(garden_path(), beam=0)


def test_lm_scale_and_word_penalty_equal_brute_force():
    for penalty in (1.5, -1.5):
        for graph, scores, paths in random_cases(8, 40):
            weighted = [(w, labels, 2 * g + penalty * len(w), a) for w, labels, g, a in paths]
            decoder = Decoder(graph, **UNLIMITED, lm_scale=2, word_penalty=penalty)
            assert_same_paths(decoder.decode(scores), best_by_words(weighted, 0.7))
