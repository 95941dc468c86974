"""Write the alignment, words and costs of lattices that have one path each."""

import numpy as np

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.io.codecs import INTEGERS, REAL
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.paths import only_path

ARGUMENTS = (
    "NBEST_RSPECIFIER ALIGNMENTS_WSPECIFIER [WORDS_WSPECIFIER] "
    "[GRAPH_COST_WSPECIFIER] [ACOUSTIC_COST_WSPECIFIER]"
)
OPTIONS = ()


def run(call: Call) -> None:
    lattices, alignments, words, graph_costs, acoustic_costs = call.arguments
    with (
        table_writer(alignments, INTEGERS) as write_alignment,
        table_writer(words, INTEGERS) as write_words,
        table_writer(graph_costs, REAL) as write_graph_cost,
        table_writer(acoustic_costs, REAL) as write_acoustic_cost,
    ):

        def write_path(key: str, lattice: Lattice) -> None:
            path = only_path(lattice).best_path()
            write_alignment(key, path.alignment)
            write_words(key, np.array(path.words, np.int32))
            write_graph_cost(key, path.graph_cost)
            write_acoustic_cost(key, path.acoustic_cost)

        for_each(lattices, LATTICE, write_path)
