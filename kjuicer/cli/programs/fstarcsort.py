"""Sort the arcs of each state of an FST by label."""

from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.cli.fsts import map_fst
from kjuicer.fst.operations import sort_arcs
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class SortOptions(Options):
    sort_type: str = option("ilabel", "Which label.", choices=("ilabel", "olabel"))


ARGUMENTS = "[FST] [OUT]"
OPTIONS = (SortOptions(),)


def run(call: Call) -> None:
    by_output = call[SortOptions].sort_type == "olabel"
    map_fst(call, lambda fst: sort_arcs(fst, "olabel" if by_output else "ilabel"))
