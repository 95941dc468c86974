"""Language models as Kaldi's G.fst, and back."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import ARC, Fst
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.backoff import BackoffLm, fold, resolved_finals
from kjuicer.lm.ngrams import EOS, MARKS, NgramModel
from kjuicer.lm.vocabulary import word_ids

BACKOFF_SYMBOL = "#0"
_MAX_WORK = 4_000_000  # Of determinization: a second or two.


def grammar_fst(model: NgramModel, words: SymbolTable) -> Fst:
    """G, as ``arpa2fst --disambig-symbol=#0`` makes it, with arcs sorted by input label.

    N-grams with a word that `words` lacks are reported and left out.
    """
    ids = word_ids(model.spellings, words, model.name)
    is_known = (ids[model.words] >= 0) | (model.words <= EOS)
    lm = fold(model if is_known.all() else model.subset(is_known)).relabel(ids)
    return lm_to_fst(lm, backoff_label(words))


def backoff_label(words: SymbolTable) -> int:
    label = words.get(BACKOFF_SYMBOL)
    if label is None:
        raise KjuicerError(f"{words.name} lacks {BACKOFF_SYMBOL}, the label of back-off arcs")
    return label


def lm_to_fst(lm: BackoffLm, label: int) -> Fst:
    """The same states and arcs, sorted by input label, with `label` into each back-off arc."""
    backs_off = lm.backoff_states >= 0
    first = lm.first_arcs.astype(np.int64)
    offsets = first + np.concatenate([[0], np.cumsum(backs_off)])
    before = np.diff(np.searchsorted(np.flatnonzero(lm.words < label), first))
    places = (offsets[:-1] + before)[backs_off]
    is_word = np.ones(offsets[-1], bool)
    is_word[places] = False
    arcs = np.empty(offsets[-1], ARC)
    for field, of_words, of_backoffs in (
        ("ilabel", lm.words, label),
        ("olabel", lm.words, 0),
        ("weight", lm.costs, lm.backoff_costs[backs_off]),
        ("next", lm.next_states, lm.backoff_states[backs_off]),
    ):
        arcs[field][is_word], arcs[field][places] = of_words, of_backoffs
    return Fst(lm.start, lm.final_costs.copy(), offsets, arcs)


def word_acceptor(grammar: Fst, words: SymbolTable | None = None) -> Fst:
    """The output side of a grammar with #0 as epsilon, sorted by label, less impossible arcs."""
    if grammar.start < 0 or not np.isfinite(grammar.finals).any():
        raise KjuicerError("the grammar is empty: it accepts no sentence")
    is_possible = np.isfinite(grammar.arcs["weight"])
    arcs, sources = grammar.arcs[is_possible], grammar.sources[is_possible]
    if words is not None and BACKOFF_SYMBOL in words:
        arcs["olabel"][arcs["olabel"] == words.id(BACKOFF_SYMBOL)] = 0
    arcs["ilabel"] = arcs["olabel"]
    order = np.argsort(sources.astype(np.int64) << 32 | arcs["olabel"], kind="stable")
    return Fst.from_arrays(grammar.start, grammar.finals, sources, arcs[order])


def fst_to_lm(grammar: Fst, words: SymbolTable | None = None) -> BackoffLm:
    """The automaton of a G.fst.

    The #0 or epsilon arcs of an n-gram model become failure arcs. In any other grammar they are
    plain choices, and it is determinized.
    """
    _check_labels(grammar, words)
    acceptor = word_acceptor(grammar, words)
    lm, fault = _with_failure_arcs(acceptor)
    is_marked = bool(np.any((grammar.arcs["ilabel"] != 0) & (grammar.arcs["olabel"] == 0)))
    if lm is not None and _means_the_same(lm, is_marked):
        return lm
    expanded = _core.determinize_grammar(acceptor.packed, _MAX_WORK)
    if expanded is None:
        raise KjuicerError(
            f"it is not a back-off model, as {fault or 'its epsilon arcs lead to no unigram state'}"
            ", and is too large or too ambiguous to determinize; build a static graph with it"
        )
    finals, first_arcs, labels, costs, next_states = expanded
    lower, free = np.full(len(finals), -1), np.zeros_like(finals)
    return BackoffLm(0, first_arcs, lower, free, finals, labels, costs, next_states)


def _check_labels(grammar: Fst, words: SymbolTable | None) -> None:
    inputs, outputs = grammar.arcs["ilabel"], grammar.arcs["olabel"]
    differs = (inputs != outputs) & (outputs != 0)
    if words is not None:
        silent = np.unique(inputs[(inputs != 0) & (outputs == 0)]).tolist()
        differs |= (outputs == 0) & np.isin(
            inputs, [label for label in silent if not words.symbol(label).startswith("#")]
        )
        if np.isin(outputs, [words.get(mark) or -1 for mark in MARKS]).any():
            raise KjuicerError("it has arcs for <s> or </s>; make it with kjuicer format-lm")
    if differs.any():
        arc = differs.argmax()
        raise KjuicerError(
            f"expected an acceptor of words, but state {grammar.sources[arc]} turns "
            f"{inputs[arc]} into {outputs[arc]}; is it a G.fst?"
        )


def _with_failure_arcs(acceptor: Fst) -> tuple[BackoffLm | None, str]:
    """The acceptor with its epsilons as failure arcs, or else the reason why that cannot be."""
    arcs, sources = acceptor.arcs, acceptor.sources
    labels = arcs["olabel"]
    repeats = np.flatnonzero((sources[1:] == sources[:-1]) & (labels[1:] == labels[:-1]))
    if len(repeats):
        kind = f"arcs for word {labels[repeats[0]]}" if labels[repeats[0]] else "back-off arcs"
        return None, f"state {sources[repeats[0]]} has two {kind}"
    is_word = labels != 0
    lower, costs = np.full(acceptor.num_states, -1), np.zeros(acceptor.num_states, np.float32)
    lower[sources[~is_word]] = arcs["next"][~is_word]
    costs[sources[~is_word]] = arcs["weight"][~is_word]
    depths = _depths(lower)
    if depths is None:
        return None, "its back-off arcs form a cycle"
    order = np.argsort(depths, kind="stable")
    numbers = np.full(len(order) + 1, -1, np.int32)  # The last entry maps -1 to itself.
    numbers[order] = np.arange(len(order))
    fst = Fst.from_arrays(0, acceptor.finals[order], numbers[sources[is_word]], arcs[is_word])
    lm = BackoffLm(
        int(numbers[acceptor.start]),
        fst.offsets.astype(np.uint32),
        numbers[lower[order]],
        costs[order],
        fst.finals,
        fst.arcs["olabel"],
        fst.arcs["weight"],
        numbers[fst.arcs["next"]],
    )
    return dataclasses.replace(lm, final_costs=resolved_finals(lm)), ""


def _depths(lower: NDArray) -> NDArray | None:
    """How often each state can back off, by doubling the stride; None if there is a cycle."""
    depths, ahead = (lower >= 0).astype(np.int64), lower.copy()
    for _ in range(len(lower).bit_length() + 1):
        pending = np.flatnonzero(ahead >= 0)
        depths[pending] += depths[ahead[pending]]
        ahead[pending] = ahead[ahead[pending]]
    return None if np.any(ahead >= 0) else depths


def _means_the_same(lm: BackoffLm, is_marked: bool) -> bool:
    """Whether failure arcs are what the grammar's author meant: there are none, or all lead to one
    unigram state. Unless they are marked with #0, that state must also take every sentence."""
    roots = np.count_nonzero(lm.backoff_states < 0)
    if roots != 1:
        return roots == lm.num_states
    unigrams = lm.words[: lm.first_arcs[1]]
    if is_marked:
        return len(unigrams) > 0
    return bool(np.isfinite(lm.final_costs[0]) and np.isin(lm.words, unigrams).all())
