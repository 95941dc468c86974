"""Composing an LM at decode time, by k2's intersection.

k2 searches one graph that is held whole. So the lexicon graph is searched with each word's unigram
cost, and the LM is intersected with the word lattice of that search.
"""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.fst.epsilon_cycles import unroll_epsilon_cycles
from kjuicer.fst.fst import Fst
from kjuicer.k2.arrays import FINAL_LABEL, arcs_of, make_arcs, make_fsa, numpy_of, words_of
from kjuicer.k2.convert import fst_to_k2
from kjuicer.k2.library import Fsa, import_k2
from kjuicer.lattice.arcs import FINAL, connected
from kjuicer.lattice.lattice import Lattice

_UNKNOWN_WORD_COST = 1000.0  # Beyond any beam.


class K2Lm:
    """A G whose back-off arcs have no output label. They act as epsilons, as in a static graph."""

    def __init__(self, grammar: Fst, scale: float, device: torch.device) -> None:
        k2, arcs = import_k2(), grammar.arcs.copy()
        arcs["ilabel"] = arcs["olabel"]
        arcs["weight"] *= scale
        grammar = replace(grammar, arcs=arcs, finals=grammar.finals * np.float32(scale))
        grammar = unroll_epsilon_cycles(grammar)
        arcs = arcs_of(fst_to_k2(grammar))
        if not len(arcs):
            raise KjuicerError("the LM accepts no sentence")
        self._unigrams = _unigram_costs(grammar)
        # A lattice's arcs that have no word take this label, on which the LM stays where it is.
        self._no_word = len(self._unigrams)
        states = np.arange(arcs["dst"].max())
        loops = make_arcs(states, states, np.full(len(states), self._no_word), 0 * states)
        fsa = k2.arc_sort(make_fsa(np.append(arcs, loops)))
        self._fsas = k2.create_fsa_vec([fsa]).to(device)

    def _guesses(self, words: NDArray) -> NDArray:
        return self._unigrams[np.minimum(words, len(self._unigrams) - 1)]

    def first_pass(self, graph: Fsa) -> Fsa:
        """`graph` with unigram costs, which the search pays as early as it can."""
        graph = graph.clone()
        arcs, words = arcs_of(graph), words_of(graph)
        owners = np.repeat(np.arange(len(arcs)), words.counts)
        costs = np.bincount(owners, self._guesses(words.values), len(arcs))
        ahead = _cost_of_next_word(arcs, costs, words.counts > 0, graph.shape[0])
        pushed = costs + ahead[arcs["dst"]] - ahead[arcs["src"]]
        graph.lm_scores = graph.lm_scores - torch.from_numpy(costs).to(graph.scores)
        graph.scores = graph.scores - torch.from_numpy(pushed).to(graph.scores)
        return graph

    def compose(self, lattice: Lattice) -> Lattice:
        """Put the LM's costs in place of the unigram costs of a lattice from the first pass."""
        k2, device = import_k2(), self._fsas.device
        fsas = k2.create_fsa_vec([self._acceptor(lattice)]).to(device)
        first = torch.zeros(1, dtype=torch.int32, device=device)
        product = k2.intersect_device(self._fsas, fsas, first, sorted_match_a=True)
        found, origins = arcs_of(product), numpy_of(product.origins)
        arcs = np.append(lattice.arcs, np.zeros(1, lattice.arcs.dtype))[origins]
        arcs["src"] = found["src"]
        arcs["dst"] = np.where(found["label"] == FINAL_LABEL, FINAL, found["dst"])
        arcs["graph_cost"] -= found["score"] + self._guesses(arcs["word"])
        num_states = int(found["dst"].max(initial=0)) + 1
        result = connected(Lattice(0, num_states, arcs, lattice.transition_ids))
        if result.start < 0:
            raise UtteranceError(
                "the LM accepts no path of the first pass; "
                "widen --beam and --lattice-beam, or build a static graph"
            )
        return result

    def _acceptor(self, lattice: Lattice) -> Fsa:
        """The lattice's words, with a loop on each state on which the LM backs off."""
        arcs, states = lattice.arcs, np.arange(lattice.num_states)
        labels = np.where(
            arcs["word"] == 0, self._no_word, np.minimum(arcs["word"], self._no_word - 1)
        )
        labels[arcs["dst"] == FINAL] = FINAL_LABEL
        steps = make_arcs(arcs["src"], arcs["dst"], labels, np.zeros(len(arcs)))
        loops = make_arcs(states, states, 0 * states, 0 * states)
        origins = np.append(np.arange(len(arcs)), np.full(len(states), -1))
        return make_fsa(np.append(steps, loops), lattice.start, origins=origins)


def _unigram_costs(grammar: Fst) -> NDArray:
    """Each word's cost in the state with most arcs, or else its lowest. The last is no word's."""
    words = grammar.arcs["olabel"]
    costs = np.full(int(words.max(initial=0)) + 2, _UNKNOWN_WORD_COST)
    np.minimum.at(costs, words, grammar.arcs["weight"])
    unigrams = grammar.arcs_of(int(np.argmax(np.diff(grammar.offsets))))
    costs[unigrams["olabel"]] = np.minimum(unigrams["weight"], _UNKNOWN_WORD_COST)
    costs[0] = 0
    return costs


def _cost_of_next_word(arcs: NDArray, costs: NDArray, has_word: NDArray, count: int) -> NDArray:
    """For each state, the cost of the cheapest word that can come next, or 0 if it can end."""
    ahead = np.full(count, _UNKNOWN_WORD_COST)
    ahead[-1] = 0
    np.minimum.at(ahead, arcs["src"][has_word], costs[has_word])
    sources, targets = arcs["src"][~has_word], arcs["dst"][~has_word]
    while (better := ahead[targets] < ahead[sources]).any():
        np.minimum.at(ahead, sources[better], ahead[targets[better]])
    return ahead
