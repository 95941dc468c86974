"""A graph that is ready to be searched."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.binary import header_for_blocks
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source, describe
from kjuicer.io.symbols import SymbolTable
from kjuicer.search.composition import BareGraph, Composition, Lexicon, Origin
from kjuicer.search.graph_layout import InputLabels, laid_out, laid_out_file

NEW_WORD_COST = 10.0


class DecodingGraph:
    """An FST in the search's layout, with any language models to compose it with.

    A graph never changes, so decoders and threads can share it. The ``with_`` methods return new
    graphs, which share the bulk of this one.

    Args:
        fst: the graph, with words as its output labels.
        pdf_of_label: at index i, the column of the scores for input label i. By default, i - 1.

    Attributes:
        num_pdfs: how many columns the scores must have.

    Example::

        graph = kjuicer.DecodingGraph.load("exp/tri1/graph", "exp/tri1/final.mdl")
    """

    def __init__(self, fst: Fst, pdf_of_label: ArrayLike | None = None) -> None:
        if pdf_of_label is None:
            inputs = InputLabels.plain([fst])
        else:
            inputs = InputLabels(np.ascontiguousarray(pdf_of_label, np.int32), np.zeros(0, bool))
        graph = BareGraph(laid_out(fst, inputs), inputs.num_pdfs, fst.output_symbols)
        self._composition = Composition(graph)
        self.num_pdfs = graph.num_pdfs

    @classmethod
    def of(cls, composition: Composition) -> "DecodingGraph":
        """Internal: the inverse of `composition`."""
        graph = cls.__new__(cls)
        graph._composition = composition
        graph.num_pdfs = composition.graph.num_pdfs
        return graph

    @property
    def composition(self) -> Composition:
        """Internal: what this class is the public face of."""
        return self._composition

    @classmethod
    def load(cls, graph: Source, model: Source | None = None) -> "DecodingGraph":
        """Read a graph directory or an FST file, with the final.mdl that numbers its labels.

        A directory from ``mkgraph --dynamic`` has no grammar: add one by `with_lm`. One with
        HCLr.fst, as Vosk's models have, comes with its Gr.fst, which `with_lm` replaces.

        Args:
            graph: the directory or the file.
            model: final.mdl. Without it, input label i is column i - 1 of the scores.
        """
        return load_graph(graph, None if model is None else TransitionModel.load(model))

    def word(self, number: int) -> str:
        """The spelling of the word whose id on a lattice is `number`."""
        return self._composition.spelling(number)

    def with_lm(self, lm: Source, old_lm: Source | None = None) -> "DecodingGraph":
        """Compose an LM during search: ARPA, G.fst, G.carpa, or a file from ``compile-lm``.

        A static graph needs `old_lm` too, the LM that it was built with, whose costs are removed.
        """
        return self.of(self._composition.with_lm(lm, old_lm))

    def with_boosts(self, bonuses: Mapping[str, float]) -> "DecodingGraph":
        """Favour words or phrases, in place of earlier boosts. Each occurrence lowers the graph
        cost by its bonus: 2.3 makes it ten times as likely.

        Args:
            bonuses: that of each word or phrase, as in ``{"NEW YORK": 2.3}``.
        """
        if not isinstance(bonuses, Mapping):
            raise KjuicerError("give each phrase its bonus, as in {'NEW YORK': 2.3}")
        return self.of(self._composition.with_boosts(bonuses))

    def with_words(
        self, pronunciations: Mapping[str, str | Sequence[str]], cost: float = NEW_WORD_COST
    ) -> "DecodingGraph":
        """Add words to a dynamic graph, as in ``{"KALDI": "K AA L D IY"}``.

        A word may have a list of pronunciations, and a known word gains them. Where the LM lacks
        the word, it becomes a unigram of this `cost`, a negated natural log-probability.

        With Vosk's graphs, known words can stand for the phones: ``{"kjuicer": "k juicer"}``.
        """
        if not isinstance(pronunciations, Mapping):
            raise KjuicerError("give each word its pronunciation, as in {'KALDI': 'K AA L D IY'}")
        return self.of(self._composition.with_words(pronunciations, cost))


def graph_of_model(
    fst: Fst, transitions: TransitionModel, words: SymbolTable | None, dynamic: bool
) -> DecodingGraph:
    """The graph of an FST whose inputs are transition-ids. A `dynamic` one has no grammar."""
    return DecodingGraph.of(Composition(BareGraph.of_model(fst, transitions, words, dynamic)))


def load_graph(
    name: Source, transitions: TransitionModel | None, prefer_dynamic: bool = False
) -> DecodingGraph:
    """`name` is an FST or a graph directory, which may hold both a static and a dynamic one.

    With `prefer_dynamic`, the caller is to give the LM.
    """
    if is_directory := Path(name).is_dir():
        name = graph_file(Path(name), prefer_dynamic)
    is_dynamic = Path(name).name in ("HCL.fst", "HCLr.fst")
    if is_dynamic and transitions is None and Path(name).exists():
        raise KjuicerError(f"{name}: this graph needs its model; give the final.mdl too")
    if Path(name).name == "HCLr.fst" and transitions is not None:
        return _load_lookahead(Path(name), transitions, with_grammar=not prefer_dynamic)
    with located(describe(name)):
        header = None if is_dynamic else header_for_blocks(Path(name))
    source = header or read_fst(name)
    words = source.output_symbols
    if is_directory or is_dynamic:
        table = Path(name).with_name("words.txt")
        words = SymbolTable.read(table) if words is None or table.exists() else words
    with located(describe(name)):
        if not isinstance(source, Fst):
            core, num_pdfs = laid_out_file(Path(name), transitions)
            graph = BareGraph(core, num_pdfs, words)
        elif transitions is not None:
            graph = BareGraph.of_model(source, transitions, words, is_dynamic)
        else:
            return DecodingGraph(replace(source, output_symbols=words))
    if is_dynamic and transitions is not None:
        open_lexicon = partial(_open_lexicon, Path(name).parent, transitions)
        graph = replace(graph, origin=Origin(open_lexicon, transitions))
    return DecodingGraph.of(Composition(graph))


def graph_file(directory: Path, prefer_dynamic: bool = False) -> Path:
    """The FST that `load_graph` takes from a graph directory. It may not exist."""
    static, lookahead = directory / "HCLG.fst", directory / "HCLr.fst"
    if prefer_dynamic or not static.exists():
        for dynamic in (directory / "HCL.fst", lookahead):
            if dynamic.exists():
                return dynamic
    return lookahead if (directory / "Gr.fst").exists() and not static.exists() else static


def _open_lexicon(directory: Path, transitions: TransitionModel) -> Lexicon:
    from kjuicer.graph.dynamic import DynamicLexicon

    return DynamicLexicon(directory, transitions)


def _load_lookahead(file: Path, transitions: TransitionModel, with_grammar: bool) -> DecodingGraph:
    from kjuicer.search.lookahead_dir import open_lookahead

    return DecodingGraph.of(open_lookahead(file, transitions, with_grammar))
