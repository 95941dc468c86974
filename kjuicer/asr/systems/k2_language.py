"""A system's graph, in the form that k2 searches."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kjuicer.asr.result import Result, result_of
from kjuicer.asr.systems.base import CompiledLanguage
from kjuicer.asr.systems.graph_language import HmmSystem
from kjuicer.errors import KjuicerError, located
from kjuicer.io.symbols import SymbolTable
from kjuicer.k2.engine import K2Engine
from kjuicer.k2.graph import read_graph, searchable
from kjuicer.language.language import Language
from kjuicer.language.written import find_word
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.lattice import Lattice
from kjuicer.lm.files import load_grammar
from kjuicer.search.engine import Engine
from kjuicer.search.options import SearchOptions
from kjuicer.search.protocol import Found, Search


class K2Language(CompiledLanguage):
    """k2 takes whole batches, so this has an `engine` and no `search`."""

    system: HmmSystem

    def __init__(self, system: HmmSystem) -> None:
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

    def with_language(self, language: Language) -> CompiledLanguage:
        raise KjuicerError("of a language, k2 takes only the recognizer's lm; use --engine native")

    def check(self) -> None:
        self.engine(self.system.settings.search)  # It refuses an option that k2 lacks.

    @property
    def words(self) -> SymbolTable:
        return self._words

    def word_id(self, written: str) -> int | None:
        match = find_word(written, self._words)
        return None if match is None else match.word

    def _search(self, options: SearchOptions, pause_phones: Sequence[int]) -> Search:
        raise KjuicerError("a stream needs --engine native")

    def engine(self, options: SearchOptions) -> Engine[Found]:
        settings = self.system.settings
        if (engine := self._engines.get(options)) is None:  # Each has its own copy of the graph.
            limits = settings.engine.batch_frames, settings.engine.piece_frames
            engine = K2Engine(self.graph, options, self._lm, settings.decode.device, *limits)
            self._engines = {options: engine}
        return engine

    def word_frames(self, path: Hypothesis) -> list[tuple[int, int]]:
        return self.system.timer.frames(path)

    def _result(self, lattice: Lattice, acoustic_scale: float, frame_shift: float) -> Result:
        lattice = replace(lattice, spellings=lattice.spelled_by(self._words.symbol))
        return result_of(lattice, acoustic_scale, self.word_frames, frame_shift)
