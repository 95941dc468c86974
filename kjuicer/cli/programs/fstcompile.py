"""Make a binary FST from text. The states keep their numbers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from kjuicer.cli.command_line import Call
from kjuicer.cli.fsts import TextOptions
from kjuicer.fst.files import write_fst
from kjuicer.fst.text import parse_text
from kjuicer.io.streams import describe, open_input
from kjuicer.io.text import Line, stream_lines
from kjuicer.options import option


@dataclass(frozen=True, kw_only=True)
class CompileOptions(TextOptions):
    keep_isymbols: bool = option(False, "Store the input symbols in the FST.")
    keep_osymbols: bool = option(False, "Store the output symbols in the FST.")
    keep_state_numbering: bool = option(True, "No effect: the numbers are always kept.")
    arc_type: str = option("standard", "The semiring.", choices=("standard",))


ARGUMENTS = "[TEXT] [FST]"
OPTIONS = (CompileOptions(),)


def _with_two_labels(lines: Iterable[Line]) -> Iterator[Line]:
    for line in lines:
        fields = line.text.split()
        yield line._replace(text=" ".join(fields[:3] + fields[2:]))


def run(call: Call) -> None:
    (source, target), options = call.arguments, call[CompileOptions]
    inputs, outputs = options.tables()
    with open_input(source) as stream:
        lines = stream_lines(stream, describe(source))
        fst = parse_text(_with_two_labels(lines) if options.acceptor else lines, inputs, outputs)
    inputs = inputs if options.keep_isymbols else None
    outputs = outputs if options.keep_osymbols else None
    write_fst(target, replace(fst, input_symbols=inputs, output_symbols=outputs))
