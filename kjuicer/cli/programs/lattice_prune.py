"""Remove the arcs of lattices that are on no path near the best."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import Beam, InvertibleScale, map_lattices

ARGUMENTS = "LATTICE_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (InvertibleScale(), Beam())


def run(call: Call) -> None:
    source, target = call.arguments
    beam, scale = call[Beam].beam, call[InvertibleScale].value
    map_lattices(source, target, lambda lattice: lattice.prune(beam, scale))
