"""Remove the arcs of an FST that have neither an input nor an output."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.fsts import map_fst
from kjuicer.fst.paths import remove_epsilons

ARGUMENTS = "[FST] [OUT]"
OPTIONS = ()


def run(call: Call) -> None:
    map_fst(call, remove_epsilons)
