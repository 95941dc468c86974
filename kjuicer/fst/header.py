"""The header of OpenFst's binary files, and the symbol tables that may follow it."""

import struct
from dataclasses import dataclass

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Stream, read_exactly
from kjuicer.io.symbols import SymbolTable
from kjuicer.io.tokens import unexpected

MAGIC = struct.pack("<i", 2125659606)
_SYMBOLS_MAGIC = struct.pack("<i", 2125658996)
_FIELDS = struct.Struct("<iiQqqq")  # Version, flags, properties, start, states, arcs.
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4
_LONGEST_SYMBOL = 1 << 24
# Every other property is left unknown, which is always true; OpenFst works it out when asked.
_EXPANDED, _MUTABLE = 1, 2


@dataclass(frozen=True)
class Header:
    fst_type: str
    arc_type: str
    start: int
    num_states: int
    num_arcs: int = 0
    aligned: bool = False
    input_symbols: SymbolTable | None = None
    output_symbols: SymbolTable | None = None

    def to_bytes(self) -> bytes:
        tables = [self.input_symbols, self.output_symbols]
        flags = _IS_ALIGNED * self.aligned
        flags |= _HAS_INPUT_SYMBOLS * (tables[0] is not None)
        flags |= _HAS_OUTPUT_SYMBOLS * (tables[1] is not None)
        properties = _EXPANDED | _MUTABLE * (self.fst_type == "vector")
        version = 1 if self.aligned else 2
        fields = _FIELDS.pack(
            version, flags, properties, self.start, self.num_states, self.num_arcs
        )
        parts = [MAGIC, _string_bytes(self.fst_type), _string_bytes(self.arc_type), fields]
        return b"".join(parts + [_symbols_bytes(table) for table in tables if table is not None])


def is_binary_fst(stream: Stream) -> bool:
    return stream.peek(1)[:1] == MAGIC[:1]


def read_header(stream: Stream) -> Header:
    if (magic := read_exactly(stream, 4)) != MAGIC:
        raise unexpected("an FST", magic.decode("latin1"))
    fst_type, arc_type = _read_string(stream), _read_string(stream)
    version, flags, _, start, states, arcs = _FIELDS.unpack(read_exactly(stream, _FIELDS.size))
    if not (-1 <= start < 2**31 and -1 <= states < 2**31):
        raise KjuicerError(f"the header has {states} states and starts at {start}: it is corrupt")
    inputs = _read_symbols(stream) if flags & _HAS_INPUT_SYMBOLS else None
    outputs = _read_symbols(stream, inputs) if flags & _HAS_OUTPUT_SYMBOLS else None
    aligned = fst_type == "const" and (version == 1 or bool(flags & _IS_ALIGNED))
    return Header(fst_type, arc_type, start, states, arcs, aligned, inputs, outputs)


def _read_string(stream: Stream) -> str:
    (size,) = struct.unpack("<i", read_exactly(stream, 4))
    return read_exactly(stream, size).decode(errors="surrogateescape")


def _string_bytes(text: str) -> bytes:
    data = text.encode(errors="surrogateescape")
    return struct.pack("<i", len(data)) + data


def _read_symbols(stream: Stream, known: SymbolTable | None = None) -> SymbolTable:
    """The table shares its strings with a `known` one, which in an acceptor is the same."""
    if (magic := read_exactly(stream, 4)) != _SYMBOLS_MAGIC:
        raise unexpected("a symbol table", magic.decode("latin1"))
    name = _read_string(stream)
    _, size = struct.unpack("<qq", read_exactly(stream, 16))
    symbols, others = {}, known.symbols if known else {}
    for _ in range(size):
        length = int.from_bytes(stream.read(4), "little", signed=True)
        entry = stream.read(length + 8) if 0 <= length <= _LONGEST_SYMBOL else b""
        if len(entry) != max(length, 0) + 8:
            raise KjuicerError("a symbol table ends early: the file is truncated or corrupt")
        symbol = entry[:length].decode(errors="surrogateescape")
        number = int.from_bytes(entry[length:], "little", signed=True)
        symbols[number] = others[number] if others.get(number) == symbol else symbol
    return SymbolTable(symbols, name)


def _symbols_bytes(table: SymbolTable) -> bytes:
    sizes = struct.pack("<qq", max(table.symbols, default=-1) + 1, len(table))
    entries = [_string_bytes(s) + struct.pack("<q", i) for i, s in table.symbols.items()]
    return b"".join([_SYMBOLS_MAGIC, _string_bytes(table.name), sizes, *entries])
