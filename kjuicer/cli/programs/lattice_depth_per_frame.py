"""Count the arcs of each lattice that cross each frame, and pass the lattices on."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.io.codecs import INTEGERS
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE, converted
from kjuicer.lattice.lattice import Lattice

ARGUMENTS = "LATTICE_RSPECIFIER DEPTH_WSPECIFIER [LATTICE_WSPECIFIER]"
OPTIONS = ()


def run(call: Call) -> None:
    lattices, depths, copies = call.arguments
    with table_writer(depths, INTEGERS) as write, table_writer(copies, LATTICE) as write_copy:

        def measure(key: str, lattice: Lattice) -> None:
            write(key, lattice.frame_depths())
            write_copy(key, converted(lattice, compact=True))

        for_each(lattices, LATTICE, measure)
