"""Write the words and the alignment of each lattice's best path."""

from dataclasses import dataclass

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.log import log_plain, logger
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class BestPathOptions(Options):
    acoustic_scale: float = option(1.0, "Weight of the acoustic costs.")
    lm_scale: float = option(1.0, "Weight of the graph costs.")
    word_symbol_table: str | None = option(None, "words.txt, to log each transcript.")


ARGUMENTS = "LATTICE_RSPECIFIER [WORDS_WSPECIFIER] [ALIGNMENTS_WSPECIFIER]"
OPTIONS = (BestPathOptions(),)


def run(call: Call) -> None:
    lattices, words, alignments = call.arguments
    options = call[BestPathOptions]
    symbols = SymbolTable.read(options.word_symbol_table) if options.word_symbol_table else None
    with (
        table_writer(words, INTEGERS) as write_words,
        table_writer(alignments, INTEGERS) as write_alignment,
    ):

        def write_best(key: str, lattice: Lattice) -> None:
            best = lattice.best_path(options.acoustic_scale, lm_scale=options.lm_scale)
            graph = options.lm_scale * best.graph_cost
            acoustic = options.acoustic_scale * best.acoustic_cost
            total, frames = graph + acoustic, len(best.alignment)
            logger.info("best cost %g + %g = %g over %d frames.", graph, acoustic, total, frames)
            if symbols is not None:
                log_plain(" ".join([key, *map(symbols.symbol, best.words)]))
            write_words(key, np.array(best.words, np.int32))
            write_alignment(key, best.alignment)

        for_each(lattices, LATTICE, write_best)
