"""Finding the n-grams that an utterance needs, from the lattice of a first pass.

That lattice is state-level, and has far too many word sequences to determinize or to compose with
the LM. So a beam search walks it, frame by frame. A token is a state of the lattice and a state of
the LM, and each word pays its LM cost in place of the one that the first pass guessed.

An arc of the lattice costs only its "detour": how much worse the best path to the end is for taking
it. A token's cost thus includes the rest of the utterance, and few tokens suffice. A sweep back
over the tokens' links then gives each n-gram the detour of the best path that uses it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kjuicer.fst.fst import Fst
from kjuicer.k2.arrays import Words, arcs_of, halves, keys_of, numpy_of
from kjuicer.k2.library import Fsa, import_k2

MAX_LINKS = 1500  # In a frame.
_NO_NGRAM = -1
_IMPOSSIBLE = 1e4  # Finite, so that the search goes on even where the LM accepts no path.


class Detours(NamedTuple):
    """A lattice whose paths all have one length. Its arcs are in the order of their sources."""

    sources: NDArray
    targets: NDArray
    costs: NDArray
    words: Words

    @classmethod
    def of(cls, fsa: Fsa, words: Words) -> "Detours":
        """From a lattice that k2's search made, and the words of its arcs."""
        fsas = import_k2().create_fsa_vec([fsa])
        to_end = numpy_of(fsas.get_backward_scores(use_double_scores=True, log_semiring=False))
        arcs = arcs_of(fsa)
        through = arcs["score"] + to_end[arcs["dst"]]
        live = np.flatnonzero(np.isfinite(through))  # k2 leaves some dead ends.
        sources = arcs["src"][live]
        return cls(sources, arcs["dst"][live], to_end[sources] - through[live], words[live])


class _Links(NamedTuple):
    """From the tokens of one frame to those of the next."""

    num_sources: int
    sources: NDArray
    targets: NDArray
    detours: NDArray
    ngrams: NDArray  # [links, the most words on an arc]


class NgramFinder:
    """For an LM that is sorted by input, with epsilons to back off. Threads may share one.

    `guesses` has the cost that the first pass gives each word id.
    """

    def __init__(self, lm: Fst, guesses: NDArray) -> None:
        self._keys = keys_of(lm.sources, lm.arcs["ilabel"])
        self._targets, self._costs = lm.arcs["next"], np.minimum(lm.arcs["weight"], _IMPOSSIBLE)
        self._firsts = lm.offsets[:-1]
        self._num_epsilons = np.bincount(
            lm.sources[lm.arcs["ilabel"] == 0], minlength=lm.num_states
        )
        self._guesses = guesses

    def likely(self, lattice: Detours, lm_state: int, beam: float) -> NDArray:
        """The LM's arcs that have the words of the paths within `beam`, under the LM's costs."""
        frames, costs = self._search(lattice, lm_state, beam)
        detours, found = costs - costs.min(), [np.zeros(0, np.int64)]
        for links in reversed(frames):
            through = links.detours + detours[links.targets]
            ngrams = links.ngrams[through <= beam]
            found.append(ngrams[ngrams != _NO_NGRAM])
            detours = _least(links.num_sources, links.sources, through)
        return np.unique(np.concatenate(found))

    def _search(self, lattice: Detours, lm_state: int, beam: float) -> tuple[list[_Links], NDArray]:
        """Each frame's links, and the costs of the last tokens."""
        counts = np.bincount(lattice.sources, minlength=lattice.targets.max() + 1)
        firsts, most_words = counts.cumsum() - counts, lattice.words.counts.max()
        states, lm_states, costs = np.zeros(1, np.int64), np.array([lm_state]), np.zeros(1)
        frames: list[_Links] = []
        while counts[states[0]]:  # Only the final state has no arcs.
            sources, arcs = _spread(firsts[states], counts[states])
            ngrams = np.full((len(arcs), most_words), _NO_NGRAM)
            histories, totals = lm_states[sources], costs[sources] + lattice.costs[arcs]
            for position in range(most_words):
                moves, words = lattice.words.at(arcs, position)
                if not len(words):
                    break
                owners, steps, paid = self._steps(histories[moves], words)
                moving, stays = np.flatnonzero(moves)[owners], np.ones(len(arcs), bool)
                stays[moving] = False
                totals[stays & moves] += _IMPOSSIBLE
                rows = np.concatenate([moving, np.flatnonzero(stays)])
                arcs, sources, histories, totals, ngrams = (
                    column[rows] for column in (arcs, sources, histories, totals, ngrams)
                )
                moved = slice(len(moving))
                histories[moved], ngrams[moved, position] = self._targets[steps], steps
                totals[moved] += paid - self._guesses[words[owners]]
            kept = np.flatnonzero(totals <= totals.min() + beam)
            if len(kept) > MAX_LINKS:
                kept = kept[np.argpartition(totals[kept], MAX_LINKS)[:MAX_LINKS]]
            tokens = keys_of(lattice.targets[arcs[kept]], histories[kept])
            tokens, targets = np.unique(tokens, return_inverse=True)
            costs = _least(len(tokens), targets, totals[kept])
            detours = totals[kept] - costs[targets]
            frames.append(_Links(len(states), sources[kept], targets, detours, ngrams[kept]))
            states, lm_states = halves(tokens)
        return frames, costs

    def _steps(self, states: NDArray, words: NDArray) -> tuple[NDArray, ...]:
        """Every way for each state to take its word, after any back-offs: the index of the state,
        the word's arc, and the whole cost."""
        level = np.arange(len(states)), states, np.zeros(len(states))
        levels = []
        while len(level[0]):
            levels.append(level)
            owners, states, costs = level
            rows, arcs = _spread(self._firsts[states], self._num_epsilons[states])
            level = owners[rows], self._targets[arcs], costs[rows] + self._costs[arcs]
        owners, states, costs = map(np.concatenate, zip(*levels, strict=True))
        keys, places = np.unique(keys_of(states, words[owners]), return_inverse=True)
        begins, ends = (self._keys.searchsorted(keys, side)[places] for side in ("left", "right"))
        rows, arcs = _spread(begins, ends - begins)
        return owners[rows], arcs, costs[rows] + self._costs[arcs]


def _spread(begins: NDArray, counts: NDArray) -> tuple[NDArray, NDArray]:
    """For each number in some ranges, the index of its range, and the number."""
    rows = np.arange(len(counts)).repeat(counts)
    return rows, np.arange(len(rows)) + (begins + counts - counts.cumsum())[rows]


def _least(count: int, owners: NDArray, values: NDArray) -> NDArray:
    least = np.full(count, np.inf)
    np.minimum.at(least, owners, values)
    return least
