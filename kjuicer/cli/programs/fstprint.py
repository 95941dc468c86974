"""Write an FST as text."""

from dataclasses import dataclass, replace

from kjuicer.cli.command_line import Call
from kjuicer.cli.fsts import TextOptions
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class PrintOptions(TextOptions):
    acceptor: bool = option(False, "Write one label for each arc.", choices=[False])
    numeric: bool = option(False, "Write numbers, even where there are symbols.")


ARGUMENTS = "[FST] [TEXT]"
OPTIONS = (PrintOptions(),)


def run(call: Call) -> None:
    (source, target), options = call.arguments, call[PrintOptions]
    fst, (inputs, outputs) = read_fst(source), options.tables()
    inputs = None if options.numeric else inputs or fst.input_symbols
    outputs = None if options.numeric else outputs or fst.output_symbols
    write_fst(target, replace(fst, input_symbols=inputs, output_symbols=outputs), "text")
