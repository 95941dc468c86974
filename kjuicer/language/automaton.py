"""A `Network` as the deterministic automaton that a search steps through, as it does an LM.

Dictation is first a word like any other, which stands for all the words that the grammar lacks. A
state with an arc for it then backs off into a copy of the LM. In that copy, the arcs of the words
that may end the dictation lead back into the grammar. There is a copy for each thing that may
follow a dictation.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import connect, sort_arcs
from kjuicer.language.network import ANY_WORD, MOST_WORDS, Network
from kjuicer.lm.backoff import BackoffLm

_LEAST_WORK, _WORK_PER_ARC = 2_000_000, 20
_MOST_DICTATION_ARCS = 40_000_000
_RARE_WORD_COST = 15.0  # In a dictation, of a word of the grammar that the LM lacks.


def automaton_of(network: Network) -> BackoffLm:
    """Its `spellings` are the network's words. If there is dictation, the last is `ANY_WORD`."""
    found = {word for own in network.arcs for word in own}
    spellings = sorted(found - {"", ANY_WORD}) + [ANY_WORD] * (ANY_WORD in found)
    labels = {word: [label] for label, word in enumerate(["", *spellings])}
    labels[ANY_WORD] = list(range(1, len(spellings) + 1))
    too_large = KjuicerError(
        f"{network.name}: it is too large or too ambiguous to search; see that its alternatives "
        "differ early, and that two repeats of the same words have the same weights"
    )
    if sum(ANY_WORD in own for own in network.arcs) * len(spellings) > MOST_WORDS:
        raise too_large
    arcs = [
        (state, arc.next, label, label, arc.cost)
        for state, own in enumerate(network.arcs)
        for word, same_word in own.items()
        for label in labels[word]
        for arc in same_word
    ]
    acceptor = sort_arcs(connect(Fst.from_arcs(arcs, {1: 0.0})))
    if not acceptor.arcs["olabel"].any():
        raise KjuicerError(f"{network.name}: it allows no sentence")
    expanded = _core.determinize_grammar(acceptor.packed, _LEAST_WORK + _WORK_PER_ARC * len(arcs))
    if expanded is None:
        raise too_large
    finals, first_arcs, words, costs, next_states = expanded
    lower, free = np.full(len(finals), -1), np.zeros_like(finals)
    return BackoffLm(
        0,
        first_arcs,
        lower,
        free,
        finals,
        words - 1,
        costs,
        next_states,
        spellings,
        name=network.name,
    )


def has_dictation(automaton: BackoffLm) -> bool:
    return (automaton.spellings or [""])[-1] == ANY_WORD


def with_dictation(automaton: BackoffLm, numbers: Sequence[int], lm: BackoffLm) -> BackoffLm:
    """`numbers` has the LM's number for each of the automaton's other words, or a new one."""
    any_word = len(numbers)
    number_of = np.array([*numbers, -1], np.int32)
    unigrams = set(lm.words[slice(*lm.first_arcs[lm.root : lm.root + 2].tolist())].tolist())
    lm = replace(lm, spellings=None)
    lm = lm.with_unigrams(dict.fromkeys(set(numbers) - unigrams, _RARE_WORD_COST))
    sources = np.repeat(np.arange(automaton.num_states), np.diff(automaton.first_arcs))
    is_any = automaton.words == any_word
    inner_states = np.unique(automaton.next_states[is_any])  # Those that are only dictation.
    if len(inner_states) * lm.num_arcs > _MOST_DICTATION_ARCS:
        raise KjuicerError(
            f"{automaton.name}: it has {len(inner_states)} kinds of dictation, and each takes a "
            f"copy of {lm.name}; use a smaller LM, or end more sentences with their dictation"
        )
    offset = len(inner_states) * lm.num_states  # The grammar's own states come after the copies.
    copy_of = np.full(automaton.num_states, -1)
    copy_of[inner_states] = np.arange(len(inner_states)) * lm.num_states

    lower = np.full(automaton.num_states, -1)
    lower[sources[is_any]] = copy_of[automaton.next_states[is_any]] + lm.root
    tolls = np.zeros(automaton.num_states, np.float32)
    tolls[sources[is_any]] = automaton.costs[is_any]
    dictated = np.full(automaton.num_states, -1)
    dictated[sources[is_any]] = automaton.next_states[is_any]
    is_own = ~is_any & (automaton.next_states != dictated[sources])

    parts = []
    costs = automaton.costs.copy()
    kept = is_own.copy()
    for state in inner_states.tolist():
        leaving = is_own & (sources == state)
        targets = automaton.next_states[leaving] + offset
        ways_out = number_of[automaton.words[leaving]], targets
        # As the first word of a dictation, such a word must not end it.
        stays = (
            ~is_own
            & (dictated[sources] == state)
            & np.isin(automaton.words, automaton.words[leaving])
        )
        costs[stays] += [
            lm.step(lm.root, word)[0] for word in number_of[automaton.words[stays]].tolist()
        ]
        kept |= stays
        parts.append(_copy(lm, int(copy_of[state]), *ways_out, automaton.final_costs[state]))
    order = np.lexsort((number_of[automaton.words], sources))
    order = order[kept[order]]
    parts.append(
        {
            "sizes": np.bincount(sources[order], minlength=automaton.num_states),
            "backoff_states": lower,
            "backoff_costs": tolls,
            "final_costs": automaton.final_costs,
            "words": number_of[automaton.words[order]],
            "costs": costs[order],
            "next_states": automaton.next_states[order] + offset,
        }
    )
    arrays: dict[str, Any] = {
        name: np.concatenate([part[name] for part in parts]) for name in parts[0]
    }
    first_arcs = np.cumsum(np.append(0, arrays.pop("sizes")))
    return replace(
        lm,
        start=offset + automaton.start,
        first_arcs=first_arcs,
        spellings=None,
        unknown=-1,
        **arrays,
    )


def _copy(
    lm: BackoffLm, first: int, words: NDArray, targets: NDArray, final_cost: float
) -> dict[str, NDArray]:
    """The LM with its states numbered from `first`, where these `words` lead to the `targets`."""
    target_of = np.full(int(lm.words.max()) + 1, -1)
    target_of[words] = targets
    redirected = target_of[lm.words]
    return {
        "sizes": np.diff(lm.first_arcs),
        "backoff_states": np.where(lm.backoff_states < 0, -1, lm.backoff_states + first),
        "backoff_costs": lm.backoff_costs,
        "final_costs": lm.final_costs + final_cost,
        "words": lm.words,
        "costs": lm.costs,
        "next_states": np.where(redirected < 0, lm.next_states + first, redirected),
    }
