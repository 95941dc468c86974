"""OpenFst's binary files: vector, const and aligned const; for reading, ngram and look-ahead."""

import struct
from dataclasses import replace
from typing import BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.fst import ngram
from kjuicer.fst.fst import ARC, Fst
from kjuicer.fst.header import Header, read_header
from kjuicer.io.streams import Stream, read_exactly

Layout = Literal["vector", "const", "aligned"]

_LOOKAHEAD_TYPES = ("olabel_lookahead", "ilabel_lookahead", "arc_lookahead")
_LOOKAHEAD_MAGIC = struct.pack("<i", 446681434)
_ALIGNMENT = 16
_STATES_AT_ONCE = 1 << 18
_CONST_STATE = np.dtype(
    [("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("no_input", "<u4"), ("no_output", "<u4")]
)


def read_binary(stream: Stream) -> Fst:
    header, position = read_header(stream), 0
    if header.fst_type in _LOOKAHEAD_TYPES:
        # A whole const FST comes next. The tables after it serve only OpenFst's own composition.
        if read_exactly(stream, len(_LOOKAHEAD_MAGIC)) != _LOOKAHEAD_MAGIC:
            raise KjuicerError("the look-ahead FST is corrupt: no FST follows its header")
        position = len(header.to_bytes()) + len(_LOOKAHEAD_MAGIC)
        header = read_header(stream)
    if header.arc_type != "standard":
        raise KjuicerError(
            f"expected an FST with standard arcs, found arcs of type {header.arc_type[:30]!a}"
        )
    if header.fst_type == "vector":
        finals, offsets, fields = _core.read_vector_fst(stream, header.num_states)
        arcs = fields.view(ARC)
    elif header.fst_type == "const":
        finals, offsets, arcs = _read_const(stream, header, position)
    elif header.fst_type == "ngram":
        finals, offsets, arcs = ngram.read_ngram(stream)
        header = replace(header, start=ngram.START)
    else:
        raise KjuicerError(
            f"FSTs of type {header.fst_type[:30]!a} are not supported; "
            "convert it with: fstconvert --fst_type=const"
        )
    return Fst(header.start, finals, offsets, arcs, header.input_symbols, header.output_symbols)


def _read_const(stream: Stream, header: Header, position: int) -> tuple[NDArray, NDArray, NDArray]:
    """`position` is where the header starts in its file."""
    if header.aligned:
        read_exactly(stream, -(position + len(header.to_bytes())) % _ALIGNMENT)
    alignment = _ALIGNMENT if header.aligned else 1
    states = _read_array(stream, _CONST_STATE, header.num_states)
    read_exactly(stream, -states.nbytes % alignment)
    arcs = _read_array(stream, ARC, header.num_arcs)
    offsets = np.zeros(len(states) + 1, np.int64)
    np.cumsum(states["arcs"], dtype=np.int64, out=offsets[1:])
    if not np.array_equal(offsets[:-1], states["first"]):
        raise KjuicerError("the states' arcs overlap or have gaps: the FST is corrupt")
    return states["final"].copy(), offsets, arcs


def _read_array(stream: Stream, dtype: np.dtype, count: int) -> NDArray:
    return np.frombuffer(read_exactly(stream, count * dtype.itemsize), dtype)


def write_binary(stream: BinaryIO, fst: Fst, layout: Layout = "vector") -> None:
    is_vector, aligned = layout == "vector", layout == "aligned"
    header = Header(
        "vector" if is_vector else "const",
        "standard",
        fst.start,
        fst.num_states,
        0 if is_vector else fst.num_arcs,
        aligned,
        fst.input_symbols,
        fst.output_symbols,
    ).to_bytes()
    if is_vector:
        stream.write(header)
        packed = fst.packed
        for first in range(0, fst.num_states, _STATES_AT_ONCE):
            stream.write(_core.vector_fst_bytes(packed, first, first + _STATES_AT_ONCE).data)
        return
    states = np.empty(fst.num_states, _CONST_STATE)
    states["final"], states["first"] = fst.finals, fst.offsets[:-1]
    states["arcs"] = np.diff(fst.offsets)
    for field, label in (("no_input", "ilabel"), ("no_output", "olabel")):
        states[field] = np.diff(np.searchsorted(np.flatnonzero(fst.arcs[label] == 0), fst.offsets))
    for part in (memoryview(header), states.view(np.uint8).data):
        stream.write(part)
        stream.write(bytes(-len(part) % _ALIGNMENT if aligned else 0))
    stream.write(np.ascontiguousarray(fst.arcs).view(np.uint8).data)
