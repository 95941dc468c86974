"""AT&T's text format, as ``fstprint`` writes it and ``fstcompile`` reads it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from kjuicer.errors import located
from kjuicer.fst.fst import Fst
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.text import Line

# State numbers may have gaps, but a stray large one must not claim gigabytes.
_MOST_UNUSED_STATES = 1 << 20


def check_state_numbers(highest: int, num_lines: int, line: Line) -> None:
    if highest > 2 * num_lines + _MOST_UNUSED_STATES:
        raise line.error(f"state {highest} is far beyond what {num_lines} lines can use")


def parse_state(line: Line, field: str) -> int:
    if (state := line.to_int(field)) < 0:
        raise line.error(f"the state {state} is negative")
    return state


def _parse_label(line: Line, field: str, symbols: SymbolTable | None) -> int:
    if symbols is None:
        return line.to_int(field)
    if (number := symbols.ids.get(field)) is not None:
        return number
    with located(line.place):
        return symbols.id(field)


def parse_text(
    lines: Iterable[Line],
    input_symbols: SymbolTable | None = None,
    output_symbols: SymbolTable | None = None,
) -> Fst:
    """Labels are symbols where a table is given, and else numbers. An acceptor's may be single."""
    arcs, finals = [], {}
    start = highest = -1
    highest_line = Line("", 0, "")
    for line in lines:
        fields = line.text.split()
        if len(fields) > 5:
            raise line.error("expected an FST: source, destination, input, output and weight")
        states = [parse_state(line, field) for field in fields[: 1 if len(fields) <= 2 else 2]]
        weight = line.to_float(fields[-1]) if len(fields) in (2, 5) else 0.0
        start = states[0] if start < 0 else start
        if max(states) > highest:
            highest, highest_line = max(states), line
        if len(states) == 1:
            finals[states[0]] = weight
        else:
            ilabel = _parse_label(line, fields[2], input_symbols)
            olabel = _parse_label(line, fields[3], output_symbols) if fields[3:] else ilabel
            arcs.append((states[0], states[1], ilabel, olabel, weight))
    check_state_numbers(highest, len(arcs) + len(finals), highest_line)
    with located(highest_line.file), np.errstate(over="ignore"):
        fst = Fst.from_arcs(arcs, finals, start)
    return replace(fst, input_symbols=input_symbols, output_symbols=output_symbols)


def _spell_weight(weight: float) -> str:
    return "" if weight == 0 else f"\t{weight:.9g}".replace("inf", "Infinity")


def write_text(stream: BinaryIO, fst: Fst) -> None:
    """Labels are written as symbols where the FST has a table."""
    if fst.start < 0:
        return
    spell_input, spell_output = (
        str if table is None else table.symbol for table in (fst.input_symbols, fst.output_symbols)
    )
    for state in (fst.start, *range(fst.start), *range(fst.start + 1, fst.num_states)):
        lines = [
            f"{state}\t{to}\t{spell_input(i)}\t{spell_output(o)}{_spell_weight(weight)}\n"
            for i, o, weight, to in fst.arcs_of(state).tolist()
        ]
        if fst.finals[state] != np.inf or not lines:
            lines.append(f"{state}{_spell_weight(float(fst.finals[state]))}\n")
        stream.write("".join(lines).encode(errors="surrogateescape"))
