"""Transducers that people exchange and edit, whose labels match by name and not by number.

A text file X has its symbol tables beside it, as X.insyms and X.outsyms. A binary one holds them.
As in Juicer, those of X.fsm may also be X.insyms and X.outsyms.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from kjuicer.errors import KjuicerError, located
from kjuicer.fst.binary import read_binary
from kjuicer.fst.editing import with_field
from kjuicer.fst.files import write_fst
from kjuicer.fst.fst import Fst
from kjuicer.fst.header import is_binary_fst
from kjuicer.fst.operations import connect
from kjuicer.fst.text import parse_text
from kjuicer.io.streams import Source, open_input
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import Line, stream_lines

EPSILON = "<eps>"
Side = Literal["ilabel", "olabel"]
_DEVICES = ("/dev/std", "/dev/fd/", "/dev/null")
_SUFFIXES: dict[Side, str] = {"ilabel": ".insyms", "olabel": ".outsyms"}


@dataclass(frozen=True)
class Network:
    """A connected FST, and the name of each label that it uses on each side."""

    path: Path
    fst: Fst
    names: dict[Side, dict[int, str]]
    first_lines: dict[str, int]

    def symbols(self, side: Side) -> list[str]:
        return list(self.names[side].values())

    def place(self, symbol: str) -> str:
        """Where a symbol first occurs, for a message."""
        line = self.first_lines.get(symbol)
        return f"{self.path}:{line}" if line else str(self.path)

    def numbered(self, inputs: SymbolTable, outputs: SymbolTable) -> Fst:
        """The FST with the ids of these tables, which must have its symbols."""
        fst = self.fst
        for (side, names), table in zip(self.names.items(), (inputs, outputs), strict=True):
            ids = [0]
            for name in names.values():
                if (number := table.get(name)) is None:
                    raise KjuicerError(f"{self.place(name)}: '{name}' is not in {table.name}")
                ids.append(number)
            fst = with_field(fst, side, np.array(ids)[np.searchsorted([0, *names], fst.arcs[side])])
        return fst


def read_network(
    path: Path, inputs: SymbolTable | None = None, outputs: SymbolTable | None = None
) -> Network:
    """Read AT&T text or a binary FST. The tables name the numbers of a file that has no tables."""
    tables = [
        _table_beside(path, suffix) or default
        for suffix, default in zip(_SUFFIXES.values(), (inputs, outputs), strict=True)
    ]
    first_lines: dict[str, int] = {}
    with open_input(path) as stream:
        if is_binary_fst(stream):
            with located(path):
                fst = read_binary(stream)
        else:
            fst, first_lines = _parse(list(stream_lines(stream, str(path))), tables)
    tables = [fst.input_symbols or tables[0], fst.output_symbols or tables[1]]
    fst = connect(fst)
    if fst.start < 0:
        raise KjuicerError(f"{path}: no path leads to a final state; a line of one number is one")
    names = {}
    for side, table in zip(_SUFFIXES, tables, strict=True):
        if table is None:
            raise KjuicerError(f"{path}: its labels have no names; add {path}{_SUFFIXES[side]}")
        labels = np.unique(fst.arcs[side]).tolist()
        with located(path):
            names[side] = {label: table.symbol(label) for label in labels if label}
    return Network(path, fst, names, first_lines)


def _table_beside(path: Path, suffix: str) -> SymbolTable | None:
    names = [Path(f"{path}{suffix}")]
    if path.suffix == ".fsm":
        names.append(path.with_suffix(suffix))
    return next((SymbolTable.read(name) for name in names if name.exists()), None)


def _parse(lines: list[Line], tables: list[SymbolTable | None]) -> tuple[Fst, dict[str, int]]:
    """Labels are names, unless all are numbers and some of those name nothing in the tables."""
    first_lines: dict[str, int] = {}
    for line in lines:
        for label in line.text.split()[2:4]:
            first_lines.setdefault(label, line.number)
    known = [table for table in tables if table is not None]
    if all(map(str.isdigit, first_lines)) and not all(
        any(label in table for table in known) for label in first_lines
    ):
        return parse_text(lines), {}
    epsilons = {EPSILON, *(table.symbols[0] for table in known if 0 in table.symbols)}
    own = SymbolTable([EPSILON, *(label for label in first_lines if label not in epsilons)])
    own.ids.update(dict.fromkeys(epsilons, 0))
    return parse_text(lines, own, own), first_lines


def write_network(path: Path, fst: Fst, inputs: SymbolTable, outputs: SymbolTable) -> None:
    """Write AT&T text with names for labels, or a binary FST if the name ends in .fst.

    Standard output, which is ``-``, and other streams get no tables.
    """
    target: Source = "-" if str(path) == "-" else path
    is_stream = target == "-" or str(path).startswith(_DEVICES) or path.is_fifo()
    path.parent.mkdir(parents=True, exist_ok=True)
    is_text = path.suffix != ".fst"
    if is_text and not is_stream:
        for suffix, table in zip(_SUFFIXES.values(), (inputs, outputs), strict=True):
            table.write(Path(f"{path}{suffix}"))
    named = replace(fst, input_symbols=inputs, output_symbols=outputs)
    write_fst(target, named, "text" if is_text else "vector")


def table_of(symbols: Iterable[str], name: str = "symbols") -> SymbolTable:
    """Epsilon, and then each of the symbols once."""
    return SymbolTable(dict.fromkeys([EPSILON, *symbols]).keys(), name)
