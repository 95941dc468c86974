"""An LM at decode time.

k2 searches one graph that is held whole, so the LM must be composed with the lexicon before a
search that it is to guide. A small LM, or a grammar, is composed whole. For a large back-off LM, a
first pass with unigram costs gives a wide lattice, `ngrams` finds in it the part of the LM that the
utterance needs, and a second pass searches the product with that part. Either way, the lattice then
gets its costs from the whole LM.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError, UtteranceError
from kjuicer.fst import fst as fsts
from kjuicer.fst.epsilon_cycles import unroll_epsilon_cycles
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import compose_sorted, connect, sort_arcs
from kjuicer.k2.network import Network, SourceGraph
from kjuicer.k2.ngrams import Detours, NgramFinder
from kjuicer.k2.product import END, Lexicon
from kjuicer.lattice.arcs import FINAL, concatenated_ranges, connected
from kjuicer.lattice.lattice import Lattice

SMALL_LM_ARCS = 20_000
ANY_STATE = -1
# The share of its unigram cost that a word pays in the first pass. A spoken word costs less in its
# context than alone, so at the full cost a rare one is pruned before the LM can vouch for it.
UNIGRAM_SHARE = 0.75


class K2Lm:
    """A G whose back-off arcs have no output label. They act as epsilons, as in a static graph."""

    def __init__(self, grammar: Fst, scale: float, graph: SourceGraph) -> None:
        if grammar.start < 0 or not np.isfinite(grammar.finals).any():
            raise KjuicerError("the LM accepts no sentence")
        arcs = grammar.arcs.copy()
        arcs["ilabel"] = arcs["olabel"]
        arcs["weight"] *= scale
        grammar = replace(grammar, arcs=arcs, finals=grammar.finals * np.float32(scale))
        self._fst = sort_arcs(unroll_epsilon_cycles(grammar))
        self._lexicon = Lexicon(graph)
        self._unigram_state = int(np.argmax(np.diff(self._fst.offsets)))
        self.start = self._fst.start
        self.first_pass: Network | None = None
        self._limits: NDArray | None = None
        if self._fst.num_arcs > SMALL_LM_ARCS and self._backs_off():
            guesses = UNIGRAM_SHARE * self._unigram_costs()
            # In a small part of the LM, a word's first phones already tell it from all others. It
            # would pay its whole cost there, and be pruned. So it pays no sooner than in this pass.
            self.first_pass, self._limits = self._lexicon.with_word_costs(guesses)
            self._finder = NgramFinder(self._fst, guesses)

    def _backs_off(self) -> bool:
        """Whether epsilons lead to the unigram state from most states, as they do in no grammar."""
        is_epsilon = self._fst.arcs["ilabel"] == 0
        sources, targets = self._fst.sources[is_epsilon], self._fst.arcs["next"][is_epsilon]
        leads = np.arange(self._fst.num_states) == self._unigram_state
        while (new := leads[targets] & ~leads[sources]).any():
            leads[sources[new]] = True
        return bool(leads[self.start] and leads.mean() > 0.5)

    def _unigram_costs(self) -> NDArray:
        """Each word id's unigram cost, or for a word that has none, its lowest."""
        arcs, unigrams = self._fst.arcs, self._fst.arcs_of(self._unigram_state)
        costs = np.full(int(arcs["ilabel"].max(initial=0)) + 2, np.inf, np.float32)
        np.minimum.at(costs, arcs["ilabel"], arcs["weight"])
        costs[unigrams["ilabel"]], costs[END] = unigrams["weight"], 0
        return costs

    def whole(self, state: int, lm_state: int) -> Network:
        """The product with all of the LM, from a state of the graph and one of the LM."""
        if (state, lm_state) == (0, self.start):
            return self._whole_from_start
        return self._product(np.arange(self._fst.num_arcs), state, lm_state)

    @cached_property
    def _whole_from_start(self) -> Network:
        return self._product(np.arange(self._fst.num_arcs), 0, self.start)

    def likely_part(self, lattice: Detours, beam: float, state: int, lm_state: int) -> Network:
        """The product with the n-grams that are within `beam` in a first pass's `lattice`, and
        with the unigrams of their words."""
        fst = self._fst
        ngrams = self._finder.likely(lattice, lm_state, beam)
        unigrams = np.arange(*fst.offsets[self._unigram_state : self._unigram_state + 2])
        words = fst.arcs["ilabel"]
        parts = [np.append(ngrams, unigrams[np.isin(words[unigrams], words[ngrams])])]
        states = np.append(fst.arcs["next"][parts[0]], lm_state)
        while len(states):
            parts.append(self._epsilons_of(np.unique(states)))
            states = fst.arcs["next"][parts[-1]]
        return self._product(np.unique(np.concatenate(parts)), state, lm_state)

    def _epsilons_of(self, states: NDArray) -> NDArray:
        arcs = concatenated_ranges(self._fst.offsets[states], self._fst.offsets[states + 1])
        return arcs[self._fst.arcs["ilabel"][arcs] == 0]

    def _product(self, chosen: NDArray, state: int, lm_state: int) -> Network:
        arcs = self._fst.arcs[chosen]
        sources = np.searchsorted(self._fst.offsets, chosen, "right") - 1
        states = np.unique(np.concatenate([sources, arcs["next"], [lm_state]]))
        arcs["olabel"], arcs["next"] = 0, np.searchsorted(states, arcs["next"])
        start = int(np.searchsorted(states, lm_state))
        part = Fst.from_arrays(
            start, self._fst.finals[states], np.searchsorted(states, sources), arcs
        )
        return self._lexicon.composed(part, states, state, self._limits)

    def rescored(self, lattice: Lattice, start: int, end: int | None) -> Lattice:
        """Add the costs of the LM's paths from `start` to the state `end`, which may be
        `ANY_STATE`, or for None to the end of the sentence."""
        product = self._composed(lattice, start, end)
        if product.start < 0:
            raise UtteranceError("the LM accepts no path of the lattice; widen --lattice-beam")
        ends = np.flatnonzero(np.isfinite(product.finals))
        numbers = np.append(product.arcs["ilabel"], np.zeros_like(ends))
        arcs = np.append(np.zeros(1, lattice.arcs.dtype), lattice.arcs)[numbers]
        arcs["src"] = np.append(product.sources, ends)
        arcs["dst"] = np.append(product.arcs["next"], np.full(len(ends), FINAL))
        arcs["graph_cost"] += np.append(product.arcs["weight"], product.finals[ends])
        arcs = arcs[np.argsort(arcs["src"], kind="stable")]
        return connected(Lattice(product.start, product.num_states, arcs, lattice.transition_ids))

    def _composed(self, lattice: Lattice, start: int, end: int | None) -> Fst:
        """Its inputs number the lattice's arcs from 1."""
        last = lattice.num_states
        arcs = np.zeros(len(lattice.arcs), fsts.ARC)
        arcs["ilabel"], arcs["olabel"] = np.arange(1, len(arcs) + 1), lattice.arcs["word"]
        arcs["next"] = np.where(lattice.arcs["dst"] == FINAL, last, lattice.arcs["dst"])
        finals = np.append(np.full(last, np.inf), 0)
        words = Fst.from_arrays(lattice.start, finals, lattice.arcs["src"], arcs)
        finals = self._fst.finals
        if end is not None:
            finals = np.full_like(finals, np.inf)
            finals[slice(None) if end == ANY_STATE else end] = 0
        lm = replace(self._fst, start=start, finals=finals)
        return connect(compose_sorted(sort_arcs(words, "olabel"), lm))
