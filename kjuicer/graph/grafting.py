"""Adding words to a finished HCL, whose lexicon and tree are lost.

A new word is a chain of transition-ids. From each state where words begin, it follows the graph's
own unlabelled arcs as far as they spell the same, so that LM look-ahead treats it like any other
word. There it branches off, with its label. Its last phone has one HMM for each class of phones
that can come next, and each of those leads on as some old word does that ends in the same phone.

As in all of Kaldi's graphs, a state's self-loop comes after the transition out of it, and the cost
of leaving the loop is paid on the arc after that.

A new word passes through every state of each HMM, and pauses after it are as likely as after an old
word with the same last phone. The cost of entering a new word is estimated from the old words that
begin at the same state. Where one new word follows another with no pause, it may be off by the cost
of not pausing, about 0.7.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import ARC, Fst
from kjuicer.graph.hmm import transition_costs
from kjuicer.graph.recovered_tying import RecoveredTying
from kjuicer.graph.survey import Survey
from kjuicer.graph.word_positions import WordPositions
from kjuicer.hmm.transitions import TransitionModel

Phones = tuple[int, ...]
_Ids = tuple[int, ...]  # Transition-ids.
_Arc = tuple[int, int, float, int]  # Input, output, weight and next state.
_EDGE = 0  # In place of a phone: the end of the utterance.
_LONGEST_EPSILON_RUN = 16
_LONGEST_WORD = 2000  # In arcs.


class SurveyedGraph:
    """An HCL with its `Survey`: it tells its words' phones, and takes new words."""

    def __init__(
        self, fst: Fst, survey: Survey, transitions: TransitionModel, positions: WordPositions
    ) -> None:
        self.fst, self.survey, self.transitions = fst, survey, transitions
        self.positions = positions
        states, phones = survey.entrances.T
        # Before these, the label of the word to come is never out yet, so any word can come.
        self.first_phones = np.setdiff1d(phones, phones[survey.leads[states] != 0])
        self.last_phones = np.unique(survey.exits[:, 1])
        if not len(self.first_phones) or not len(self.last_phones):
            raise KjuicerError("word_boundary.int fits no word of the graph, so none can be added")
        self.tying = RecoveredTying(survey, transitions, positions)

    def path_to(self, state: int) -> list[int]:
        """The arcs of a shortest path from the start."""
        path = []
        while (arc := int(self.survey.parent_arcs[state])) >= 0:
            path.append(arc)
            state = self._source(arc)
        return path[::-1]

    def _source(self, arc: int) -> int:
        return int(np.searchsorted(self.fst.offsets, arc, "right")) - 1

    def pronunciation(self, word: int) -> Phones | None:
        """The phones on some path with this label, if there is one."""
        arcs, model = self.fst.arcs, self.transitions
        labelled = np.flatnonzero(arcs["olabel"] == word)
        if not len(labelled):
            return None
        path = [*self.path_to(self._source(labelled[0])), int(labelled[0])]
        index = np.count_nonzero(arcs["olabel"][path]) - 1
        for _ in range(_LONGEST_WORD):
            ids = arcs["ilabel"][path]
            phones = model.phone[ids[model.is_final[ids]]]
            ends = np.flatnonzero(self.positions.ends[phones])
            if len(ends) > index:
                begins = np.flatnonzero(self.positions.begins[phones[: ends[index] + 1]])
                return tuple(phones[begins.max(initial=0) : ends[index] + 1].tolist())
            state = arcs["next"][path[-1]]
            ids = self.fst.arcs_of(state)["ilabel"]
            if not len(ids):
                break
            progress = np.where(model.is_self_loop[ids], -2, model.destination[ids])
            path.append(int(self.fst.offsets[state] + np.argmax(progress)))
        return None

    def with_words(self, words: Sequence[tuple[int, Phones]]) -> Fst:
        """The graph with these pairs of a word id and its phones too."""
        graft = _Graft(self)
        for _, phones in words:  # All ends come first, so that new words can follow each other.
            graft.prepare_end(phones)
        for word, phones in words:
            graft.add(word, phones)
        return graft.fst()


class _Graft:
    """The new states and arcs. Methods that make states are cached, so that those are shared."""

    def __init__(self, graph: SurveyedGraph) -> None:
        self._graph, self._model, self._tying = graph, graph.transitions, graph.tying
        self._choice_costs = transition_costs(self._model, 1.0, 0.0)
        self._timing_costs = transition_costs(self._model, 0.0, self._self_loop_scale())
        loops = np.flatnonzero(self._model.is_self_loop)
        self._loop_of_tuple = dict(zip(self._model.tuple_index[loops], loops.tolist(), strict=True))
        self._new_arcs: dict[int, list[_Arc]] = defaultdict(list)
        self._new_finals: list[float] = []
        # By phone: the copies of old states that it leaves, with their originals.
        self._copies: dict[int, dict[int, int]] = defaultdict(dict)
        self._arcs = cache(self._arcs_of)
        self._costs_ahead = cache(self._find_costs_ahead)
        beginnings = graph.survey.entrances[:, 1].tolist()
        self._next_phones = np.unique([_EDGE, *beginnings, *self._costs_ahead(graph.fst.start)])
        self._hmms = cache(self._look_up_hmms)
        self._rest = cache(self._make_rest)
        self._ways_on = cache(self._find_ways_on)
        self._limited = cache(self._make_limited)
        self._unlabelled = cache(self._find_unlabelled)
        self._entry_cost = cache(self._estimate_entry_cost)

    def _self_loop_scale(self) -> float:
        arcs = self._graph.fst.arcs[: 1 << 16]
        unscaled = transition_costs(self._model, 0.0, 1.0)[arcs["ilabel"]]
        loops = self._model.is_self_loop[arcs["ilabel"]] & (unscaled > 0)
        return float(np.median(arcs["weight"][loops] / unscaled[loops])) if loops.any() else 0.0

    def _new_state(self, final: float = math.inf) -> int:
        self._new_finals.append(final)
        return self._graph.fst.num_states + len(self._new_finals) - 1

    def _arcs_of(self, state: int) -> list[_Arc]:
        """Those of an old state or of its copy, without the self-loop and any new words."""
        if state >= self._graph.fst.num_states:
            return list(self._new_arcs[state])
        arcs = self._graph.fst.arcs_of(state)
        return arcs[~self._model.is_self_loop[arcs["ilabel"]]].tolist()

    def _leaving_cost(self, state: int) -> float:
        """The part of the weights out of an old state that is the cost of leaving its self-loop."""
        ids = self._graph.fst.arcs_of(state)["ilabel"]
        loops = ids[self._model.is_self_loop[ids]]
        if not len(loops):
            return 0.0
        first = self._model.first_id[self._model.tuple_index[loops[0]]]
        return float(self._timing_costs[first + (first == loops[0])])

    def _look_up_hmms(self, left: int, phone: int, right: int | None) -> dict[_Ids, list[int]]:
        """The transitions straight through a phone, each with the right contexts that they suit.

        With no `right`, those are all that can follow a word.
        """
        rights = self._next_phones if right is None else np.array([right])
        steps = []
        for number, state in enumerate(self._model.topology.states(phone)[:-1]):
            targets = [target for target, _ in state.transitions]
            if number + 1 not in targets:
                raise KjuicerError(f"the HMM of phone {phone} has no path through all its states")
            steps.append(targets.index(number + 1))
        ids = self._model.first_id[self._tying.hmms(left, phone, rights)] + steps
        hmms = defaultdict(list)
        for row, context in zip(ids.tolist(), rights.tolist(), strict=True):
            hmms[tuple(row)].append(context)
        return hmms

    def _chain(self, ids: _Ids, onward: Sequence[_Arc]) -> list[_Arc]:
        """Make a state after each transition. Returns the arcs into the whole."""
        arcs = list(onward)
        for label in reversed(ids):
            state, leaving = self._new_state(), float(self._timing_costs[label])
            self._new_arcs[state] = [(i, o, weight + leaving, to) for i, o, weight, to in arcs]
            if loop := self._loop_of_tuple.get(self._model.tuple_index[label]):
                self._new_arcs[state].append((loop, 0, float(self._timing_costs[loop]), state))
            arcs = [(label, 0, float(self._choice_costs[label]), state)]
        return arcs

    def _make_rest(self, ids: _Ids, left: int, last: int) -> list[_Arc]:
        """The arcs into the rest of a word: the transitions `ids`, and then its last phone."""
        if ids:
            return self._chain(ids, self._rest((), left, last))
        hmms = self._hmms(left, last, None).items()
        return [arc for hmm, rs in hmms for arc in self._chain(hmm, self._exits(last, rs))]

    # How a word ends.

    def _find_costs_ahead(self, state: int, depth: int = 0) -> dict[int, float]:
        """The phones that can come next, each with the lexicon's lowest cost of entering it."""
        final = float(self._graph.fst.finals[state])
        costs = {_EDGE: final} if final < math.inf else {}
        for label, _, weight, target in self._arcs(state):
            if label:
                ahead = {int(self._model.phone[label]): -float(self._choice_costs[label])}
            else:
                ahead = self._costs_ahead(target, _deeper(depth))
            for phone, cost in ahead.items():
                costs[phone] = min(costs.get(phone, math.inf), weight + cost)
        return costs

    def _find_ways_on(self, last: int) -> dict[int, tuple[int, float]]:
        """For each next phone: a state at the end of an old word, and what to add to its costs."""
        exits = self._graph.survey.exits
        like_last = self._tying.left.nearest(last, self._graph.last_phones)
        states: dict[int, int] = {}
        total = 0.0
        for state in exits[exits[:, 1] == like_last, 0].tolist():
            for phone, cost in self._costs_ahead(state).items():
                if phone not in states and not self._graph.positions.begins[phone]:
                    total += math.exp(-np.clip(cost - self._leaving_cost(state), -50, 50))
                states.setdefault(phone, state)
            if len(states) >= len(self._next_phones):
                break
        # The old word may have paid part of the cost of pausing, or of not pausing, on an earlier
        # arc. The new word pays what makes the two probabilities add up to one.
        owed = math.log(total) if total else 0.0
        return {phone: (s, owed - self._leaving_cost(s)) for phone, s in states.items()}

    def _exits(self, last: int, rights: list[int]) -> list[_Arc]:
        """Epsilons from the end of a word to all that begins with one of the phones `rights`."""
        ways, groups = self._ways_on(last), defaultdict(list)
        for right in ways.keys() & rights:
            groups[ways[right]].append(right)
        arcs = []
        for (state, cost), phones in groups.items():
            early = 0
            if self._graph.survey.leads[state] > 0:  # The next word's label is behind this state.
                labels = self._graph.fst.arcs["olabel"][self._graph.path_to(state)]
                early = int(labels[labels != 0][-1])
            arcs.append((0, early, cost, self._limited(state, frozenset(phones))))
        return arcs

    def _make_limited(self, state: int, phones: frozenset[int]) -> int:
        """A state like an old one, with no self-loop, after which only these phones can come."""
        fst = self._graph.fst
        has_loop = len(self._arcs(state)) < len(fst.arcs_of(state))
        if not has_loop and phones.issuperset(self._costs_ahead(state)):
            return state
        copy = self._new_state(float(fst.finals[state]) if _EDGE in phones else math.inf)
        for label, word, weight, target in self._arcs(state):
            if label and self._model.phone[label] in phones:
                self._new_arcs[copy].append((label, word, weight, target))
                self._copies[self._model.phone[label]][copy] = state
            elif not label and not phones.isdisjoint(self._costs_ahead(target)):
                self._new_arcs[copy].append((0, word, weight, self._limited(target, phones)))
        return copy

    def prepare_end(self, phones: Phones) -> None:
        """Make the states after a word, at some of which other words begin."""
        for left in phones[-2:-1] or np.unique(self._entrances(phones[0])[:, 1]).tolist():
            self._rest((), left, phones[-1])

    # How a word begins.

    def _entrances(self, first: int) -> NDArray:
        """Rows of a state where a word can begin with this phone, the phone before that state,
        and the old state that it is or is a copy of."""
        survey = self._graph.survey
        like_first = self._tying.right.nearest(first, self._graph.first_phones)
        old = survey.entrances[survey.entrances[:, 1] == like_first, 0].tolist()
        pairs = [*zip(old, old, strict=True), *self._copies[like_first].items()]
        return np.array([(state, survey.left_phones[source], source) for state, source in pairs])

    def _estimate_entry_cost(self, state: int) -> float:
        """What a word with no costs of its own pays to begin at an old state."""
        costs = [
            weight - self._choice_costs[label]
            for label, _, weight, _ in self._arcs(state)
            if self._graph.positions.begins[self._model.phone[label]]
        ]
        return max(float(np.median(costs)), self._leaving_cost(state))

    def _find_unlabelled(self, state: int, depth: int = 0) -> dict[int, tuple[float, int]]:
        """The transitions with no word on the way to them, with their weights and ends."""
        found = {}
        for label, word, weight, target in self._arcs(state):
            if label and not word:
                found[label] = weight, target
            elif not word:
                for later, (more, end) in self._unlabelled(target, _deeper(depth)).items():
                    found.setdefault(later, (weight + more, end))
        return found

    def _stem(self, window: Phones) -> _Ids:
        """The transitions of the phones that have both their neighbours in the window."""
        ids: list[int] = []
        for left, phone, right in zip(window, window[1:], window[2:], strict=False):
            (hmm,) = self._hmms(left, phone, right if self._tying.right_matters else _EDGE)
            ids += hmm
        return tuple(ids)

    def add(self, word: int, phones: Phones) -> None:
        passed, middle = set(), self._stem(phones)
        for state, left, original in self._entrances(phones[0]).tolist():
            ids, owed = self._stem((left, *phones[:2])) + middle, self._entry_cost(original)
            while state not in passed:  # From a state that another walk has passed, all is done.
                passed.add(state)
                if ids and (shared := self._unlabelled(state).get(ids[0])):
                    owed += self._choice_costs[ids[0]] + self._timing_costs[ids[0]] - shared[0]
                    state, ids = shared[1], ids[1:]
                else:
                    rest = self._rest(ids, (left, *phones)[-2], phones[-1])
                    self._new_arcs[state] += [(i, word, owed + cost, to) for i, _, cost, to in rest]

    def fst(self) -> Fst:
        """Each old state's new arcs come after its own."""
        old, states = self._graph.fst, sorted(self._new_arcs)
        offsets = np.pad(old.offsets, (0, len(self._new_finals)), "edge")
        stretches = np.split(old.arcs, offsets[1:][states])
        added = [np.array(self._new_arcs[state], ARC) for state in states]
        parts = [*chain.from_iterable(zip(stretches, added, strict=False)), stretches[-1]]
        # NumPy copies plain numbers many times as fast as records.
        arcs = np.concatenate([part.view(np.int32) for part in parts]).view(ARC)
        growth = np.zeros_like(offsets)
        growth[1:][states] = list(map(len, added))
        finals = np.concatenate([old.finals, np.array(self._new_finals, np.float32)])
        return replace(old, finals=finals, offsets=offsets + np.cumsum(growth), arcs=arcs)


def _deeper(depth: int) -> int:
    if depth >= _LONGEST_EPSILON_RUN:
        raise KjuicerError("the graph has long runs of epsilons, so no word can be added")
    return depth + 1
