import math
from collections import namedtuple
from dataclasses import replace

import numpy as np
import pytest

from kjuicer import DecodingGraph, Fst, SearchOptions, SymbolTable, UtteranceError
from kjuicer.search.graph_search import GraphSearch
from tests.search.brute_force import lattice_paths
from tests.search.test_decoder import UNLIMITED, garden_path, noise, random_cases, word_loop


def search_of(graph, **options):
    """Its words are spelled as their numbers."""
    bare = replace(graph.composition.graph, words=SymbolTable(map(str, range(1000))))
    return GraphSearch(replace(graph.composition, graph=bare), SearchOptions(**options))


Change = namedtuple("Change", "kept_frames kept_words alignment words word_frames")


def path_change(search):
    """What the core has traced anew since the last time."""
    with search._traced() as path:
        kept_frames, kept_words = path.take_unchanged()
        words, frames = path.words_and_frames(kept_words).reshape(-1, 2).T.tolist()
        return Change(kept_frames, kept_words, path.alignment(kept_frames), words, frames)


def assert_is_best_of_lattice(decoder):
    found = decoder.partial_path()
    expected = decoder.state_lattice(0.0, False).best_path(decoder.options.acoustic_scale)
    assert found.words == expected.words
    assert np.array_equal(found.alignment, expected.alignment)
    assert found.graph_cost == pytest.approx(expected.graph_cost, rel=1e-5, abs=1e-4)
    assert found.acoustic_cost == pytest.approx(expected.acoustic_cost, rel=1e-5, abs=1e-4)
    return found


def test_each_frame_of_random_graphs():
    for graph, scores, _ in random_cases(4, 100):
        decoder = search_of(graph, **UNLIMITED, lm_scale=1.5)
        decoder.begin()
        for rows in np.split(scores, range(len(scores))):
            decoder.advance(rows)
            assert (
                list(map(int, decoder.partial_words())) == assert_is_best_of_lattice(decoder).words
            )


def test_changes_stay_short_and_add_up_across_sweeps():
    graph = word_loop(300)
    decoder = search_of(graph, beam=math.inf, lattice_beam=0.5, acoustic_scale=1)
    for scores in (noise(50, graph, seed=1), noise(4000, graph)):
        decoder.begin()
        words, frames, alignment = [], [], []
        for number, rows in enumerate(np.split(scores, len(scores) // 10)):
            decoder.advance(rows[:5])
            decoder.latest_alignment(3)  # A look in between loses no change.
            decoder.advance(rows[5:])
            change = path_change(decoder)
            assert len(change.alignment) < 100
            words[change.kept_words :] = change.words
            frames[change.kept_words :] = change.word_frames
            alignment[change.kept_frames :] = change.alignment
            assert decoder.latest_alignment(25).tolist() == alignment[-25:]
            if number % 57 == 0:
                best = assert_is_best_of_lattice(decoder)
                assert (best.words, best.alignment.tolist()) == (words, alignment)
        assert [alignment[frame] for frame in frames] == [3 * word - 2 for word in words]
        assert len(path_change(decoder).alignment) == 0


def test_rivals_that_never_merge_do_not_lengthen_the_changes():
    arcs = [(0, 1, 1, 1, 0.0), (0, 2, 1, 2, 1.0), (1, 1, 1, 0, 0.0), (2, 2, 1, 0, 0.0)]
    decoder = search_of(DecodingGraph(Fst.from_arcs(arcs, {1: 0.0})))
    decoder.begin()
    for _ in range(20):
        decoder.advance(np.zeros((10, 1)))
        assert len(path_change(decoder).alignment) == 10


def test_homophones_go_to_the_lower_word():
    arcs = [(0, word, 1, word, 1.0) for word in (5, 3, 8)]
    arcs += [(word, 1, 1, 0, 0.0) for word in (5, 3, 8)]
    decoder = search_of(DecodingGraph(Fst.from_arcs(arcs, {1: 0.0})))
    decoder.begin()
    for _ in range(2):
        decoder.advance(np.zeros((1, 1)))
        assert decoder.partial_path().words == [3]


def test_final_relative_cost_equals_brute_force():
    for graph, scores, paths in random_cases(5, 50):
        decoder = search_of(graph, **UNLIMITED, lm_scale=2)
        decoder.begin()
        decoder.advance(scores)
        anywhere = lattice_paths(decoder.state_lattice(math.inf, False))
        best = min(g + 0.7 * a for _, _, g, a in anywhere)
        ended = min(2 * g + 0.7 * a for _, _, g, a in paths)
        assert decoder.ending_cost() == pytest.approx(ended - best, abs=1e-3)


def test_no_final_state_and_no_path():
    decoder = search_of(garden_path())
    decoder.begin()
    decoder.advance(np.zeros((1, 1)))
    assert decoder.ending_cost() == math.inf
    decoder.advance(np.zeros((2, 1)))
    assert decoder.ending_cost() == math.inf
    with pytest.raises(UtteranceError, match="no path through the graph survived 3 frames"):
        path_change(decoder)
