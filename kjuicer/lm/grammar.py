"""Language models as Kaldi's G.fst."""

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.fst.fst import ARC, Fst
from kjuicer.io.symbols import SymbolTable
from kjuicer.lm.backoff import fold
from kjuicer.lm.ngrams import EOS, NgramModel
from kjuicer.lm.vocabulary import word_ids

BACKOFF_SYMBOL = "#0"


def grammar_fst(model: NgramModel, words: SymbolTable) -> Fst:
    """G, as ``arpa2fst --disambig-symbol=#0`` makes it, with arcs sorted by input label.

    N-grams with a word that `words` lacks are reported and left out.
    """
    ids = word_ids(model.spellings, words, model.name)
    label = words.get(BACKOFF_SYMBOL)
    if label is None:
        raise KjuicerError(f"{words.name} lacks {BACKOFF_SYMBOL}, the label of back-off arcs")
    is_known = (ids[model.words] >= 0) | (model.words <= EOS)
    lm = fold(model if is_known.all() else model.subset(is_known)).relabel(ids)
    # Every state but the first has a back-off arc, which goes among its words by label.
    first = lm.first_arcs.astype(np.int64)
    offsets = first + np.maximum(np.arange(len(first)) - 1, 0)
    places = offsets[1:-1] + np.diff(np.searchsorted(np.flatnonzero(lm.words < label), first[1:]))
    is_word = np.ones(offsets[-1], bool)
    is_word[places] = False
    arcs = np.empty(offsets[-1], ARC)
    for field, of_words, of_backoffs in (
        ("ilabel", lm.words, label),
        ("olabel", lm.words, 0),
        ("weight", lm.costs, lm.backoff_costs[1:]),
        ("next", lm.next_states, lm.backoff_states[1:]),
    ):
        arcs[field][is_word], arcs[field][places] = of_words, of_backoffs
    return Fst(lm.start, lm.final_costs.copy(), offsets, arcs)
