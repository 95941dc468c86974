"""The factorization against the full tables of small discrete networks."""

from itertools import combinations

import numpy as np
import pytest

from kjuicer.errors import KjuicerError
from kjuicer.methods.junction_tree.bayesian_network import BayesianNetwork, moralize, triangulate
from kjuicer.methods.junction_tree.design import derive_factors, formula

SEEDS = range(30)


def random_network(rng):
    names = list(rng.permutation(list("abcdefgh")).tolist())
    parents = {name: [p for p in names[:n] if rng.random() < 0.35] for n, name in enumerate(names)}
    return BayesianNetwork(parents)


def random_joint(network, rng):
    """A table with an axis for each variable, in alphabetical order."""
    joint = 1.0
    for axis, (name, parents) in enumerate(network.parents.items()):
        shape = [2 if other in parents | {name} else 1 for other in network.parents]
        table = rng.uniform(0.05, 1, shape)
        joint = joint * table / table.sum(axis, keepdims=True)
    return joint


def marginal(network, joint, names):
    others = tuple(axis for axis, name in enumerate(network.parents) if name not in names)
    return joint.sum(others, keepdims=True)


def error_of_likelihood(network, joint, x):
    """The factored P(x | the rest) over the true one."""
    ratio = marginal(network, joint, set(network.parents) - {x}) / joint
    for given, power in network.likelihood(x).items():
        factor = marginal(network, joint, given | {x}) / marginal(network, joint, given)
        ratio = ratio * factor**power
    return ratio


@pytest.mark.parametrize("seed", SEEDS)
def test_cliques_over_separators_is_the_joint(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    joint, tree, product = random_joint(network, rng), network.junction_tree(), 1.0
    for clique in tree.cliques:
        product = product * marginal(network, joint, clique)
    for separator in tree.separators:
        product = product / marginal(network, joint, separator)
    np.testing.assert_allclose(product, joint, rtol=1e-10)
    for axis, x in enumerate(network.parents):
        assert np.ptp(np.log(error_of_likelihood(network, joint, x)), axis).max() < 1e-10


@pytest.mark.parametrize("seed", SEEDS)
def test_the_graph_is_chordal_and_the_cliques_are_its_maximal_ones(seed):
    moral = moralize(random_network(np.random.default_rng(seed)).parents)
    graph, cliques = triangulate(moral)
    assert all(moral[name] <= graph[name] for name in moral)
    subsets = [set(names) for size in range(1, 9) for names in combinations(graph, size)]
    complete = [s for s in subsets if all(s - {name} <= graph[name] for name in s)]
    maximal = [s for s in complete if not any(s < other for other in complete)]
    assert sorted(map(sorted, cliques)) == sorted(map(sorted, maximal))
    for names in (s for s in subsets if len(s) in (4, 5)):  # At these sizes, a cycle is one piece.
        assert any(len(graph[name] & names) != 2 for name in names)


def test_a_long_cycle_gets_chords():
    network = BayesianNetwork({"b": "a", "c": "b", "d": "a", "e": "d", "f": "ce"})
    assert [len(clique) for clique in network.junction_tree().cliques] == [3] * 4


CAUSAL = BayesianNetwork({"K1": ["M"], "K2": ["M"], "X": ["M", "K1", "K2"]})


def test_equation_6_needs_the_reversal():
    assert CAUSAL.likelihood("X") == {frozenset({"M", "K1", "K2"}): 1}
    assert CAUSAL.reverse("X", ["K1", "K2"]).likelihood("X") == {
        frozenset({"M", "K1"}): 1,
        frozenset({"M", "K2"}): 1,
        frozenset({"M"}): -1,
    }


def test_equation_6_is_exact_if_each_source_shapes_its_own_part_of_the_observation():
    rng = np.random.default_rng(0)
    parts = BayesianNetwork({"K1": ["M"], "K2": ["M"], "X1": ["M", "K1"], "X2": ["M", "K2"]})
    turned = CAUSAL.reverse("X", ["K1", "K2"])
    joint = random_joint(parts, rng).reshape(2, 2, 2, 4)
    np.testing.assert_allclose(error_of_likelihood(turned, joint, "X"), 1, rtol=1e-10)
    assert np.ptp(error_of_likelihood(turned, random_joint(CAUSAL, rng), "X")) > 0.1


def test_faults_of_a_network_are_named():
    with pytest.raises(KjuicerError, match="cycle"):
        BayesianNetwork({"a": "b", "b": "a"})
    with pytest.raises(KjuicerError, match="no variable 'Y'"):
        CAUSAL.likelihood("Y")
    with pytest.raises(KjuicerError, match="'K2' is not a parent of 'K1'"):
        CAUSAL.reverse("K1", ["K2"])


@pytest.mark.parametrize(
    ("sources", "given", "expected"),
    [
        ("gender accent", "", "(phone, gender) (phone, accent) / (phone)"),
        ("left1 right1", "", "(phone, left1) (phone, right1) / (phone)"),
        ("left2 right2", "", "(phone, left2) (phone, right2) / (phone)"),
        ("left2 right2", "a,g", "(phone, left2, a, g) (phone, right2, a, g) / (phone, a, g)"),
        ("left2,right2", "", "(phone, left2, right2)"),
        ("left1 right1 g", "", "(phone, left1) (phone, right1) (phone, g) / (phone)^2"),
        (
            "left2,right1 left1,right2",
            "",
            "(phone, left2, right1) (phone, left1, right2) / (phone, left1, right1)",
        ),
        ("left1,g right1,g", "", "(phone, left1, g) (phone, right1, g) / (phone, g)"),
        ("", "", "(phone)"),
    ],
)
def test_the_papers_equations_and_others(sources, given, expected):
    assert formula(derive_factors(sources, given)).replace("P(X | ", "(") == expected


@pytest.mark.parametrize("source", ["left", "left0", "right12", "../x", "age:", "age:x"])
def test_unknown_sources(source):
    with pytest.raises(KjuicerError, match="not a knowledge source"):
        derive_factors(source)
