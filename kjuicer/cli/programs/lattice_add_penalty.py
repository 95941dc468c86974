"""Add a word insertion penalty to the graph costs of lattices."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import Penalty, map_lattices

ARGUMENTS = "LATTICE_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (Penalty(),)


def run(call: Call) -> None:
    source, target = call.arguments
    penalty = call[Penalty].word_ins_penalty
    map_lattices(source, target, lambda lattice: lattice.add_penalty(penalty))
