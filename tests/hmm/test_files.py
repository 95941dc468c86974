import numpy as np
import pytest

from kjuicer import KjuicerError
from kjuicer.hmm.gmm import load_gmm_model, save_gmm_model
from kjuicer.hmm.topology import Topology
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.hmm.tree import Tree
from kjuicer.io.tokens import writing


@pytest.mark.parametrize("system", ["mono", "tri1", "tri3"])
def test_binary_gmm_models_keep_their_bytes(an4, tmp_path, system):
    source = an4 / "exp" / system / "final.mdl"
    save_gmm_model(tmp_path / "copy", *load_gmm_model(source))
    assert (tmp_path / "copy").read_bytes() == source.read_bytes()


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2", "chain"])
def test_binary_trees_keep_their_bytes(an4, tmp_path, system):
    source = an4 / "exp" / system / "tree"
    Tree.load(source).save(tmp_path / "text", binary=False)
    Tree.load(tmp_path / "text").save(tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == source.read_bytes()


def test_text_forms_are_kaldis(an4, tmp_path):
    copy = tmp_path / "copy"
    Tree.load(an4 / "exp/tri1/tree").save(copy, binary=False)
    assert copy.read_bytes() == (an4 / "formats/tri1.tree.txt").read_bytes()

    text = an4 / "formats/mono.mdl.txt"
    save_gmm_model(copy, *load_gmm_model(text), binary=False)
    assert copy.read_bytes() == text.read_bytes()
    binary = load_gmm_model(an4 / "exp/mono/final.mdl")[1]
    np.testing.assert_allclose(load_gmm_model(text)[1].inv_vars, binary.inv_vars, rtol=1e-6)
    np.testing.assert_allclose(binary.gconsts(), binary.stored_gconsts, rtol=1e-5)


def test_chain_tuples(an4, tmp_path):
    source = an4 / "exp/chain/final.mdl"
    model = TransitionModel.load(source)
    for binary, expected in ((True, source), (False, an4 / "formats/chain.trans_mdl.txt")):
        with writing(tmp_path / "copy", binary) as writer:
            model.write(writer)
        assert expected.read_bytes().startswith((tmp_path / "copy").read_bytes())
        assert np.array_equal(TransitionModel.load(tmp_path / "copy").pdf, model.pdf)
    assert model.pdf[1:3].tolist() == [35, 0]  # The self-loop has a pdf of its own.


def test_topology_file(an4, tmp_path):
    topology = Topology.load(an4 / "data/lang/topo")
    assert topology == TransitionModel.load(an4 / "exp/mono/final.mdl").topology
    topology.save(tmp_path / "topo")
    assert (tmp_path / "topo").read_text().split() == (an4 / "data/lang/topo").read_text().split()


def test_tree_gives_the_pdfs_of_kaldis_alignments(an4):
    tree, model = Tree.load(an4 / "exp/tri1/tree"), TransitionModel.load(an4 / "exp/tri1/final.mdl")
    assert tree.num_pdfs == model.num_pdfs
    for line in (an4 / "expected/tri1/decode/best.ali").read_text().splitlines()[:10]:
        ids = np.array(line.split()[1:], dtype=int)
        segments = model.split_to_phones(ids)
        phones = [0, *(phone for phone, _, _ in segments), 0]
        for index, (_, first, length) in enumerate(segments):
            for tid in ids[first : first + length]:
                assert tree.pdf(phones[index : index + 3], model.hmm_state[tid]) == model.pdf[tid]


def test_wrong_and_truncated_files(tiny_system, tmp_path):
    (tmp_path / "cut").write_bytes((tiny_system / "exp/mono/final.mdl").read_bytes()[:30_000])
    for name, message in [
        (tmp_path / "cut", "cut: .*truncated"),
        (
            tiny_system / "exp/mono/tree",
            "tree: expected <TransitionModel>, found 'ContextDependency'",
        ),
        (tiny_system / "exp/chain/final.mdl", "neural network"),
    ]:
        with pytest.raises(KjuicerError, match=message):
            load_gmm_model(name)
