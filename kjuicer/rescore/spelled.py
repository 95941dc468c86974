"""An LM for lattices that carry their own words, as those of an open vocabulary must."""

from dataclasses import replace

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source
from kjuicer.io.symbols import SymbolTable
from kjuicer.language.written import find_word, without_punctuation
from kjuicer.lattice.arcs import OpenSpellings
from kjuicer.lattice.lattice import Lattice
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.files import load_spelled_lm, open_kenlm
from kjuicer.rescore.lm import PASSED_OVER, LatticeLm, WordMap


class SpelledLm:
    """It backs off exactly, and finds words in any letter case. Threads may share it.

    In a lattice of an open vocabulary, a word that it lacks costs what the search charges for one.
    In any other, that is its unknown word, if it has one.
    """

    def __init__(self, name: Source) -> None:
        model = open_kenlm(name) or load_spelled_lm(name)
        assert model.spellings is not None
        if "|" in model.spellings or sum(word[:1] == "\u2581" for word in model.spellings) > 1:
            raise KjuicerError(
                f"{model.name} is over letters or pieces; rescoring needs whole words"
            )
        self._words = SymbolTable(["<eps>", *model.spellings], model.name)
        self._other = len(model.spellings)  # It costs only the back-off, and ends the history.
        self._unknown = model.unknown
        if isinstance(model, BackoffLm):
            model = replace(model, spellings=None).with_unigrams({self._other: 0.0})
        self._lm = LatticeLm(model, None, model.name)

    def add_to(self, lattice: Lattice, scale: float = 1.0) -> Lattice:
        """As `LatticeLm.add_to`."""
        spellings = lattice.spellings
        assert spellings is not None
        matches = {word: find_word(text, self._words) for word, text in spellings.items()}
        numbers = {word: match.word - 1 for word, match in matches.items() if match}
        lacking = self._unknown
        if isinstance(spellings, OpenSpellings):
            lacking = self._other
            bare = {w: without_punctuation(spellings[w]) for w in spellings.keys() - numbers}
            numbers |= {word: PASSED_OVER for word, text in bare.items() if not text}
            costs = {word: spellings.unknown_cost(text) for word, text in bare.items() if text}
            arcs = lattice.arcs.copy()
            arcs["graph_cost"] += scale * np.array([costs.get(w, 0) for w in arcs["word"].tolist()])
            lattice = replace(lattice, arcs=arcs)
        number_of = WordMap(np.array([*numbers]), np.array([*numbers.values()]), lacking)
        return self._lm.add_to(lattice, scale, number_of)
