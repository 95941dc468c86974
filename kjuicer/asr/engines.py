"""A system's graph, in the form that the chosen engine searches."""

from pathlib import Path
from typing import Any

from kjuicer.asr.ctc.engine import CtcEngine
from kjuicer.asr.ctc.options import CtcModelOptions
from kjuicer.asr.ctc.results import result_of as ctc_result
from kjuicer.asr.ctc.search import SpelledLattice
from kjuicer.asr.ctc.system import CtcSystem
from kjuicer.asr.result import Result, result_of
from kjuicer.asr.system import System
from kjuicer.errors import KjuicerError, located
from kjuicer.io.symbols import SymbolTable
from kjuicer.lattice.lattice import Lattice
from kjuicer.options import flag
from kjuicer.search.engine import Engine, Found, NativeEngine
from kjuicer.search.graph import added_phones, symbols_of
from kjuicer.search.options import SearchOptions


class SystemGraph:
    """For the native engine. Threads may share one."""

    def __init__(self, system: System, graph: Any) -> None:
        self.system, self.graph = system, graph

    @property
    def words(self) -> SymbolTable:
        return symbols_of(self.graph)

    @property
    def added(self) -> tuple[tuple[int, tuple[int, ...]], ...]:
        """The word ids and phones that the graph has beyond its directory's lexicon."""
        return added_phones(self.graph)

    def engine(self, options: SearchOptions) -> Engine[Found]:
        return NativeEngine(self.graph, options)

    def result(self, lattice: Lattice, acoustic_scale: float, frame_shift: float) -> Result:
        best = lattice.best_path(acoustic_scale)
        spans = self.system.timer.frames(best, self.added)
        return result_of(lattice, acoustic_scale, self.words, best.words, spans, frame_shift)


class K2Graph(SystemGraph):
    def __init__(self, system: System) -> None:
        from kjuicer.k2.graph import read_graph, searchable
        from kjuicer.lm.files import load_grammar

        system.check_graph_dir()
        lm = system.settings.lm.lm
        file = system.graph_dir / ("HCL.fst" if lm else "HCLG.fst")
        if not file.exists():
            raise KjuicerError(
                f"{file}: no such file; with k2, --lm goes with mkgraph --dynamic only"
            )
        self._words = SymbolTable.read(system.graph_dir / "words.txt")
        fst, pdfs = read_graph(file, system.transitions)
        with located(file):
            super().__init__(system, searchable(fst, pdfs))
        self._lm = load_grammar(Path(lm), self._words) if lm else None
        self._engines: dict[SearchOptions, Engine[Found]] = {}
        self.engine(system.settings.search)  # An option that k2 lacks is refused before any job.

    @property
    def words(self) -> SymbolTable:
        return self._words

    @property
    def added(self) -> tuple[tuple[int, tuple[int, ...]], ...]:
        return ()

    def engine(self, options: SearchOptions) -> Engine[Found]:
        from kjuicer.k2.engine import K2Engine

        settings = self.system.settings
        if (engine := self._engines.get(options)) is None:  # Each has its own copy of the graph.
            limits = settings.engine.batch_frames, settings.engine.piece_frames
            engine = K2Engine(self.graph, options, self._lm, settings.decode.device, *limits)
            self._engines = {options: engine}
        return engine


class CtcGraph(SystemGraph):
    """A CTC system has a vocabulary in place of a graph, and its lattices spell their own words."""

    system: CtcSystem

    def __init__(self, system: CtcSystem) -> None:
        super().__init__(system, system.vocabulary)

    def engine(self, options: SearchOptions) -> Engine[Found]:
        return CtcEngine(self.system, options)

    def result(self, lattice: Lattice, acoustic_scale: float, frame_shift: float) -> Result:
        assert isinstance(lattice, SpelledLattice)
        return ctc_result(lattice, self.system.network.tokens, frame_shift)


def open_search(system: System) -> SystemGraph:
    if isinstance(system, CtcSystem):
        return CtcGraph(system)
    for name, value in vars(system.settings.ctc).items():
        if value != getattr(CtcModelOptions, name):
            raise KjuicerError(f"{flag(name)} is for Hugging Face's CTC models, not for a graph")
    if system.settings.engine.engine == "k2":
        return K2Graph(system)
    return SystemGraph(system, system.open_graph())
