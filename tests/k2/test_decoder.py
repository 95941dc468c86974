import math
from dataclasses import replace

import k2
import numpy as np
import pytest
import torch

from kjuicer import Fst, KjuicerError
from kjuicer.fst.operations import compose
from kjuicer.k2.decoder import K2Decoder
from kjuicer.k2.graph import graph_to_k2
from tests.k2.brute_force import (
    PDFS,
    assert_same_paths,
    best_costs,
    graph_paths,
    lattice_paths,
    random_graph,
    random_scores,
    scored_paths,
)

UNLIMITED = {"beam": math.inf, "lattice_beam": math.inf, "acoustic_scale": 0.7}
LOOP = Fst.from_arcs([(0, 0, label, label, 0.5) for label in range(1, PDFS + 1)], {0: 0})


@pytest.mark.parametrize("seed", range(20))
def test_unlimited_beams_give_every_path_with_both_costs(seed):
    fst, batch = random_graph(seed), [random_scores(seed + n, n) for n in (2, 4, 1, 3)]
    decoder = K2Decoder(graph_to_k2(fst), determinize_lattice=False, batch_frames=6, **UNLIMITED)
    for scores, lattice in zip(batch, decoder.decode_batch(batch), strict=True):
        assert_same_paths(lattice_paths(lattice) if lattice else [], scored_paths(fst, scores))


@pytest.mark.parametrize("seed", range(10))
def test_a_lattice_beam_of_zero_keeps_the_best_path(seed):
    fst, scores = random_graph(seed), random_scores(seed, 5)
    [lattice] = K2Decoder(graph_to_k2(fst), lattice_beam=0).decode_batch([scores])
    wanted = min(best_costs(scored_paths(fst, scores), 0.1).values())
    assert lattice.best_path(0.1).cost(0.1) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("seed", range(15))
def test_an_lm_composed_at_decode_time_adds_its_cost_to_each_sentence(seed):
    fst, scores = random_graph(seed), random_scores(seed, 3)
    cost = np.random.default_rng(seed).uniform(0, 3, 7).tolist()
    backoff = 9  # The LM lacks word 3.
    arcs = [(0, 1, 1, 1, cost[0]), (0, 0, 2, 2, cost[1]), (1, 0, backoff, 0, cost[2])]
    arcs += [(1, 1, 1, 1, cost[3]), (2, 0, backoff, 0, cost[4]), (2, 0, 2, 2, cost[5])]
    finals = {0: cost[6], 1: 1.0}
    acceptor = Fst.from_arcs([(s, t, word, word, c) for s, t, _, word, c in arcs], finals, 2)
    wanted = {
        words: base + min(c for _, said, c in graph_paths(acceptor, len(words)) if said == words)
        for words, base in best_costs(scored_paths(fst, scores), 0.7).items()
        if 3 not in words
    }
    decoder = K2Decoder(graph_to_k2(fst), lm=Fst.from_arcs(arcs, finals, 2), **UNLIMITED)
    [lattice] = decoder.decode_batch([scores])
    found = best_costs(lattice_paths(lattice), 0.7) if lattice else {}
    assert found == pytest.approx(wanted, abs=5e-3)


@pytest.mark.parametrize("lm", [None, LOOP])
def test_the_lm_scale_and_word_penalty_apply_to_every_graph_cost(lm):
    fst, scores, settings = random_graph(1), random_scores(1, 3), {"lm": lm, **UNLIMITED}
    [plain] = K2Decoder(graph_to_k2(fst), **{**settings, "acoustic_scale": 0.35}).decode_batch(
        [scores]
    )
    decoder = K2Decoder(graph_to_k2(fst), lm_scale=2, word_penalty=0.25, **settings)
    wanted = {w: 2 * c + 0.25 * len(w) for w, c in best_costs(lattice_paths(plain), 0.35).items()}
    found = best_costs(lattice_paths(decoder.decode_batch([scores])[0]), 0.7)
    assert len(found) > 3 and found == pytest.approx(wanted, abs=5e-3)


def watch_batches(monkeypatch):
    """A list that gains the lengths of the utterances in each of k2's searches."""
    sizes, real = [], k2.intersect_dense_pruned

    def watched(graph, dense, **beams):
        sizes.append(dense.duration.tolist())
        return real(graph, dense, **beams)

    monkeypatch.setattr(k2, "intersect_dense_pruned", watched)
    return sizes


def test_batches_are_bounded_by_frames(monkeypatch):
    sizes = watch_batches(monkeypatch)
    batch = [random_scores(0, frames) for frames in (4, 6, 1, 30, 5, 5)]
    lattices = K2Decoder(graph_to_k2(LOOP), batch_frames=10).decode_batch(batch)
    assert sizes == [[4, 6], [1], [30], [5, 5]]
    assert [lattice.num_frames for lattice in lattices] == [4, 6, 1, 30, 5, 5]


def test_a_partial_result_is_given_only_if_allowed():
    chain = graph_to_k2(Fst.from_arcs([(n, n + 1, n + 1, n + 4, 1) for n in range(3)], {3: 2}))
    batch = [random_scores(0, frames) for frames in (2, 3, 4)]
    assert [bool(lat) for lat in K2Decoder(chain).decode_batch(batch)] == [False, True, False]
    short, whole, long = K2Decoder(chain, allow_partial=True).decode_batch(batch)
    assert (short.best_path().words, short.best_path().graph_cost) == ([4, 5], 2)
    assert (whole.best_path().graph_cost, long) == (5, None)


def test_a_graph_made_in_k2_is_searched_and_left_unchanged():
    graph = k2.ctc_topo(2)
    scores = 5.0 * torch.eye(3)[[1, 1, 0, 1, 2]].requires_grad_() - 5
    [lattice] = K2Decoder(graph).decode_batch(scores[None], torch.tensor([4]))
    assert lattice.best_path().words == [1, 1]
    assert not hasattr(graph, "lm_scores")


def test_an_impossible_pdf_is_never_on_a_path():
    scores = random_scores(0, 3)
    scores[:, 1] = -np.inf
    [lattice] = K2Decoder(graph_to_k2(LOOP), **UNLIMITED).decode_batch([scores])
    assert len(paths := list(lattice_paths(lattice))) == 8
    assert all(2 not in labels for labels, *_ in paths)


def test_a_faulty_utterance_is_skipped_and_the_rest_decoded(caplog, monkeypatch):
    monkeypatch.setattr("kjuicer.log.logger.propagate", True)
    good, bad = random_scores(0, 3), random_scores(0, 3)
    bad[1, 2] = np.nan
    results = K2Decoder(graph_to_k2(LOOP)).decode_batch([bad, good[:0], good, good - np.inf])
    assert [bool(lattice) for lattice in results] == [False, False, True, False]
    assert "utterance 0 of the batch: a score in frame 1 is NaN" in caplog.text


@pytest.mark.parametrize(
    ("scores", "message"),
    [(np.zeros((2, PDFS + 1)), "4 columns"), (np.full((2, PDFS), 1 / PDFS), "probabilities")],
)
def test_scores_of_the_wrong_kind_are_named(scores, message):
    with pytest.raises(KjuicerError, match=message):
        K2Decoder(graph_to_k2(LOOP)).decode_batch([scores])


@pytest.mark.parametrize(
    ("setting", "message"),
    [({"beam_delta": 1}, "beam_delta"), ({"device": "meta"}, "meta"), ({"batch_frames": 0}, "1")],
)
def test_settings_that_k2_cannot_follow_are_refused(setting, message):
    with pytest.raises(KjuicerError, match=message):
        K2Decoder(graph_to_k2(LOOP), **setting)


def random_lm(seed):
    """A back-off LM of words 1 to 3. State 0 has the unigrams, and state W the bigrams after W."""
    rng = np.random.default_rng(seed)
    arcs = [(0, word, word, word, rng.uniform(1, 3)) for word in (1, 2, 3)]
    for state in (1, 2, 3):
        arcs += [(state, 0, 9, 0, rng.uniform(0, 2))]
        arcs += [
            (state, w, w, w, rng.uniform(0, 2)) for w in rng.permutation([1, 2, 3])[:2].tolist()
        ]
    return Fst.from_arcs(arcs, {0: 1.5, 2: 0.25}, 1)


def without_backoff_labels(lm):
    arcs = lm.arcs.copy()
    arcs["ilabel"] = arcs["olabel"]
    return replace(lm, arcs=arcs)


@pytest.fixture
def two_passes(monkeypatch):
    monkeypatch.setattr("kjuicer.k2.lm.SMALL_LM_ARCS", 0)


@pytest.fixture(params=["whole", "two passes"])
def passes(request):
    if request.param == "two passes":
        request.getfixturevalue("two_passes")
    return request.param


@pytest.mark.parametrize("seed", range(8))
def test_a_batch_with_an_lm_has_the_paths_of_the_static_graph(seed, passes, monkeypatch):
    monkeypatch.setattr("kjuicer.k2.product._SET_BITS", 2 if seed % 2 else 1024)
    fst, lm = random_graph(seed), random_lm(seed)
    batch = [random_scores(seed + n, n) for n in (2, 3, 1)]
    static = compose(fst, without_backoff_labels(lm))
    lattices = K2Decoder(graph_to_k2(fst), lm=lm, **UNLIMITED).decode_batch(batch)
    for scores, lattice in zip(batch, lattices, strict=True):
        found = best_costs(lattice_paths(lattice), 0.7) if lattice else {}
        assert found == pytest.approx(best_costs(scored_paths(static, scores), 0.7), abs=5e-3)


def test_the_lm_guides_the_beam(passes):
    """Each frame favours word 1, but the LM wants 1, 2, 3 in turn. By unigrams, that path is far
    outside the lattice beam."""
    arcs = [(0, w, w, w, 1.0) for w in (1, 2, 3)] + [(w, 0, 9, 0, 5.0) for w in (1, 2, 3)]
    arcs += [(w, w % 3 + 1, w % 3 + 1, w % 3 + 1, 0.0) for w in (1, 2, 3)]
    scores = np.tile(np.float32([-1, -3, -3]), (30, 1))
    lm = Fst.from_arcs(arcs, dict.fromkeys(range(4), 0))
    decoder = K2Decoder(graph_to_k2(LOOP), lm=lm, acoustic_scale=1, beam=8, lattice_beam=0.5)
    assert decoder.decode_batch([scores])[0].best_path().words == [1, 2, 3] * 10


NARROW = {"acoustic_scale": 1, "beam": 10, "min_active": 0}


def test_a_rare_word_that_its_context_predicts_survives_the_first_pass(two_passes):
    """Word 2 takes two frames, and its unigram cost is outside the beam."""
    graph = Fst.from_arcs([(0, 0, 1, 1, 0), (0, 1, 2, 2, 0), (1, 0, 2, 0, 0)], {0: 0})
    arcs = [(0, 1, 1, 1, 0.5), (0, 0, 2, 2, 13.0), (1, 0, 9, 0, 1.0), (1, 0, 2, 2, 0.1)]
    decoder = K2Decoder(graph_to_k2(graph), lm=Fst.from_arcs(arcs, {0: 0}), **NARROW)
    scores = np.float32([[-1, -9]] * 9 + [[-2, -1]] * 2 + [[-1, -9]] * 9)
    assert decoder.decode_batch([scores])[0].best_path().words == [1] * 9 + [2] + [1] * 9


def test_silence_needs_no_ngram(two_passes):
    graph = graph_to_k2(Fst.from_arcs([(0, 0, 1, 0, 0), (0, 0, 2, 1, 0)], {0: 0}))
    scores = np.tile(np.float32([-1, -90]), (5, 1))
    best = K2Decoder(graph, lm=random_lm(0), **NARROW).decode_batch([scores])[0].best_path()
    assert (best.words, best.alignment.tolist()) == ([], [1] * 5)


def test_a_rare_word_pays_no_sooner_for_having_lost_its_neighbours(two_passes):
    """The rare word 2 begins like the common word 3, which the first pass rules out. If word 2 then
    paid on its first arc, it would fall out of the beam before its better frames came."""
    arcs = [(0, 0, 1, 1, 0), (0, 1, 2, 0, 0), (1, 1, 2, 0, 0), (1, 0, 2, 2, 0), (1, 0, 3, 3, 0)]
    unigrams = [(0, 0, w, w, cost) for w, cost in ((1, 0.1), (2, 14.0), (3, 0.1))]
    lm, graph = Fst.from_arcs(unigrams, {0: 0}), graph_to_k2(Fst.from_arcs(arcs, {0: 0}))
    scores = np.tile(np.float32([-4, -1, -90]), (6, 1))
    assert K2Decoder(graph, lm=lm, **NARROW).decode_batch([scores])[0].best_path().words == [2]


def test_a_strict_grammar_is_decoded_however_unlikely_its_sentence(passes):
    sentence = [3, 2, 3, 3, 2, 3]
    grammar = Fst.from_arcs([(n, n + 1, w, w, 0) for n, w in enumerate(sentence)], {6: 0})
    scores = np.tile(np.float32([-1, -90, -90]), (6, 1))
    decoder = K2Decoder(graph_to_k2(LOOP), lm=grammar, acoustic_scale=1, beam=5, min_active=0)
    whole, short = decoder.decode_batch([scores, scores[:4]])
    assert (whole.best_path().words, short) == (sentence, None)
    decoder.options = replace(decoder.options, allow_partial=True)
    assert decoder.decode_batch([scores[:4]])[0].best_path().words == sentence[:4]


def test_a_grammar_of_words_that_the_graph_lacks_gives_no_lattice():
    grammar = Fst.from_arcs([(0, 1, 7, 7, 0)], {1: 0})
    decoder = K2Decoder(graph_to_k2(LOOP), lm=grammar, allow_partial=True)
    assert decoder.decode_batch([random_scores(0, 2)]) == [None]


def test_a_product_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr("kjuicer.k2.product.MAX_ARCS", 5)
    with pytest.raises(KjuicerError, match="build a static graph"):
        K2Decoder(graph_to_k2(LOOP), lm=random_lm(0)).decode_batch([random_scores(0, 2)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("with_lm", [False, True])
def test_a_long_utterance_is_searched_in_pieces(seed, with_lm, passes, monkeypatch):
    fst, scores = random_graph(seed), 4 * random_scores(seed, 100) - 20
    lm, settings = random_lm(seed) if with_lm else None, {"acoustic_scale": 1, "lattice_beam": 1}
    static = compose(fst, without_backoff_labels(lm)) if with_lm else fst
    [whole] = K2Decoder(graph_to_k2(static), **settings).decode_batch([scores])
    sizes = watch_batches(monkeypatch)
    decoder = K2Decoder(graph_to_k2(fst), lm=lm, piece_frames=48, max_mem=2_000_000, **settings)
    ours = decoder.decode_batch([scores])[0].best_path()
    assert max(map(sum, sizes)) == 48 and len(sizes) > 2 and len(ours.alignment) == 100
    assert ours.cost() == pytest.approx(whole.best_path().cost(), abs=0.02)
    heard = scores[np.arange(100), ours.alignment - 1].sum()
    assert ours.acoustic_cost == pytest.approx(-heard, abs=0.02)
