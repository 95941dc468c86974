"""Add the cost of each path's best way through a G.fst to its graph cost.

The words of G are its output labels, so it need not be projected first.
"""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.lm_rescoring import LmScaleOptions, rescore_table
from kjuicer.fst.files import read_fst
from kjuicer.options import Options, option
from kjuicer.rescore.lm import LatticeLm


@dataclass(frozen=True, kw_only=True)
class CacheOptions(Options):
    num_states_cache: int = option(50000, "No effect: it only tunes Kaldi's memory.")


ARGUMENTS = "LATTICE_RSPECIFIER LM_FST LATTICE_WSPECIFIER"
OPTIONS = (LmScaleOptions(), CacheOptions())


def run(call: Call) -> None:
    name = call.arguments[1]
    rescore_table(call, LatticeLm(read_fst(name), None, name))
