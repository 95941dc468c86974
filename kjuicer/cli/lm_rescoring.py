"""What the programs that add a language model to lattices share."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.tables import for_each
from kjuicer.io.table_writer import table_writer
from kjuicer.lattice.files import LATTICE, converted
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
    with table_writer(target, LATTICE) as write:
        for_each(
            source,
            LATTICE,
            lambda key, lattice: write(key, lm.add_to(converted(lattice, compact=True), scale)),
        )
