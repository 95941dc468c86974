"""HCLr.fst and Gr.fst, against graphs that were built with the tree."""

import itertools
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from kjuicer import Decoder, DecodingGraph
from kjuicer.errors import KjuicerError
from kjuicer.fst import operations as ops
from kjuicer.fst.editing import linear_fst
from kjuicer.graph.lang import Lang
from kjuicer.graph.lookahead import LookaheadGraph
from kjuicer.graph.tying import Tying
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io import cache
from kjuicer.lattice.word_times import read_align_lexicon
from kjuicer.search.graph import (
    graph_of_model,
    load_graph,
)
from tests.graph.lookahead_dirs import LANGS, write_lookahead
from tests.test_fuzz import fuzz

MISSING = ("SEVENTY", "A", "NO", "ERASE")


@pytest.fixture(scope="module", params=LANGS)
def system(request, tiny_system, tmp_path_factory):
    return make_system(tiny_system, request.param, tmp_path_factory.mktemp("lookahead"))


def make_system(source, name, folder):
    lang, model = Lang(source / "data" / LANGS[name]), source / "exp" / name
    transitions = TransitionModel.load(model / "final.mdl")
    lexicon = read_align_lexicon(lang.directory / "phones" / "align_lexicon.int")
    missing = [word for word in MISSING if word in lang.words]
    return SimpleNamespace(
        name=name,
        model=model,
        lang=lang,
        transitions=transitions,
        tying=Tying(Tree.load(model / "tree"), transitions),
        lexicon={word: ways for word, ways in lexicon.items() if word},
        whole=write_lookahead(source, name, folder / "whole"),
        lacking=write_lookahead(source, name, folder / "lacking", missing),
    )


def random_scores(system, seed):
    return np.random.default_rng(seed).normal(scale=3, size=(25, system.transitions.num_pdfs))


def best(graph, scores):
    path = Decoder(graph, acoustic_scale=1.0, beam=25, max_active=10**6).best_path(scores)
    return [graph.word(word) for word in path.words], path.graph_cost + path.acoustic_cost


def assert_same_results(system, graph, other):
    for seed in range(3):
        ours, theirs = (best(g, random_scores(system, seed)) for g in (graph, other))
        assert ours[0] == theirs[0] and ours[1] == pytest.approx(theirs[1], abs=0.05)


@pytest.mark.parametrize("name", LANGS)
def test_it_decodes_as_kaldis_static_graph(an4, tmp_path, name):
    model = an4 / "exp" / name
    system = SimpleNamespace(transitions=TransitionModel.load(model / "final.mdl"))
    graphs = (write_lookahead(an4, name, tmp_path / "graph"), model / "graph")
    assert_same_results(system, *(DecodingGraph.load(g, model / "final.mdl") for g in graphs))


def test_vosks_form_decodes_as_its_arpa_file_also_from_the_cache(
    system, tiny_system, tmp_path, monkeypatch
):
    monkeypatch.setenv("KJUICER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "SMALLEST_BYTES", 0)
    monkeypatch.setattr(cache, "SETTLING_SECONDS", 0)
    folder, model = (
        write_lookahead(tiny_system, system.name, tmp_path / "g", ngram=True),
        system.model,
    )
    other = DecodingGraph.load(system.whole, model / "final.mdl")
    other = other.with_lm(tiny_system / "data" / "train.3g.arpa")
    for _ in range(2):
        assert_same_results(system, DecodingGraph.load(folder, model / "final.mdl"), other)
        monkeypatch.setattr(LookaheadGraph, "_convert", None)


def true_hmms(system, triples):
    tree = system.tying.tree
    first = 1 - tree.central_position
    return system.tying.hmms(np.array(triples)[:, first : first + tree.context_width])[:, 1:]


def share_recovered(system, folder, triples):
    tying, right = LookaheadGraph(folder, system.transitions).surveyed.tying, []
    for (left, phone), group in itertools.groupby(sorted(triples), lambda triple: triple[:2]):
        group = np.array(list(group))
        found = tying.hmms(left, phone, group[:, 2])
        right += (found == true_hmms(system, group)[:, : found.shape[1]]).ravel().tolist()
    return np.mean(right)


def contexts(system, words):
    """The triples of phones in these words, with any word or silence on either side."""
    ways = [way for word in words for way in system.lexicon[word]]
    edges = [0, system.lang.optional_silence]
    lasts, firsts = ({*edges, *(way[i] for way in ways)} for i in (-1, 0))
    return {
        triple
        for way in ways
        for i, phone in enumerate(way)
        for triple in itertools.product(
            way[i - 1 : i] if i else lasts, [phone], way[i + 1 : i + 2] or firsts
        )
    }


def test_the_contexts_that_occur_are_recovered_exactly(system):
    assert share_recovered(system, system.whole, contexts(system, system.lexicon)) == 1


def test_most_other_contexts_get_the_trees_pdfs(system, tiny_system, tmp_path):
    held_out = sorted(system.lexicon)[5::4]
    names = [system.lang.words.symbol(word) for word in held_out]
    folder = write_lookahead(tiny_system, system.name, tmp_path / "graph", names)
    seen = contexts(system, system.lexicon.keys() - held_out)
    share = share_recovered(system, folder, contexts(system, system.lexicon) - seen)
    assert share > 0.7


def test_pronunciations_are_recovered(system):
    graph = LookaheadGraph(system.whole, system.transitions).surveyed
    assert all(graph.pronunciation(word) in ways for word, ways in system.lexicon.items())


def sentences(fst, transitions, words):
    """The cost of the cheapest path with these words, by its phones. It has no self-loops."""
    paths, costs = ops.compose(fst, linear_fst(words)), {}
    pending = {(paths.start, ()): 0.0}
    while pending:
        (state, phones), cost = pending.popitem()
        if paths.finals[state] < np.inf:
            costs[phones] = min(costs.get(phones, np.inf), cost + paths.finals[state])
        for label, _, weight, target in paths.arcs_of(state).tolist():
            if not label or transitions.destination[label] == transitions.hmm_state[label] + 1:
                key = target, (*phones, label) if label else phones
                pending[key] = min(pending.get(key, np.inf), cost + weight)
    return costs


@pytest.mark.parametrize("name", LANGS)
def test_added_words_have_the_paths_of_a_graph_that_was_built_with_them(
    tiny_system, tmp_path, name
):
    system = make_system(tiny_system, name, tmp_path)
    model, ids = system.transitions, system.lang.words.ids
    missing = [word for word in MISSING if word in ids]
    new = [(ids[word], way) for word in missing for way in system.lexicon[ids[word]]]
    grafted = LookaheadGraph(system.lacking, model).with_phones(new)
    built = LookaheadGraph(system.whole, model).fst
    words = [ids[word] for word in (*missing, "OH", "YES", "ZERO", "EIGHT")]
    num_same = total = 0
    for sentence in [*itertools.product(words), *itertools.product(words, words)]:
        ours, theirs = (sentences(fst, model, sentence) for fst in (grafted, built))
        spelled = [{tuple(model.phone[list(path)]) for path in found} for found in (ours, theirs)]
        assert spelled[0] == spelled[1] != set()
        # Between two new words, the cost of not pausing may be paid twice; see graph/grafting.py.
        slack = [0, np.log(2)] if {*sentence} <= {*words[: len(missing)]} and sentence[1:] else [0]
        for path in ours.keys() & theirs.keys():
            assert min(abs(ours[path] - theirs[path] - extra) for extra in slack) < 0.02
        num_same, total = num_same + len(ours.keys() & theirs.keys()), total + len(theirs)
    assert num_same > 0.3 * total  # The others have a context that the graph never showed.


def test_words_that_are_added_in_turn_decode_as_in_a_graph_laid_out_anew(system):
    """The look-ahead sets are only updated, and the LM is only extended."""
    graph = DecodingGraph.load(system.lacking, system.model / "final.mdl")
    for word, sound in (("GONO", "G OW N OW"), ("SIXTEN", "SIX TEN"), ("GO", "G UW")):
        graph = graph.with_words({word: sound}, cost=-15.0)
    fst = LookaheadGraph(system.lacking, system.transitions).with_phones(
        graph.composition.graph.added
    )
    fresh = graph_of_model(fst, system.transitions, graph.composition.symbols, dynamic=True)
    moved = graph.composition.moved_to(fresh.composition.graph, {})
    assert_same_results(system, graph, DecodingGraph.of(moved))


def test_a_word_is_spelled_by_phones_or_by_known_words(system):
    graph = LookaheadGraph(system.whole, system.transitions)
    expected = tuple(map(system.lang.phones.id, ["G_B", "OW_I", "Y_I", "EH_I", "S_E"]))
    assert graph.phone_ids("G OW Y EH S") == graph.phone_ids("GO YES") == expected
    with pytest.raises(KjuicerError, match=r"'QQ' of 'GO QQ' is no word.*these phones: .*OW"):
        graph.phone_ids("GO QQ")


@pytest.mark.parametrize("name", ["HCLr.fst", "Gr.fst", "disambig_tid.int", "words.txt"])
def test_a_missing_file_is_named(system, tmp_path, name):
    folder = shutil.copytree(system.whole, tmp_path / "graph")
    (folder / name).unlink()
    with pytest.raises(KjuicerError, match=f"{name}: .*[Nn]o such file"):
        DecodingGraph.load(folder, system.model / "final.mdl")


def test_another_models_graph_is_refused(system, tiny_system):
    with pytest.raises(KjuicerError, match="another model"):
        DecodingGraph.load(system.whole, tiny_system / "exp" / "tri2" / "final.mdl")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["HCLr.fst", "Gr.fst", "phones/word_boundary.int"])
def test_corrupt_files_cannot_crash_loading_adding_or_search(tiny_system, tmp_path, name):
    words = Lang(tiny_system / "data" / "lang_chain").words
    others = [word for word in words if word.isalpha() and word not in ("GO", "NO", "OH")]
    folder = write_lookahead(tiny_system, "chain", tmp_path / "graph", others, ngram=True)
    model = TransitionModel.load(tiny_system / "exp" / "chain" / "final.mdl")
    scores = np.random.default_rng(0).normal(size=(8, model.num_pdfs))

    def use(_):
        graph = load_graph(folder, model).with_words({"GONO": "GO NO"})
        Decoder(graph, allow_partial=True, max_active=20, min_active=2).best_path(scores)

    fuzz(folder / name, use)
