"""Make an acceptor of the input or output side of an FST."""

from dataclasses import dataclass, replace

from kjuicer.cli.command_line import Call
from kjuicer.fst.editing import with_field
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ProjectOptions(Options):
    project_type: str = option("input", "The side to keep.", choices=("input", "output"))
    project_output: bool = option(False, "The older name of --project-type=output.")


ARGUMENTS = "[FST] [OUT]"
OPTIONS = (ProjectOptions(),)


def run(call: Call) -> None:
    (source, target), options = call.arguments, call[ProjectOptions]
    fst = read_fst(source)
    if options.project_output or options.project_type == "output":
        fst, symbols = with_field(fst, "ilabel", fst.arcs["olabel"]), fst.output_symbols
    else:
        fst, symbols = with_field(fst, "olabel", fst.arcs["ilabel"]), fst.input_symbols
    write_fst(target, replace(fst, input_symbols=symbols, output_symbols=symbols))
