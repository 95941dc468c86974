"""Write the N best paths of each lattice as lattices, named KEY-1, KEY-2 and so on.

The paths of a determinized lattice differ in their words.
"""

import random
from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import AcousticScale, LmScale
from kjuicer.cli.tables import for_each
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE, converted
from kjuicer.lattice.lattice import Lattice
from kjuicer.lattice.paths import best_paths, random_path
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class NbestOptions(Options):
    n: int = option(1, "The most paths to write for each lattice.", minimum=1)
    random: bool = option(False, "Write N random paths, with costs of 0.")
    srand: int = option(0, "The seed for --random.")


ARGUMENTS = "LATTICE_RSPECIFIER NBEST_WSPECIFIER"
OPTIONS = (NbestOptions(), AcousticScale(), LmScale())


def run(call: Call) -> None:
    source, target = call.arguments
    options = call[NbestOptions]
    scales = call[AcousticScale].acoustic_scale, call[LmScale].lm_scale
    generator = random.Random(options.srand)
    with table_writer(target, LATTICE) as write:

        def write_paths(key: str, lattice: Lattice) -> None:
            if options.random:
                paths = [random_path(lattice, generator) for _ in range(options.n)]
            else:
                paths = best_paths(lattice, options.n, *scales)
            for rank, path in enumerate(paths, 1):
                write(f"{key}-{rank}", converted(path, compact=True))

        for_each(source, LATTICE, write_paths)
