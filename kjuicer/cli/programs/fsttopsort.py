"""Number the states of an FST so that every arc leads to a higher one."""

from kjuicer.cli.command_line import Call
from kjuicer.cli.fsts import map_fst
from kjuicer.fst.paths import top_sort

ARGUMENTS = "[FST] [OUT]"
OPTIONS = ()


def run(call: Call) -> None:
    map_fst(call, top_sort)
