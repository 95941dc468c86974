"""Replacing one language model by another in lattices."""

from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path

from kjuicer.errors import KjuicerError
from kjuicer.io.symbols import SymbolTable
from kjuicer.language.written import find_word
from kjuicer.lattice.arcs import OpenSpellings, renumbered, respelled
from kjuicer.lattice.files import converted
from kjuicer.lattice.lattice import Lattice
from kjuicer.rescore.lm import LatticeLm, Renumbering
from kjuicer.rescore.neural import NeuralLm, is_neural
from kjuicer.rescore.spelled import SpelledLm

Words = SymbolTable | str | Path


class Rescorer:
    """Replaces the language model in lattices, as ``kjuicer lmrescore`` does. Threads may share it.

    Args:
        words: the words.txt that numbers the lattices' words, or its `SymbolTable`. It may be None
            for a recognizer's lattices, which carry their words; then all back-off is exact.
        old_lm: the model that the lattices have: an ARPA file, G.fst, G.carpa or a compiled model.
            None is for a CTC model that was searched with no LM.
        lm: the new model, in any of those forms, or a KenLM binary. Or a `NeuralLm`, or a causal
            LM's name or folder from Hugging Face, which shares the cost with the old model.
        new_words: the table of the new model and of the new lattices, if it is another.
        old_lm_exact: whether the lattices have exact back-off, as after search with `lm`, and not
            the best path through G, as from a static graph. By default, unless it is a G.fst.
        exact: whether the new model backs off exactly.

    Attributes:
        words: the `SymbolTable` of the new lattices, if one was given.

    Example::

        rescorer = kjuicer.Rescorer("data/lang/words.txt", "data/lang/G.fst", "large.arpa.gz")
        best = rescorer.rescore(result.lattice).best_path(result.acoustic_scale)
        print(rescorer.words.text(best.words))
    """

    def __init__(
        self,
        words: Words | None,
        old_lm: str | Path | None,
        lm: str | Path | NeuralLm,
        *,
        new_words: Words | None = None,
        old_lm_exact: bool | None = None,
        exact: bool = True,
    ) -> None:
        self._neural: NeuralLm | None = None
        self._old_file, self._new_file = old_lm, None
        if isinstance(lm, str | PathLike) and not is_neural(lm):
            self._new_file = lm
        else:
            self._neural = lm if isinstance(lm, NeuralLm) else NeuralLm(lm)
        self._old_words = None if words is None else _table(words)
        if self._old_words is None:
            if new_words is not None or old_lm_exact is False or not exact:
                raise KjuicerError("new_words and back-off that is not exact need the words")
            self.words = SymbolTable(["<eps>"], "no table; use the lattice's spellings")
            _ = self._spelled_lms
            return
        self.words = self._old_words if new_words is None else _table(new_words)
        self._old = old_lm and LatticeLm.load(old_lm, self._old_words, old_lm_exact)
        self._new = self._new_file and LatticeLm.load(self._new_file, self.words, exact)
        self._renumbered = Renumbering(self._old_words, self.words)

    @cached_property
    def _spelled_lms(self) -> list[SpelledLm | None]:
        return [SpelledLm(file) if file else None for file in (self._old_file, self._new_file)]

    def rescore(self, lattice: Lattice, acoustic_scale: float | None = None) -> Lattice:
        """A copy of `lattice` with the new costs. Raises `UtteranceError` if no path is left.

        A neural LM keeps only the likely paths, so it needs the lattice's `acoustic_scale`.
        """
        spellings = lattice.spellings
        if spellings is None and self._old_words is None:
            raise KjuicerError("the lattice has word ids only; give the Rescorer its words.txt")
        lattice = replace(converted(lattice, compact=True), spellings=spellings)
        replaced = 1.0  # The share of the old model's costs that is taken out.
        if self._neural:
            if acoustic_scale is None:
                raise KjuicerError(
                    "a neural LM needs the scale: rescore(result.lattice, result.acoustic_scale)"
                )
            texts = spellings or lattice.spelled_by((self._old_words or self.words).symbol)
            lattice = self._neural.add_to(lattice, texts, acoustic_scale)
            replaced = self._neural.options.neural_weight
        if self._old_words is None or isinstance(spellings, OpenSpellings):
            return self._by_spelling(lattice, replaced)
        lattice = _numbered_by(self._old_words, lattice)
        new = self._renumbered(self._old.add_to(lattice, -replaced) if self._old else lattice)
        new = self._new.add_to(new) if self._new else new
        return replace(new, spellings=new.spelled_by(self.words.symbol) if spellings else spellings)

    def _by_spelling(self, lattice: Lattice, replaced: float) -> Lattice:
        old, new = self._spelled_lms
        lattice = old.add_to(lattice, -replaced) if old else lattice
        lattice = new.add_to(lattice) if new else lattice
        return lattice if self._old_words is None else _numbered_by(self.words, lattice)


def _numbered_by(table: SymbolTable, lattice: Lattice) -> Lattice:
    """With the table's ids, if it has spellings. Words that the table lacks get higher ones."""
    if lattice.spellings is None:
        return lattice
    ids, unused = {}, None
    for word, text in lattice.spellings.items():
        if match := find_word(text, table):
            ids[word] = match.word
        else:
            ids[word] = unused = (unused or table.highest_id) + 1
    spellings = {ids[word]: text for word, text in lattice.spellings.items()}
    return replace(renumbered(lattice, ids), spellings=respelled(lattice.spellings, spellings))


def _table(words: Words) -> SymbolTable:
    return words if isinstance(words, SymbolTable) else SymbolTable.read(words)
