"""Scale the graph costs and the acoustic costs of lattices."""

from dataclasses import dataclass, replace

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import Encoding, InvertibleScale, LmScale, map_lattices, weight
from kjuicer.lattice.lattice import Lattice
from kjuicer.options import Options


@dataclass(frozen=True, kw_only=True)
class MixOptions(Options):
    acoustic2lm_scale: float = weight(0.0, "Add this much of the acoustic cost to the graph cost.")
    lm2acoustic_scale: float = weight(0.0, "Add this much of the graph cost to the acoustic cost.")


ARGUMENTS = "LATTICE_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (InvertibleScale(), LmScale(), MixOptions(), Encoding())


def run(call: Call) -> None:
    source, target = call.arguments
    mix = call[MixOptions]

    def scale(lattice: Lattice) -> Lattice:
        arcs = lattice.scale(call[InvertibleScale].value, lm_scale=call[LmScale].lm_scale).arcs
        if mix.acoustic2lm_scale or mix.lm2acoustic_scale:
            added = lattice.scale(mix.acoustic2lm_scale, lm_scale=mix.lm2acoustic_scale).arcs
            arcs["graph_cost"] += added["acoustic_cost"]
            arcs["acoustic_cost"] += added["graph_cost"]
        return replace(lattice, arcs=arcs)

    map_lattices(source, target, scale, call[Encoding].write_compact)
