"""What the programs that add a language model to lattices share."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.lattices import map_lattices
from kjuicer.lattice.arcs import is_deterministic
from kjuicer.lattice.files import converted
from kjuicer.lattice.lattice import Lattice
from kjuicer.options import Options, option
from kjuicer.rescore.lm import LatticeLm


@dataclass(frozen=True, kw_only=True)
class LmScaleOptions(Options):
    lm_scale: float = option(
        1.0, "The factor of the model's costs; -1 takes them out.", minimum=-1e6, maximum=1e6
    )


def rescore_table(call: Call, lm: LatticeLm) -> None:
    source, _, target = call.arguments
    scale = call[LmScaleOptions].lm_scale

    def rescore(lattice: Lattice) -> Lattice:
        if scale != 0 and not is_deterministic(lattice):
            # Kaldi chooses each sentence's alignment while the graph costs are divided by `scale`.
            lattice = lattice.scale(lm_scale=1 / scale).determinize().scale(lm_scale=scale)
        return lm.add_to(converted(lattice, compact=True), scale)

    map_lattices(source, target, rescore)
