"""A graph that is ready to be searched."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.binary import header_for_blocks
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.streams import Source, describe
from kjuicer.io.symbols import SymbolTable
from kjuicer.search.graph_check import check_graph_fits
from kjuicer.search.graph_layout import InputLabels, laid_out, laid_out_file
from kjuicer.search.language import Language


class _Lexicon(Protocol):
    """What makes a dynamic graph again with more words."""

    def phone_ids(self, pronunciation: str | Sequence[str]) -> tuple[int, ...]: ...

    def with_phones(self, words: Iterable[tuple[int, tuple[int, ...]]]) -> Fst: ...


class _Origin(NamedTuple):
    open_lexicon: Callable[[], _Lexicon]
    transitions: TransitionModel
    base: "DecodingGraph | None" = None  # If the lexicon only appends to this graph's FST.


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

    _origin: _Origin | None = None  # Of a dynamic graph.
    _added_phones: tuple[tuple[int, tuple[int, ...]], ...] = ()  # Word ids and their phone ids.

    def __init__(self, fst: Fst, pdf_of_label: ArrayLike | None = None) -> None:
        if pdf_of_label is None:
            inputs = InputLabels.plain([fst])
        else:
            inputs = InputLabels(np.ascontiguousarray(pdf_of_label, np.int32), np.zeros(0, bool))
        self.num_pdfs = inputs.num_pdfs
        self._language = Language(laid_out(fst, inputs), False, fst.output_symbols)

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
        return self._language.symbols.symbol(number)

    def with_lm(self, lm: Source, old_lm: Source | None = None) -> "DecodingGraph":
        """Compose an LM during search: ARPA, G.fst, G.carpa, or a file from ``compile-lm``.

        A static graph needs `old_lm` too, the LM that it was built with, whose costs are removed.
        """
        return self._with(self._language.with_lm(lm, old_lm))

    def with_boosts(self, bonuses: Mapping[str, float]) -> "DecodingGraph":
        """Favour words or phrases, in place of earlier boosts. Each occurrence lowers the graph
        cost by its bonus: 2.3 makes it ten times as likely.

        Args:
            bonuses: that of each word or phrase, as in ``{"NEW YORK": 2.3}``.
        """
        return self._with(replace(self._language, bonuses=dict(bonuses)))

    def with_words(
        self, pronunciations: Mapping[str, str | Sequence[str]], cost: float = 10.0
    ) -> "DecodingGraph":
        """Add words to a dynamic graph, as in ``{"KALDI": "K AA L D IY"}``.

        A word may have a list of pronunciations, and a known word gains them. Where the LM lacks
        the word, it becomes a unigram of this `cost`, a negated natural log-probability.

        With Vosk's graphs, known words can stand for the phones: ``{"kjuicer": "k juicer"}``.
        """
        if self._origin is None:
            raise KjuicerError(
                "words can be added only to a graph from mkgraph --dynamic, or one with HCLr.fst"
            )
        open_lexicon, transitions, base = self._origin
        lexicon = open_lexicon()
        words, added = self._language.symbols.extended(pronunciations), list(self._added_phones)
        for word, ways in pronunciations.items():
            if not ways and not isinstance(ways, str):
                raise KjuicerError(f"the new word '{word}' needs a pronunciation")
            for way in [ways] if isinstance(ways, str) else ways:
                added.append((words.id(word), lexicon.phone_ids(way)))
        graph = graph_of_model(lexicon.with_phones(added), transitions, words, True, base)
        graph._origin, graph._added_phones = self._origin, tuple(added)
        costs = {words.symbol(words.id(word)): cost for word in pronunciations}
        return graph._with(self._language.moved_to(graph._language.graph, words, costs))

    def _with(self, language: Language) -> "DecodingGraph":
        graph = copy.copy(self)
        graph._language = language
        _ = language.booster  # An unknown word is reported now.
        return graph


def graph_of_model(
    fst: Fst,
    transitions: TransitionModel,
    words: SymbolTable | None,
    dynamic: bool,
    base: DecodingGraph | None = None,
) -> DecodingGraph:
    """The graph of an FST whose inputs are transition-ids. A `dynamic` one has no grammar.

    It is ready sooner if the FST is that of a dynamic `base`, with further states for new words.
    """
    check_graph_fits(fst, transitions)
    inputs = InputLabels.of_model(transitions)
    core = laid_out(fst, inputs, dynamic, base._language.graph if base else None)
    return _graph_of(Language(core, dynamic, words), inputs.num_pdfs)


def _graph_of(language: Language, num_pdfs: int) -> DecodingGraph:
    graph = DecodingGraph.__new__(DecodingGraph)
    graph._language, graph.num_pdfs = language, num_pdfs
    return graph


def language_of(graph: DecodingGraph) -> Language:
    """The graph's words, and the models that the search composes it with."""
    return graph._language


def symbols_of(graph: DecodingGraph) -> SymbolTable:
    """The words of the graph's lattices. Raises `KjuicerError` if it was loaded without them."""
    return graph._language.symbols


def with_language(graph: DecodingGraph, language: Language) -> DecodingGraph:
    """The graph with a changed `language_of` it."""
    return graph._with(language)


def added_phones(graph: DecodingGraph) -> tuple[tuple[int, tuple[int, ...]], ...]:
    """The word id and the phone ids of each pronunciation that `with_words` has added."""
    return graph._added_phones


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
            graph = _graph_of(Language(core, False, words), num_pdfs)
        elif transitions is not None:
            graph = graph_of_model(source, transitions, words, is_dynamic)
        else:
            graph = DecodingGraph(replace(source, output_symbols=words))
    if is_dynamic and transitions is not None:
        graph._origin = _Origin(partial(_open_lexicon, Path(name).parent, transitions), transitions)
    return graph


def graph_file(directory: Path, prefer_dynamic: bool = False) -> Path:
    """The FST that `load_graph` takes from a graph directory. It may not exist."""
    static, lookahead = directory / "HCLG.fst", directory / "HCLr.fst"
    if prefer_dynamic or not static.exists():
        for dynamic in (directory / "HCL.fst", lookahead):
            if dynamic.exists():
                return dynamic
    return lookahead if (directory / "Gr.fst").exists() and not static.exists() else static


def _open_lexicon(directory: Path, transitions: TransitionModel) -> _Lexicon:
    from kjuicer.graph.dynamic import DynamicLexicon

    return DynamicLexicon(directory, transitions)


def _load_lookahead(file: Path, transitions: TransitionModel, with_grammar: bool) -> DecodingGraph:
    from kjuicer.graph.lookahead import LookaheadGraph

    opened = LookaheadGraph(file.parent, transitions)
    with located(file):
        graph = graph_of_model(opened.fst, transitions, opened.words, dynamic=True)
    graph._origin, lm = _Origin(lambda: opened, transitions, copy.copy(graph)), opened.take_lm()
    return graph._with(graph._language.with_lm(lm, None)) if with_grammar else graph
