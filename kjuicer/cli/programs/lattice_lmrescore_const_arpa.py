"""Add each path's cost in a G.carpa to its graph cost, with exact back-off."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.lm_rescoring import LmScaleOptions, rescore_table
from kjuicer.lm.files import load_lm
from kjuicer.rescore.lm import LatticeLm

ARGUMENTS = "LATTICE_RSPECIFIER CONST_ARPA LATTICE_WSPECIFIER"
OPTIONS = (LmScaleOptions(),)


def run(call: Call) -> None:
    name = call.arguments[1]
    rescore_table(call, LatticeLm(load_lm(name), None, name))
