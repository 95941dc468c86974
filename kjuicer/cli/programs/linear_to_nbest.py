"""Make lattices of one path each, from alignments and words.

An empty rspecifier of costs stands for zeros.
"""

from contextlib import ExitStack
from typing import Any

from numpy.typing import NDArray

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.errors import UtteranceError
from kjuicer.io.codecs import INTEGERS, REAL
from kjuicer.io.table import RandomTable
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.arcs import Hypothesis
from kjuicer.lattice.files import LATTICE
from kjuicer.lattice.linear import linear_lattice

ARGUMENTS = (
    "ALIGNMENTS_RSPECIFIER WORDS_RSPECIFIER GRAPH_COST_RSPECIFIER ACOUSTIC_COST_RSPECIFIER "
    "NBEST_WSPECIFIER"
)
OPTIONS = ()


def _entry(table: RandomTable, key: str) -> Any:
    if (value := table.get(key)) is None:
        raise UtteranceError(f"it is not in {table.name}")
    return value


def run(call: Call) -> None:
    alignments, transcripts, *costs, target = call.arguments
    with ExitStack() as stack:
        words = stack.enter_context(RandomTable(transcripts, INTEGERS))
        tables = [stack.enter_context(RandomTable(name, REAL)) if name else None for name in costs]
        write = stack.enter_context(table_writer(target, LATTICE))

        def join(key: str, alignment: NDArray) -> None:
            graph, acoustic = (0.0 if table is None else _entry(table, key) for table in tables)
            path = Hypothesis(_entry(words, key).tolist(), alignment, graph, acoustic)
            write(key, linear_lattice(path))

        for_each(alignments, INTEGERS, join)
