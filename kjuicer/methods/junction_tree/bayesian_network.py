"""From a Bayesian network, through its junction tree, to a factored likelihood (Sakti, Markov and
Nakamura, "A method to integrate additional knowledge sources into HMM based on junction tree
decomposition")."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import combinations

from kjuicer.errors import KjuicerError

Graph = dict[str, set[str]]  # The neighbours of each variable.
Cluster = frozenset[str]


@dataclass(frozen=True)
class JunctionTree:
    """The joint probability is the product of the cliques' over that of the separators'."""

    cliques: list[Cluster]
    links: list[tuple[int, int]]  # Pairs of places in `cliques`.

    @property
    def separators(self) -> list[Cluster]:
        return [self.cliques[a] & self.cliques[b] for a, b in self.links]


class BayesianNetwork:
    """A directed acyclic graph over named variables.

    Args:
        parents: those of each variable. One that is named only as a parent has none.

    Attributes:
        parents: those of each variable.

    Example::

        causal = kjuicer.BayesianNetwork({"K1": ["Q"], "K2": ["Q"], "X": ["Q", "K1", "K2"]})
        print(causal.reverse("X", ["K1", "K2"]).likelihood("X"))
    """

    def __init__(self, parents: Mapping[str, Iterable[str]]) -> None:
        given = {name: frozenset(own) for name, own in parents.items()}
        names = sorted(set(given).union(*given.values()))
        self.parents = {name: given.get(name, frozenset()) for name in names}
        try:
            TopologicalSorter(self.parents).prepare()
        except CycleError as error:
            raise KjuicerError(f"the network has the cycle {' -> '.join(error.args[1])}") from None

    def reverse(self, observation: str, sources: Iterable[str]) -> "BayesianNetwork":
        """Turn round the arrows from `sources` to `observation`, so that its clique can split.

        As in any reversal, the two ends take on each other's parents. But no source becomes a
        parent of another: those that were independent are assumed to be so given the observation.
        """
        turned, before = frozenset(sources), self._parents_of(observation)
        if strangers := sorted(turned - before):
            raise KjuicerError(f"'{strangers[0]}' is not a parent of '{observation}'")
        kept = before.union(*(self.parents[name] for name in turned)) - turned
        changed = {name: self.parents[name] | kept | {observation} for name in turned}
        return BayesianNetwork(self.parents | changed | {observation: kept})

    def junction_tree(self) -> JunctionTree:
        """Moralize and triangulate the graph. That gives `cliques`, `links` and `separators`."""
        return join(triangulate(moralize(self.parents))[1])

    def likelihood(self, observation: str) -> dict[Cluster, int]:
        """P(observation | the rest) as a product of P(observation | key) to the power of value.

        It is exact up to a factor that does not depend on the observation. That factor is 1 if the
        other variables alone factor over the same tree, as independent sources do.
        """
        self._parents_of(observation)
        tree = self.junction_tree()
        powers = Counter(tree.cliques)
        powers.subtract(tree.separators)
        return {key - {observation}: n for key, n in powers.items() if observation in key}

    def _parents_of(self, name: str) -> Cluster:
        if name not in self.parents:
            raise KjuicerError(f"the network has no variable '{name}'")
        return self.parents[name]


def _link_all(graph: Graph, names: Iterable[str]) -> None:
    for a, b in combinations(names, 2):
        graph[a].add(b)
        graph[b].add(a)


def moralize(parents: Mapping[str, Cluster]) -> Graph:
    """Marry the parents of each variable, and drop the directions."""
    graph: Graph = {name: set() for name in parents}
    for name, own in parents.items():
        _link_all(graph, own | {name})
    return graph


def triangulate(graph: Graph) -> tuple[Graph, list[Cluster]]:
    """The graph with a chord in each longer cycle, and its maximal cliques.

    Variables are eliminated in the order that adds the fewest links at each step.
    """
    filled, left = ({name: set(own) for name, own in graph.items()} for _ in range(2))
    cliques: list[Cluster] = []

    def missing_links(name: str) -> int:
        return sum(b not in left[a] for a, b in combinations(left[name], 2))

    while left:
        name = min(sorted(left), key=missing_links)
        neighbours = left.pop(name)
        _link_all(filled, neighbours)
        _link_all(left, neighbours)
        for other in neighbours:
            left[other].remove(name)
        cluster = frozenset(neighbours | {name})
        if not any(cluster <= clique for clique in cliques):
            cliques.append(cluster)
    return filled, cliques


def join(cliques: list[Cluster]) -> JunctionTree:
    """The spanning tree with the largest separators, in which each variable's cliques connect."""
    inside, links = [0], []
    while len(inside) < len(cliques):
        pairs = ((a, b) for a in inside for b in range(len(cliques)) if b not in inside)
        links.append(max(pairs, key=lambda pair: len(cliques[pair[0]] & cliques[pair[1]])))
        inside.append(links[-1][1])
    return JunctionTree(cliques, links)
