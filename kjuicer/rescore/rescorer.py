"""Replacing one language model by another in lattices."""

from pathlib import Path

from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.files import converted
from kjuicer.lattice.lattice import Lattice
from kjuicer.rescore.lm import LatticeLm, Renumbering

Words = SymbolTable | str | Path


class Rescorer:
    """Replaces the language model in lattices, as ``kjuicer lmrescore`` does. Threads may share it.

    Args:
        words: the words.txt that numbers the lattices' words, or its `SymbolTable`.
        old_lm: the model that the lattices have: an ARPA file, G.fst, G.carpa or a compiled model.
        lm: the new model, in any of those forms.
        new_words: the table of the new model and of the new lattices, if it is another.
        old_lm_exact: whether the lattices have exact back-off, as after search with `lm`, and not
            the best path through G, as from a static graph. By default, unless it is a G.fst.
        exact: whether the new model backs off exactly.

    Attributes:
        words: the `SymbolTable` of the new lattices.

    Example::

        rescorer = kjuicer.Rescorer("data/lang/words.txt", "data/lang/G.fst", "large.arpa.gz")
        best = rescorer.rescore(result.lattice).best_path(result.acoustic_scale)
        print(rescorer.words.text(best.words))
    """

    def __init__(
        self,
        words: Words,
        old_lm: str | Path,
        lm: str | Path,
        *,
        new_words: Words | None = None,
        old_lm_exact: bool | None = None,
        exact: bool = True,
    ) -> None:
        old = _table(words)
        self.words = old if new_words is None else _table(new_words)
        self._old = LatticeLm.load(old_lm, old, old_lm_exact)
        self._new = LatticeLm.load(lm, self.words, exact)
        self._renumbered = Renumbering(old, self.words)

    def rescore(self, lattice: Lattice) -> Lattice:
        """A copy of `lattice` with the new costs. Raises `UtteranceError` if no path is left."""
        bare = self._old.add_to(converted(lattice, compact=True), -1.0)
        return self._new.add_to(self._renumbered(bare))


def _table(words: Words) -> SymbolTable:
    return words if isinstance(words, SymbolTable) else SymbolTable.read(words)
