"""What the programs that make lattices share."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from kjuicer.asr.loop import LatticeGenerator
from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError
from kjuicer.hmm.transitions import TransitionModel
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.specifiers import is_table
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE
from kjuicer.log import Progress
from kjuicer.options import Options, option
from kjuicer.search.engine import Scored, SearchEngine
from kjuicer.search.graph import load_graph
from kjuicer.search.graph_search import GraphSearch
from kjuicer.search.options import SearchOptions
from kjuicer.search.shaping import LatticeShape, shaped_engine

_NO_EFFECT = "Tunes Kaldi's own search. It has no effect here."


@dataclass(frozen=True, kw_only=True)
class SearchTuning(Options):
    """Kaldi's options that do not change the result, accepted so that its scripts run."""

    prune_interval: int = option(25, _NO_EFFECT)
    hash_ratio: float = option(2.0, _NO_EFFECT)
    memory_pool_tokens_block_size: int = option(256, _NO_EFFECT)
    memory_pool_links_block_size: int = option(256, _NO_EFFECT)
    num_threads_total: int = option(0, _NO_EFFECT)


@dataclass(frozen=True, kw_only=True)
class LatgenOptions(Options):
    word_symbol_table: str | None = option(None, "words.txt, to log each transcript.")
    num_threads: int = option(1, "Utterances decoded at once. They share the graph.", minimum=1)


OUTPUTS = "LATTICE_WSPECIFIER [WORDS_WSPECIFIER] [ALIGNMENTS_WSPECIFIER]"
LATGEN_OPTIONS = (SearchOptions(), LatticeShape(), LatgenOptions(), SearchTuning())


def generate_lattices(
    call: Call,
    transitions: TransitionModel,
    utterances: Iterable[Scored],
    frame_shift: float = 0.01,
) -> None:
    """Run a program whose arguments are MODEL GRAPH INPUT and then `OUTPUTS`."""
    _, graph_name, _, lattices, words, alignments = call.arguments
    if is_table(graph_name):
        raise KjuicerError(f"{graph_name}: a table of graphs is not supported; give one FST file")
    options = call[LatgenOptions]
    symbols = SymbolTable.read(options.word_symbol_table) if options.word_symbol_table else None
    graph = load_graph(graph_name, transitions)

    def engine_for(search: SearchOptions) -> SearchEngine:
        return SearchEngine(partial(GraphSearch, graph.composition, search))

    search = call[SearchOptions]
    engine = shaped_engine(engine_for, search, call[LatticeShape], transitions)
    generator = LatticeGenerator(engine, search.acoustic_scale, symbols, options.num_threads)
    started = time.monotonic()
    with (
        table_writer(lattices, LATTICE) as write_lattice,
        table_writer(words, INTEGERS) as write_words,
        table_writer(alignments, INTEGERS) as write_alignment,
        Progress("decode") as progress,
    ):
        for decoded in generator.run(utterances, progress.advance):
            write_lattice(decoded.utterance, decoded.lattice)
            write_words(decoded.utterance, np.array(decoded.best.words, np.int32))
            write_alignment(decoded.utterance, decoded.best.alignment)
        generator.tally.report(started, frame_shift)
        if generator.tally.done == 0:
            raise KjuicerError("no utterance was decoded")
