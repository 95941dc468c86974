"""Keep each word sequence of a lattice once, with its best alignment, within a beam."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import AcousticScale, Beam, Encoding, map_lattices
from kjuicer.lattice.lattice import DEFAULT_DELTA, DEFAULT_MAX_MEM, Lattice
from kjuicer.lattice.minimize import minimized
from kjuicer.lattice.posteriors import with_frame_costs
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class DeterminizeOptions(Options):
    max_mem: int = option(DEFAULT_MAX_MEM, "Bytes for each 3,000 frames before the beam narrows.")
    delta: float = option(DEFAULT_DELTA, "Costs this close count as equal.", minimum=0)
    minimize: bool = option(False, "Minimize the lattices.")
    max_arcs: int = option(-1, "A limit on arcs. Use --max-mem.", choices=[-1])
    max_states: int = option(-1, "A limit on states. Use --max-mem.", choices=[-1])
    retry_cutoff: float = option(0.5, "Retry below this part of the beam.", choices=[0.5])
    max_loop: int = option(0, "No effect: a lattice with a cycle is always refused.")


ARGUMENTS = "LATTICE_RSPECIFIER LATTICE_WSPECIFIER"
OPTIONS = (AcousticScale(), Beam(), DeterminizeOptions(), Encoding())


def run(call: Call) -> None:
    source, target = call.arguments
    options, compact = call[DeterminizeOptions], call[Encoding].write_compact
    beam, scale = call[Beam].beam, call[AcousticScale].acoustic_scale

    def determinize(lattice: Lattice) -> Lattice:
        result = lattice.determinize(beam, scale, max_mem=options.max_mem, delta=options.delta)
        if options.minimize:
            result = minimized(result, scale, options.delta)
        return result if compact or lattice.compact else with_frame_costs(result, lattice)

    map_lattices(source, target, determinize, compact)
