import math

import numpy as np
from pytest import approx

from kjuicer.fst.editing import linear_fst
from kjuicer.graph.build import GraphBuilder
from kjuicer.graph.hmm import make_transition_model
from kjuicer.graph.options import GraphOptions
from kjuicer.graph.tying import Tying
from kjuicer.hmm.topology import HmmState, Topology
from kjuicer.hmm.tree import PDF_CLASS, Leaf, Table, Tree
from tests.fst.paths import all_paths, relation


def test_states_that_take_no_frame():
    """The first state only chooses a branch, and the second branch leaves through another such."""
    hmm = (
        HmmState(transitions=((1, 0.25), (2, 0.75))),
        HmmState(0, 0, ((1, 0.5), (4, 0.5))),
        HmmState(1, 1, ((3, 1.0),)),
        HmmState(transitions=((4, 1.0),)),
        HmmState(),
    )
    tree = Tree(1, 0, Table(PDF_CLASS, (Leaf(0), Leaf(1))))
    transitions = make_transition_model(tree, Topology((hmm,), {1: 0}))
    assert np.array_equal(transitions.pdf[1:], [0, 0, 1])
    builder = GraphBuilder(linear_fst([1]), "LG", GraphOptions(self_loop_scale=1.0))
    builder.add_hmms(Tying(tree, transitions), [])
    found = {ids: math.exp(-cost) for (ids, _), cost in relation(all_paths(builder.fst, 2)).items()}
    assert found == approx({(2,): 0.25 * 0.5, (2, 1): 0.25 * 0.5 * 0.5, (3,): 0.75}, abs=1e-3)
