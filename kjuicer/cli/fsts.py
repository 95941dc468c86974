"""What the FST programs share. A file that is left out is standard input or output."""

from collections.abc import Callable
from dataclasses import dataclass

from kjuicer.cli.command_line import Call
from kjuicer.errors import KjuicerError, located
from kjuicer.fst.files import read_fst, write_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.operations import compose
from kjuicer.fst.paths import with_symbols_of
from kjuicer.io.streams import describe
from kjuicer.io.symbols import SymbolTable
from kjuicer.options import Options, option


@dataclass(frozen=True, kw_only=True)
class TextOptions(Options):
    acceptor: bool = option(False, "Each arc of the text has one label.")
    isymbols: str | None = option(None, "The symbol table of the input labels.")
    osymbols: str | None = option(None, "The symbol table of the output labels.")

    def tables(self) -> tuple[SymbolTable | None, SymbolTable | None]:
        inputs = SymbolTable.read(self.isymbols) if self.isymbols else None
        outputs = SymbolTable.read(self.osymbols) if self.osymbols else None
        return inputs, inputs if self.acceptor else outputs


def map_fst(call: Call, change: Callable[[Fst], Fst]) -> None:
    source, target = call.arguments
    fst = read_fst(source)
    with located(describe(source)):
        changed = change(fst)
    write_fst(target, with_symbols_of(changed, fst))


def compose_files(call: Call) -> None:
    *sources, target = call.arguments
    if sources == ["-", "-"]:
        raise KjuicerError("only one of the two FSTs can come from standard input")
    left, right = map(read_fst, sources)
    write_fst(target, with_symbols_of(compose(left, right), left, right))
