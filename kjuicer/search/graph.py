"""A graph that is ready to be searched."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError, located
from kjuicer.fst.epsilon_cycles import unroll_epsilon_cycles
from kjuicer.fst.files import read_fst
from kjuicer.fst.fst import Fst
from kjuicer.hmm.transitions import MAX_PDFS, TransitionModel
from kjuicer.io.streams import Source, describe
from kjuicer.io.symbols import SymbolTable
from kjuicer.search.graph_check import check_graph_fits
from kjuicer.search.language import Language


class _Lexicon(Protocol):
    """What makes a dynamic graph again with more words."""

    def phone_ids(self, pronunciation: str | Sequence[str]) -> tuple[int, ...]: ...

    def with_phones(self, words: Iterable[tuple[int, tuple[int, ...]]]) -> Fst: ...


class DecodingGraph:
    """An FST in the search's layout, with any language models to compose it with.

    A graph never changes, so decoders and threads can share it. The ``with_`` methods return new
    graphs, which share the bulk of this one.

    Attributes:
        num_pdfs: how many columns the scores must have.
    """

    _origin: tuple[Callable[[], _Lexicon], TransitionModel] | None = None  # Of a dynamic graph.
    _added_phones: tuple[tuple[int, tuple[int, ...]], ...] = ()  # Word ids and their phone ids.

    def __init__(self, fst: Fst, pdf_of_label: ArrayLike | None = None) -> None:
        """``pdf_of_label[i]`` is the column of the scores for input label i; by default, i - 1."""
        if pdf_of_label is None:
            highest = min(int(fst.arcs["ilabel"].max(initial=1)), MAX_PDFS)
            pdf_of_label = np.arange(-1, highest)
        self._compile(fst, pdf_of_label, np.zeros(0, bool), fst.output_symbols, dynamic=False)

    def _compile(
        self, fst: Fst, pdfs: ArrayLike, entries: NDArray, words: SymbolTable | None, dynamic: bool
    ) -> None:
        pdfs = np.ascontiguousarray(pdfs, dtype=np.int32)
        packed = unroll_epsilon_cycles(fst).packed
        core = _core.Graph(packed, pdfs, entries.view(np.uint8), dynamic)
        self.num_pdfs = int(pdfs.max(initial=0)) + 1
        self._language = Language(core, dynamic, words)

    @classmethod
    def load(cls, graph: Source, model: Source | None = None) -> "DecodingGraph":
        """Read a graph directory or an FST file, with the final.mdl that numbers its labels.

        A directory from ``mkgraph --dynamic`` has no grammar: add one by `with_lm`. One with
        HCLr.fst, as Vosk's models have, comes with its Gr.fst, which `with_lm` replaces.
        """
        return load_graph(graph, None if model is None else TransitionModel.load(model))

    def word(self, number: int) -> str:
        """The spelling of a word id on a lattice."""
        return self._language.symbols.symbol(number)

    def with_lm(self, lm: Source, old_lm: Source | None = None) -> "DecodingGraph":
        """Compose an LM during search: ARPA, G.fst, G.carpa, or a file from ``compile-lm``.

        A static graph needs `old_lm` too, the LM that it was built with, whose costs are removed.
        """
        return self._with(self._language.with_lm(lm, old_lm))

    def with_boosts(self, bonuses: Mapping[str, float]) -> "DecodingGraph":
        """Favour words or phrases, in place of earlier boosts. Each occurrence lowers the graph
        cost by its bonus: 2.3 makes it ten times as likely.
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
        lexicon, transitions = self._origin[0](), self._origin[1]
        words, added = self._language.symbols.extended(pronunciations), list(self._added_phones)
        for word, ways in pronunciations.items():
            if not ways and not isinstance(ways, str):
                raise KjuicerError(f"the new word '{word}' needs a pronunciation")
            for way in [ways] if isinstance(ways, str) else ways:
                added.append((words.id(word), lexicon.phone_ids(way)))
        graph = graph_of_model(lexicon.with_phones(added), transitions, words, dynamic=True)
        graph._origin, graph._added_phones = self._origin, tuple(added)
        costs = {words.symbol(words.id(word)): cost for word in pronunciations}
        return graph._with(self._language.moved_to(graph._language.graph, words, costs))

    def _with(self, language: Language) -> "DecodingGraph":
        graph = copy.copy(self)
        graph._language = language
        _ = language.booster  # An unknown word is reported now.
        return graph


def graph_of_model(
    fst: Fst, transitions: TransitionModel, words: SymbolTable | None, dynamic: bool
) -> DecodingGraph:
    """The graph of an FST whose inputs are transition-ids. A `dynamic` one has no grammar."""
    check_graph_fits(fst, transitions)
    entries = transitions.is_entry & ~transitions.is_self_loop & (transitions.phone > 0)
    graph = DecodingGraph.__new__(DecodingGraph)
    graph._compile(fst, transitions.pdf, entries, words, dynamic)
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
    fst = read_fst(name)
    words = fst.output_symbols
    if is_directory or is_dynamic:
        table = Path(name).with_name("words.txt")
        words = SymbolTable.read(table) if words is None or table.exists() else words
    with located(describe(name)):
        if transitions is not None:
            graph = graph_of_model(fst, transitions, words, is_dynamic)
        else:
            graph = DecodingGraph(replace(fst, output_symbols=words))
    if is_dynamic and transitions is not None:
        graph._origin = partial(_open_lexicon, Path(name).parent, transitions), transitions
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
    graph._origin, lm = (lambda: opened, transitions), opened.take_lm()
    return graph._with(graph._language.with_lm(lm, None)) if with_grammar else graph
