import math
from dataclasses import replace

import numpy as np
import pytest

from kjuicer import Decoder
from kjuicer.lattice.arcs import joined
from kjuicer.lattice.posteriors import log_likelihood
from kjuicer.methods.kws.hits import HitFinder
from kjuicer.methods.kws.options import SPOT_SEARCH
from kjuicer.methods.kws.phones import bigram
from kjuicer.methods.kws.search import KeywordSearch
from tests.methods.kws.network import CONTEXTS, Tiny

EXACT = replace(SPOT_SEARCH, beam=math.inf, lattice_beam=1e4, determinize_lattice=False)


def margin(span):
    return 10 * math.log(span.confidence / (1 - span.confidence))


@pytest.mark.parametrize("context", CONTEXTS)
@pytest.mark.parametrize("seed", range(8))
def test_the_graph_is_equation_3(seed, context):
    tiny = Tiny(seed, context, garbage="loop" if seed % 4 == 3 else "bigram")
    scores = tiny.scores(2 + seed % 4)
    paths = list(tiny.paths(scores))
    best, hits = max(paths)
    lattice = Decoder(tiny.graph.compiled, EXACT).decode(scores)
    total = np.logaddexp.reduce([probability for probability, _ in paths])
    assert log_likelihood(lattice, 1, 1) == pytest.approx(total, abs=2e-3)
    assert -lattice.best_path().cost() == pytest.approx(best, abs=2e-3)
    if sum(probability > best - 1e-2 for probability, _ in paths) == 1:
        assert [span[:3] for span in HitFinder(lattice, tiny.graph, EXACT).spans(0.5)] == hits


@pytest.mark.parametrize("context", CONTEXTS)
@pytest.mark.parametrize("seed", range(6))
def test_a_margin_compares_the_best_paths_with_and_without(seed, context):
    tiny = Tiny(seed, context, keywords=[[(2, 3)]], trade_off=seed % 3)  # It fits only once.
    scores = tiny.scores(5)
    paths = list(tiny.paths(scores))
    (with_it, hits), (without, _) = (max(p for p in paths if len(p[1]) == n) for n in (1, 0))
    lattice = Decoder(tiny.graph.compiled, EXACT).decode(scores)
    span = max(HitFinder(lattice, tiny.graph, EXACT).spans(0), key=margin)
    assert [span[:3]] == hits
    assert margin(span) == pytest.approx(with_it - without, abs=5e-3)


def test_the_bigram():
    table = bigram(np.array([[50, 30, 0], [5, 0, 10], [0, 0, 0]]), 10)
    assert table.tolist() == [[0, 0.75, 0.25], [0.5, 0, 0.5], [0.5, 0.5, 0]]


def spoken(tiny, phones, frames_a_state=10):
    """Scores that leave no doubt about the phones."""
    said, pdfs = [0] * tiny.central + phones + [0], []
    for place, phone in enumerate(phones):
        window = tuple(said[place : place + tiny.width])
        pdfs += [tiny.pdfs[window, state] for state in range(len(tiny.stay[phone]))]
    return np.where(np.arange(len(tiny.pdfs)) == np.repeat(pdfs, frames_a_state)[:, None], 0, -20.0)


@pytest.mark.parametrize("context", CONTEXTS)
@pytest.mark.parametrize("live", [False, True])
def test_cuts_lose_and_repeat_no_hit(context, live):
    tiny = Tiny(0, context, keywords=[[(2, 3, 2, 3, 2, 3, 2)], [(2, 3, 1, 3)]], trade_off=0)
    rng, phones = np.random.default_rng(1), []
    for choice in rng.integers(0, 4, 130):
        phones += [[1, 2, 3, 2, 3, 2, 3, 2], [1, 2, 3, 1, 3], [1, 3], [1, 2]][choice]
    scores = spoken(tiny, phones)
    whole = Decoder(tiny.graph.compiled, EXACT, lattice_beam=20).decode(scores)
    spans = HitFinder(whole, tiny.graph, SPOT_SEARCH).spans(0.5)
    wanted = [span.hit(tiny.graph.texts, 0.01) for span in spans]
    search = KeywordSearch(tiny.graph, SPOT_SEARCH, 0.5, 0.01, live)
    search.pieces = []
    found, evidence = zip(*search.run(np.array_split(scores, 37)), strict=True)
    assert np.median([own.misfit for own in evidence]) == 0  # Its frames are the ones it scored.
    assert len(wanted) > 50 and len(search.pieces) > 2
    assert [(hit.keyword, hit.end) for hit in found] == [(hit.keyword, hit.end) for hit in wanted]
    assert [hit.start for hit in found] == pytest.approx([hit.start for hit in wanted], abs=0.05)
    path = joined(search.pieces).best_path()
    assert [f"k{word}" for word in path.words] == [hit.keyword for hit in wanted]
    assert len(path.alignment) == len(scores)
    if context == "monophones":  # Others lose a phone's left context at each cut.
        assert [p for p, *_ in tiny.graph.transitions.split_to_phones(path.alignment)] == phones


def test_endless_silence_is_cut_too():
    tiny = Tiny(0, "monophones", keywords=[[(2, 3)]], trade_off=0)
    search = KeywordSearch(tiny.graph, SPOT_SEARCH, 0.5, 0.01, live=True)
    assert search.advance(spoken(tiny, [1], 3000)) == []
    assert search._size < 600
    [(hit, _)] = search.advance(spoken(tiny, [2, 3, 1, 3, 1, 3, 1, 3]))
    assert (hit.start, hit.end) == (30, 30.3)
