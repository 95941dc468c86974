"""Write each lattice's best path as a lattice. Its costs stay as they were."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import AcousticScale, LmScale, Penalty, map_lattices
from kjuicer.lattice.paths import best_path

ARGUMENTS = "LATTICE_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (AcousticScale(), LmScale(), Penalty())


def run(call: Call) -> None:
    source, target = call.arguments
    scales = call[AcousticScale].acoustic_scale, call[LmScale].lm_scale
    penalty = call[Penalty].word_ins_penalty
    map_lattices(source, target, lambda lattice: best_path(lattice, *scales, penalty))
