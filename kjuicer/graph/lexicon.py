"""L: the transducer from phones to words."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kjuicer.fst.editing import ArcList
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import sort_arcs
from kjuicer.graph.dictionary import Entry
from kjuicer.io.symbols import SymbolTable


def disambiguate(entries: Sequence[Entry], first: int = 1) -> tuple[list[Entry], int]:
    """End each homophone, and each prefix of another entry, with one of #first, #first+1...

    Returns the entries and the highest number used.
    """
    ordered = sorted(entry.phones for entry in entries)
    ambiguous = {a for a, b in itertools.pairwise(ordered) if b[: len(a)] == a}
    used: Counter[tuple[str, ...]] = Counter()
    result = []
    for entry in entries:
        if entry.phones in ambiguous:
            mark = f"#{first + used[entry.phones]}"
            used[entry.phones] += 1
            entry = entry._replace(phones=(*entry.phones, mark))
        result.append(entry)
    return result, first - 1 + max(used.values(), default=0)


@dataclass(frozen=True)
class Silence:
    """The optional silence before, between and after words."""

    phone: int
    probability: float = 0.5
    disambig: int = 0  # The symbol that tells it from a word that sounds the same.
    edges: tuple[float, ...] = ()  # `Dictionary.edge_silence`, if each entry has a probability.


def lexicon_fst(
    entries: Sequence[Entry],
    phones: SymbolTable,
    words: SymbolTable,
    silence: Silence | None = None,
    passed: Sequence[tuple[int, int]] = (),
) -> Fst:
    """A word's label is on its first arc. `passed` has (phone, word) ids that loop, as #0 does."""
    chains = _Chains(entries, phones, words)
    if silence is not None and silence.edges:
        arcs, finals = _with_word_silence(chains, entries, silence)
    elif silence is not None and silence.probability > 0:
        arcs, finals = _with_silence(chains, silence)
    else:
        arcs, finals = ArcList(1), {0: 0.0}
        chains.add(arcs, [(0, 0.0)], [(0, 0.0)])
    for state, (phone, word) in itertools.product(finals, passed):
        arcs.add(state, state, phone, word)
    return sort_arcs(arcs.fst(finals), "olabel")


# The ways in which a word may end: each is a sequence of pause phones, with its probability.
Pauses = tuple[tuple[tuple[int, ...], float], ...]


def lexicon_with_pauses(
    entries: Sequence[Entry],
    pauses: Sequence[Pauses],
    phones: SymbolTable,
    words: SymbolTable,
    silence: Silence,
    passed: Sequence[tuple[int, int]] = (),
) -> Fst:
    """L in which each entry has its own `pauses`, and `silence` is optional only at the edges.

    The closing silence takes the disambiguation symbol after `silence.disambig`. If the opening
    one has a probability of 0, there is neither.
    """
    start, loop = range(2)
    arcs, finals = ArcList(2), {loop: 0.0}

    def add_pause(source: int, target: int, sounds: tuple[int, ...], probability: float) -> None:
        labels = list(sounds or [0])
        if sounds and silence.disambig:
            labels.append(silence.disambig + (target != loop))
        inner = (arcs.add_states(len(labels) - 1) + np.arange(len(labels) - 1)).tolist()
        costs = [0.0 - math.log(probability)] + [0.0] * len(inner)
        arcs.add([source, *inner], [*inner, target], labels, 0, costs)

    add_pause(start, loop, (), 1 - silence.probability)
    if silence.probability > 0:
        add_pause(start, loop, (silence.phone,), silence.probability)
    ends = {choices: arcs.add_states(1) for choices in dict.fromkeys(pauses)}
    for choices, state in ends.items():
        for sounds, probability in choices:
            add_pause(state, loop, sounds, probability)
    if silence.probability > 0 and not all((silence.phone,) in dict(choices) for choices in ends):
        finals[closed := arcs.add_states(1)] = 0.0
        add_pause(loop, closed, (silence.phone,), 1.0)
    targets = np.array([ends[choices] for choices in pauses])
    _Chains(entries, phones, words).add(arcs, [(loop, 0.0)], [(targets, 0.0)])
    for phone, word in passed:
        arcs.add(loop, loop, phone, word)
    return sort_arcs(arcs.fst(finals), "olabel")


class _Chains:
    """The entries as paths of arcs."""

    def __init__(self, entries: Sequence[Entry], phones: SymbolTable, words: SymbolTable) -> None:
        spelled = list(itertools.chain.from_iterable(entry.phones for entry in entries))
        ids = {phone: phones.id(phone) for phone in set(spelled)}
        self.phones = np.fromiter(map(ids.__getitem__, spelled), np.int32, len(spelled))
        lengths = np.array([len(entry.phones) for entry in entries])
        self.last = np.cumsum(lengths) - 1
        self.first = self.last + 1 - lengths
        self.words = np.array([words.ids.get(e.word) or words.id(e.word) for e in entries])
        self.costs = -np.log([entry.probability for entry in entries]) + 0.0

    def add(
        self,
        arcs: ArcList,
        sources: Sequence[tuple[int, float | NDArray]],
        targets: Sequence[tuple[int | NDArray, float]],
    ) -> None:
        """Join each (state, cost) of `sources` to each of `targets` by every entry."""
        inner = np.ones(len(self.phones), bool)
        inner[self.last] = False
        after = np.cumsum(inner) - 1 + arcs.add_states(int(inner.sum()))
        before = np.roll(after, 1)
        inner[self.first] = False
        arcs.add(before[inner], after[inner], self.phones[inner])
        long = self.first != self.last
        heads, tails, singles = self.first[long], self.last[long], self.first[~long]
        for source, cost in sources:
            costs = self.costs + cost
            arcs.add(source, after[heads], self.phones[heads], self.words[long], costs[long])
            for target, more in targets:
                to = np.broadcast_to(target, long.shape)[~long]
                arcs.add(source, to, self.phones[singles], self.words[~long], costs[~long] + more)
        for target, more in targets:
            to = np.broadcast_to(target, long.shape)[long]
            arcs.add(before[tails], to, self.phones[tails], 0, more)


def _with_silence(chains: _Chains, silence: Silence) -> tuple[ArcList, dict[int, float]]:
    start, loop, pause = range(3)
    arcs = ArcList(3)
    choices = [(loop, -math.log1p(-silence.probability)), (pause, -math.log(silence.probability))]
    for state, cost in choices:
        arcs.add(start, state, 0, 0, cost)
    after_silence = arcs.add_states(1) if silence.disambig else loop
    arcs.add(pause, after_silence, silence.phone)
    if silence.disambig:
        arcs.add(after_silence, loop, silence.disambig)
    chains.add(arcs, [(loop, 0.0)], choices)
    return arcs, {loop: 0.0}


def _with_word_silence(
    chains: _Chains, entries: Sequence[Entry], silence: Silence
) -> tuple[ArcList, dict[int, float]]:
    """Chen, Xu, Wu, Povey and Khudanpur's model, in which silence depends on the words round it."""
    start, after_word, after_silence = range(3)
    arcs = ArcList(3)
    pauses, silence_factors, word_factors = np.array([entry.silence for entry in entries]).T
    ends = arcs.add_states(len(entries)) + np.arange(len(entries))
    sources = [(after_word, -np.log(word_factors)), (after_silence, -np.log(silence_factors))]
    chains.add(arcs, sources, [(ends, 0.0)])
    states, pauses = np.append(start, ends), np.append(silence.edges[0], pauses)
    arcs.add(states, after_word, silence.disambig, 0, -np.log1p(-pauses))
    arcs.add(states, after_silence, silence.phone, 0, -np.log(pauses))
    end_costs = [-math.log(factor) for factor in silence.edges[1:]]
    return arcs, dict(zip((after_silence, after_word), end_costs, strict=True))
