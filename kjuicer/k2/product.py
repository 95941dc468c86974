"""Composing a lexicon graph with an LM, with look-ahead.

HCL is a tree whose word labels come late. k2's composition would therefore walk the whole tree for
each state of the LM, only to find that nearly all of it leads to words that the state lacks. Here
each state of either side has the set of words that can come next, and a pair of states is made only
if their sets meet. Each LM cost is then moved as early as it is known, or as a limit allows, so
that the beam sees it.

The end of the sentence counts as a word, `END`.
"""

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst import fst as fsts
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect
from kjuicer.k2.arrays import FINAL_LABEL, Words, halves, keys_of, make_arcs
from kjuicer.k2.epsilons import fold_epsilons
from kjuicer.k2.network import Network, SourceGraph
from kjuicer.lattice.arcs import concatenated_ranges

END = 0
MAX_ARCS = 1 << 26
_SET_BITS = 1024  # In a larger vocabulary words share bits, which lets a few dead ends through.
_PAIRS_AT_ONCE = 1 << 14


class Lexicon:
    """A `SourceGraph` that has no LM. Threads may share one."""

    def __init__(self, graph: SourceGraph) -> None:
        self._arcs, words = graph.arcs, graph.words
        is_final = graph.arcs["label"] == FINAL_LABEL
        values = np.insert(words.values, words.ends[is_final], END)
        self._words = Words(words.counts + is_final, values)
        self._owners = np.repeat(np.arange(len(is_final)), self._words.counts)

    def with_word_costs(self, costs: NDArray) -> tuple[Network, NDArray]:
        """The graph with a cost for each word id, and what each state has paid ahead of its word.

        The last cost serves all higher ids.
        """
        of_words = costs[np.minimum(self._words.values, len(costs) - 1)]
        of_arcs = np.bincount(self._owners, of_words, len(self._arcs))
        origins = np.arange(len(self._arcs))
        ahead = self._cheapest_ahead(self._arcs, origins, of_arcs)
        return Network(*_pushed(self._arcs, origins, of_arcs, ahead)), ahead

    def composed(self, lm: Fst, lm_states: NDArray, start: int, limits: NDArray | None) -> Network:
        """The product from the graph's state `start` and the LM's start, which becomes state 0.

        `lm` has words or epsilons as inputs. `lm_states` are the names to give its states.
        `limits` has, for each state of the graph, the most to pay ahead of a word.
        """
        grammar = _Grammar(lm)
        kept = self._arcs_within(grammar.vocabulary, start)
        if not len(kept):
            return Network(self._arcs[:0])
        product = _Product(self._arcs[kept], self._words[kept], grammar)
        sources, targets, indices, costs, states = product.explore(start)
        origins = kept[indices]
        arcs = make_arcs(
            sources, targets, self._arcs["label"][origins], self._arcs["score"][origins]
        )
        names = np.append(lm_states, [-1, lm_states[lm.start]])  # Folding adds an end and a start.
        ahead = self._cheapest_ahead(arcs, origins, costs)
        if limits is not None:
            is_live = np.isfinite(ahead[sources])
            np.minimum.at(ahead, sources[is_live], limits[self._arcs["src"][origins[is_live]]])
        return Network(*_pushed(arcs, origins, costs, ahead), names[states])

    def _arcs_within(self, vocabulary: NDArray, start: int) -> NDArray:
        """The arcs on the paths from `start` that have no other words, in order."""
        is_kept = np.ones(len(self._arcs), bool)
        is_kept[self._owners[~np.isin(self._words.values, vocabulary)]] = False
        kept = np.flatnonzero(is_kept)
        arcs = np.zeros(len(kept), fsts.ARC)
        arcs["ilabel"], arcs["next"] = kept, self._arcs["dst"][kept]
        finals = np.append(np.full(self._arcs["dst"].max(), np.inf), 0)
        trimmed = connect(Fst.from_arrays(start, finals, self._arcs["src"][kept], arcs))
        return np.sort(trimmed.arcs["ilabel"])

    def _cheapest_ahead(self, arcs: NDArray, origins: NDArray, costs: NDArray) -> NDArray:
        """For each state, the LM cost of the cheapest word that can come next."""
        has_word = self._words.counts[origins] > 0
        ahead = np.full(max(arcs["src"].max(initial=0), arcs["dst"].max(initial=0)) + 1, np.inf)
        np.minimum.at(ahead, arcs["src"][has_word], costs[has_word])
        _spread_back(ahead, arcs[~has_word], np.minimum)
        return ahead


def _pushed(
    arcs: NDArray, origins: NDArray, costs: NDArray, ahead: NDArray
) -> tuple[NDArray, NDArray]:
    """Add LM costs to arcs, such that each state has paid `ahead` of its next word. Every path
    gains its LM cost less a constant. Arcs that lead to no word go."""
    paid = costs + np.where(arcs["label"] == FINAL_LABEL, 0, ahead[arcs["dst"]])
    is_live = np.isfinite(paid)
    arcs = arcs[is_live]
    arcs["score"] -= paid[is_live] - ahead[arcs["src"]]
    return arcs, origins[is_live]


def _spread_back(values: NDArray, arcs: NDArray, combine: np.ufunc) -> None:
    """Combine into each state's value those of all the states that `arcs` lead to from it."""
    sources, targets = halves(np.unique(keys_of(arcs["src"], arcs["dst"])))
    sources, targets = sources[sources != targets], targets[sources != targets]
    changed = np.ones(len(values), bool)
    while len(active := np.flatnonzero(changed[targets])):
        firsts = np.flatnonzero(np.diff(sources[active], prepend=-1))
        states = sources[active[firsts]]
        old = values[states]
        values[states] = new = combine(old, combine.reduceat(values[targets[active]], firsts))
        changed[:] = False
        changed[states] = (new != old).reshape(len(states), -1).any(axis=1)


class _Grammar:
    """An LM with its epsilons folded into the arcs before them. So each back-off is chosen at the
    end of a word, and a state is left only by the words that it has itself."""

    def __init__(self, lm: Fst) -> None:
        self.start, arcs, _ = fold_epsilons(lm)
        self.num_states = self.start + 1
        words = np.where(arcs["label"] == FINAL_LABEL, END, arcs["label"])
        keys = keys_of(arcs["src"], words)
        order = np.argsort(keys, kind="stable")
        self._keys, self._arcs = keys[order], arcs[order]
        self.vocabulary = np.unique(words)
        self.next_words = self.word_sets(self.num_states, arcs["src"], words)

    def word_sets(self, count: int, owners: NDArray, words: NDArray) -> NDArray:
        """A row of bits for each of `count` owners."""
        bits = np.searchsorted(self.vocabulary, words) % _SET_BITS
        sets = np.zeros((count, min(len(self.vocabulary), _SET_BITS - 1) // 64 + 1), np.uint64)
        np.bitwise_or.at(sets, (owners, bits // 64), np.uint64(1) << (bits % 64).astype(np.uint64))
        return sets

    def steps(self, states: NDArray, words: NDArray) -> tuple[NDArray, NDArray]:
        """How many arcs each state has for its word, and all those arcs."""
        keys = keys_of(states, words)
        begins, ends = (np.searchsorted(self._keys, keys, side) for side in ("left", "right"))
        return ends - begins, self._arcs[concatenated_ranges(begins, ends)]


class _Product:
    """Explores the pairs of a lexicon's state and a grammar's state, breadth first."""

    def __init__(self, arcs: NDArray, words: Words, grammar: _Grammar) -> None:
        self._states = np.unique(np.append(arcs["src"], arcs["dst"]))
        arcs["src"], arcs["dst"] = (np.searchsorted(self._states, arcs[n]) for n in ("src", "dst"))
        self._arcs, self._words, self._grammar = arcs, words, grammar
        self._offsets = np.searchsorted(arcs["src"], np.arange(len(self._states) + 1))
        has_word = words.counts > 0
        firsts = words.values[(words.ends - words.counts)[has_word]]
        self._next_words = grammar.word_sets(len(self._states), arcs["src"][has_word], firsts)
        _spread_back(self._next_words, arcs[~has_word], np.bitwise_or)

    def explore(self, start: int) -> tuple[NDArray, ...]:
        """Each arc's source, target, arc of the lexicon and LM cost; and each state's LM state."""
        first = keys_of(np.searchsorted(self._states, [start]), np.array([self._grammar.start]))
        seen, waiting, found, count = set(first.tolist()), first, [], 0
        while len(waiting):
            found.append(self._leaving(waiting[:_PAIRS_AT_ONCE]))
            new = set(np.unique(found[-1][1]).tolist()) - seen
            seen |= new
            waiting = np.append(waiting[_PAIRS_AT_ONCE:], np.array(sorted(new), np.int64))
            if (count := count + len(found[-1][0])) > MAX_ARCS:
                raise KjuicerError(
                    f"the lexicon and the LM give k2 over {MAX_ARCS:,} arcs; "
                    "build a static graph, or use the native engine"
                )
        sources, targets, arcs, costs = map(np.concatenate, zip(*found, strict=True))
        pairs = np.sort(np.fromiter(seen, np.int64))
        numbers, place = np.arange(len(pairs)), np.searchsorted(pairs, first[0])
        numbers[[0, place]] = place, 0
        sources, targets = (numbers[np.searchsorted(pairs, keys)] for keys in (sources, targets))
        return sources, targets, arcs, costs, halves(pairs[numbers])[1]

    def _leaving(self, pairs: NDArray) -> tuple[NDArray, ...]:
        states = halves(pairs)[0]
        begins, ends = self._offsets[states], self._offsets[states + 1]
        sources, arcs = np.repeat(pairs, ends - begins), concatenated_ranges(begins, ends)
        lm_states, costs = halves(sources)[1], np.zeros(len(arcs))
        for position in range(self._words.counts[arcs].max(initial=0)):
            moves, words = self._words.at(arcs, position)
            copies = np.ones(len(arcs), np.int64)
            copies[moves], steps = self._grammar.steps(lm_states[moves], words)
            sources, arcs, lm_states, costs, moves = (
                np.repeat(column, copies) for column in (sources, arcs, lm_states, costs, moves)
            )
            lm_states[moves] = steps["dst"]
            costs[moves] -= steps["score"]
        targets = self._arcs["dst"][arcs]
        shared = self._next_words[targets] & self._grammar.next_words[lm_states]
        is_live = shared.any(axis=1) | (self._arcs["label"][arcs] == FINAL_LABEL)
        return sources[is_live], keys_of(targets, lm_states)[is_live], arcs[is_live], costs[is_live]
