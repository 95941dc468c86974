"""Adding a language model's costs to lattices, and taking them out."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, UtteranceError, located
from kjuicer.fst.fst import Fst
from kjuicer.io.streams import Source, describe
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.arcs import complete, connected, pack, unpack_like
from kjuicer.lattice.lattice import Lattice
from kjuicer.lm.backoff import BackoffLm
from kjuicer.lm.files import as_grammar, as_lm, open_kenlm, read_for
from kjuicer.lm.grammar import word_acceptor
from kjuicer.lm.kenlm import KenLm
from kjuicer.lm.vocabulary import NOT_WORDS, word_ids
from kjuicer.log import logger

MAX_ARCS = 20_000_000
PASSED_OVER = -2  # As a model's number for a word: it costs nothing, and leaves the history.
_SHOWN = 10


class WordMap:
    """Renumbers the words of an array."""

    def __init__(self, sources: NDArray, targets: NDArray, default: int) -> None:
        order = np.argsort(sources)
        self._sources = np.append(sources[order], np.iinfo(np.int32).max).astype(np.int32)
        self._targets = np.append(targets[order], default).astype(np.int32)

    def __call__(self, words: NDArray) -> NDArray[np.int32]:
        places = np.searchsorted(self._sources, words)
        return self._targets[np.where(self._sources[places] == words, places, -1)]


class LatticeLm:
    """A language model over the word ids of lattices. Threads may share it.

    An n-gram model backs off exactly, and scores a word that it lacks as its unknown word, if it
    has one. An `Fst` gives each sentence the cost of its best path, as a static graph does.
    """

    def __init__(
        self, model: BackoffLm | KenLm | Fst, words: SymbolTable | None, name: str
    ) -> None:
        self.name, self._words = name, words
        if isinstance(model, Fst):
            with located(name):
                self._model: BackoffLm | KenLm | Fst = word_acceptor(model, words)
            return
        if model.spellings is None or (words is None and isinstance(model, KenLm)):
            ids = numbers = np.unique(model.words)
        elif words is None:
            raise KjuicerError(f"{name}: its words have no ids; use kjuicer lmrescore --lm")
        else:
            ids = word_ids(model.spellings, words, name)
            numbers = np.flatnonzero(ids >= 0).astype(np.int32)
            ids = ids[numbers]
        self._model, self._numbers = model, WordMap(ids, numbers, model.unknown)

    @classmethod
    def load(cls, name: Source, words: SymbolTable, exact: bool | None = True) -> "LatticeLm":
        """Read any model. If `exact` is None, back-off is exact unless the file is a G.fst."""
        if exact is not False and (kenlm := open_kenlm(name)):
            return cls(kenlm, words, kenlm.name)
        model, file = read_for(name, words), describe(name)
        if exact is None:
            exact = not isinstance(model, Fst)
        return cls(as_lm(model, words, file) if exact else as_grammar(model, words), words, file)

    @cached_property
    def _packed(self) -> Any:
        return self._model.packed

    def add_to(
        self, lattice: Lattice, scale: float = 1.0, numbers: WordMap | None = None
    ) -> Lattice:
        """Add `scale` times each path's cost to its graph cost, and drop the impossible paths.

        `numbers` gives a back-off model's own number for each word of this lattice.
        """
        if scale == 0:
            return lattice
        source = complete(lattice)
        words = np.ascontiguousarray(source.arcs["word"])
        if isinstance(self._model, Fst):
            packed = _core.add_best_path_costs(pack(source), words, self._packed, scale, MAX_ARCS)
        else:
            words = (numbers or self._numbers)(words)
            is_kenlm = isinstance(self._model, KenLm)
            add = _core.add_kenlm_costs if is_kenlm else _core.add_backoff_costs
            packed = add(pack(source), words, self._packed, scale, MAX_ARCS)
        if packed is None:
            raise UtteranceError(
                f"with {self.name} the lattice grows beyond {MAX_ARCS} arcs; prune it first"
            )
        result = connected(
            unpack_like(source, (*packed[:3], source.transition_ids), source.compact)
        )
        if result.start < 0:
            lacking = [] if numbers else self._lacking(source.arcs["word"])
            cause = f", as it lacks the words {_spelled(lacking, self._words)}" if lacking else ""
            raise UtteranceError(f"{self.name} accepts no path of the lattice{cause}")
        return result

    def _lacking(self, words: NDArray) -> list[int]:
        words = np.setdiff1d(words, [0])
        if isinstance(self._model, Fst):
            return np.setdiff1d(words, self._model.arcs["ilabel"]).tolist()
        return words[~np.isin(self._numbers(words), self._model.words)].tolist()


def _spelled(ids: list[int], words: SymbolTable | None) -> str:
    names = [words.symbols.get(i, str(i)) if words else str(i) for i in ids[:_SHOWN]]
    return " ".join(names) + (f" and {len(ids) - _SHOWN} more" if ids[_SHOWN:] else "")


class Renumbering:
    """Turns the word ids of one words.txt into those of another, by spelling."""

    def __init__(self, old: SymbolTable, new: SymbolTable) -> None:
        self._name, self._old = new.name, old
        pairs = {i: new.get(word) for i, word in old.symbols.items() if word not in NOT_WORDS}
        if lost := [old.symbol(i) for i, number in pairs.items() if number is None]:
            logger.warning(
                "%d word(s) of %s are not in %s, so paths with them are dropped: %s",
                *(len(lost), old.name, new.name, " ".join(lost[:_SHOWN])),
            )
        kept = {i: number for i, number in pairs.items() if number is not None} | {0: 0}
        self._map = WordMap(np.array(list(kept)), np.array(list(kept.values())), -1)

    def __call__(self, lattice: Lattice) -> Lattice:
        arcs = lattice.arcs.copy()
        arcs["word"] = self._map(arcs["word"])
        if arcs["word"].min(initial=0) >= 0:
            return replace(lattice, arcs=arcs)
        result = connected(replace(lattice, arcs=arcs[arcs["word"] >= 0]))
        if result.start < 0:
            lost = _spelled(np.unique(lattice.arcs["word"][arcs["word"] < 0]).tolist(), self._old)
            raise UtteranceError(f"every path has a word that is not in {self._name}: {lost}")
        return result
