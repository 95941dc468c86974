import itertools

import k2
import numpy as np
import pytest
import torch

from kjuicer import Fst, KjuicerError, read_fst, read_lattices, write_fst, write_lattices
from kjuicer.io.codecs import REAL
from kjuicer.io.table import read_table
from kjuicer.k2.convert import fst_from_k2, fst_to_k2, lattice_to_k2, lattices_from_k2
from kjuicer.k2.graph import graph_to_k2
from tests.k2.brute_force import assert_same_paths, graph_paths, lattice_paths, random_graph

PARTS = ("graph", "acoustic")


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("convert", [fst_to_k2, graph_to_k2])
def test_a_round_trip_keeps_every_path(convert, seed):
    fst = random_graph(seed)
    back = fst_from_k2(convert(fst))
    for frames in range(4):
        assert_same_paths(graph_paths(back, frames), graph_paths(fst, frames))


def test_k2_reads_the_same_graph_from_openfst_text(an4, tmp_path):
    fst = read_fst(an4 / "exp/tri1/graph/HCLG.fst")
    write_fst(tmp_path / "text", fst, "text")
    theirs = k2.Fsa.from_openfst((tmp_path / "text").read_text(), acceptor=False)
    ours = fst_to_k2(fst)

    def rows(fsa):
        columns = [*fsa.arcs.values()[:, :3].T, fsa.aux_labels, fsa.scores]
        return sorted(zip(*(column.tolist() for column in columns), strict=True))

    np.testing.assert_allclose(rows(ours), rows(theirs), atol=1e-4)


def test_homophones_on_epsilon_arcs_both_stay():
    fst = Fst.from_arcs([(0, 1, 1, 0, 0), (1, 2, 0, 7, 1), (1, 2, 0, 8, 2)], {2: 0})
    assert sorted(graph_to_k2(fst).aux_labels.values.tolist()) == [7, 8]


def test_an_epsilon_cycle_is_unrolled_and_a_negative_one_refused():
    def graph(cost):
        return Fst.from_arcs([(0, 1, 0, 0, 1), (1, 0, 0, 0, cost), (1, 2, 1, 5, 0)], {2: 0})

    assert list(graph_paths(fst_from_k2(graph_to_k2(graph(1))), 1)) == [((1,), (5,), 1.0)]
    with pytest.raises(KjuicerError, match="negative"):
        graph_to_k2(graph(-2))


def test_exponentially_many_epsilon_paths_are_refused(monkeypatch):
    monkeypatch.setattr("kjuicer.k2.epsilons._ALWAYS_ALLOWED", 1000)
    diamonds = [(state, state + 1, 0, word, 0) for state in range(60) for word in (1, 2)]
    with pytest.raises(KjuicerError, match="too many epsilon paths"):
        graph_to_k2(Fst.from_arcs([*diamonds, (60, 60, 1, 0, 0)], {60: 0}))


def test_a_graph_with_no_final_state_becomes_empty():
    fsa = fst_to_k2(Fst.from_arcs([(0, 1, 1, 1, 0)], {}))
    assert fst_from_k2(fsa).start == -1
    assert lattices_from_k2(fsa)[0].start == -1


def test_a_graph_of_another_model_is_refused(an4):
    with pytest.raises(KjuicerError, match="another model"):
        graph_to_k2(an4 / "exp/tri1/graph/HCLG.fst", an4 / "exp/mono/final.mdl")


def test_k2_finds_kaldis_best_paths_in_kaldis_lattices(an4):
    folder = an4 / "expected/tri1/decode"
    graph, acoustic = (dict(read_table(folder / f"best.{n}_cost", REAL)) for n in PARTS)
    for key, lattice in itertools.islice(read_lattices(folder / "lat.1.gz"), 12):
        fsa = lattice_to_k2(lattice, 1 / 12)
        best = k2.shortest_path(k2.create_fsa_vec([fsa]), use_double_scores=True)
        assert -best.scores.sum() == pytest.approx(graph[key] + acoustic[key] / 12, abs=0.02)
        assert -best.lm_scores.sum() == pytest.approx(graph[key], abs=0.01)
        [back] = lattices_from_k2(fsa, 1 / 12)
        ours, kaldis = back.best_path(1 / 12), lattice.best_path(1 / 12)
        assert ours.alignment.tolist() == kaldis.alignment.tolist()
        assert ours.graph_cost == pytest.approx(kaldis.graph_cost, abs=1e-3)
        assert ours.acoustic_cost == pytest.approx(kaldis.acoustic_cost, abs=0.05)


def test_a_lattice_from_k2s_own_ctc_search_reaches_kaldis_format(tmp_path):
    said = torch.tensor([[1, 1, 0, 2, 2], [2, 0, 2, 0, 0]])
    scores = (5.0 * torch.nn.functional.one_hot(said, 3)).log_softmax(2)
    dense = k2.DenseFsaVec(scores, torch.tensor([[0, 0, 5], [1, 0, 3]], dtype=torch.int32))
    fsas = k2.intersect_dense_pruned(k2.create_fsa_vec([k2.ctc_topo(2)]), dense, 20, 8, 0, 100)
    write_lattices(tmp_path / "lat", zip("ab", lattices_from_k2(fsas), strict=True))
    paths = [lattice.best_path() for _, lattice in read_lattices(tmp_path / "lat")]
    assert [path.words for path in paths] == [[1, 2], [2, 2]]
    assert paths[1].alignment.tolist() == [3, 1, 3]
    assert paths[0].acoustic_cost == pytest.approx(-scores[0].amax(1).sum().item(), abs=1e-5)


def test_an_acceptor_is_a_lattice_of_words():
    [lattice] = lattices_from_k2(k2.Fsa.from_str("0 1 4 -1\n0 1 5 -2\n1 2 -1 0\n2"))
    assert sorted(lattice_paths(lattice)) == [((), (4,), 0, 1), ((), (5,), 0, 2)]


def test_the_wrong_kind_of_argument_is_named():
    with pytest.raises(KjuicerError, match=r"expected a k2\.Fsa"):
        fst_from_k2(random_graph(0))
    with pytest.raises(KjuicerError, match="one at a time"):
        fst_from_k2(k2.linear_fsa([[1], [2]]))
