"""OpenFst's binary files: vector, const and aligned const; for reading, ngram and look-ahead."""

import io
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.fst import ngram
from kjuicer.fst.fst import ARC, Fst
from kjuicer.fst.header import Header, is_binary_fst, read_header
from kjuicer.io.streams import Stream, open_input, read_exactly

Layout = Literal["vector", "const", "aligned"]

_LOOKAHEAD_TYPES = ("olabel_lookahead", "ilabel_lookahead", "arc_lookahead")
_LOOKAHEAD_MAGIC = struct.pack("<i", 446681434)
_ALIGNMENT = 16
_STATES_AT_ONCE = 1 << 18
_STATES_IN_BLOCK = 1 << 15  # A block of a decoding graph then stays in the processor's cache.
_SMALLEST_STATE = 12  # In bytes, of either layout.
_TRUNCATED = "the data ends early: the file is truncated or corrupt"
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
    return states["final"].copy(), _offsets(states, 0), arcs


def _offsets(states: NDArray, first_arc: int) -> NDArray[np.int64]:
    """Where the arcs of consecutive const states start and end, counted from `first_arc`."""
    offsets = np.zeros(len(states) + 1, np.int64)
    offsets[:-1] = states["first"]
    offsets -= first_arc
    offsets[-1] = offsets[-2] + states["arcs"][-1] if len(states) else 0
    if offsets[0] != 0 or not np.array_equal(np.diff(offsets), states["arcs"]):
        raise KjuicerError("the states' arcs overlap or have gaps: the FST is corrupt")
    return offsets


def _read_array(stream: Stream, dtype: np.dtype, count: int) -> NDArray:
    return np.frombuffer(read_exactly(stream, count * dtype.itemsize), dtype)


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive states of an FST, with the fields of an `Fst`. Nothing in it has been checked."""

    start: int
    finals: NDArray[np.float32]
    offsets: NDArray[np.int64]
    arcs: NDArray[np.void]

    @property
    def packed(self) -> tuple[int, NDArray, NDArray, NDArray]:
        return self.start, self.finals, self.offsets, self.arcs.view(np.int32)


def header_for_blocks(path: Path) -> Header | None:
    """The header of a file that `BlockReader` can read: a plain one, with a vector or const FST."""
    if not os.path.isfile(path):
        return None
    with open_input(path) as stream:
        if not isinstance(stream.raw, io.FileIO) or not is_binary_fst(stream):
            return None
        header = read_header(stream)
    is_usual = header.fst_type in ("vector", "const") and header.arc_type == "standard"
    return header if is_usual and header.num_states >= 0 else None


class BlockReader:
    """Reads an FST in little memory, as often as is needed; see `header_for_blocks`."""

    def __init__(self, stream: Stream) -> None:
        self.header = read_header(stream)
        self._stream, self._body = stream, stream.tell()
        self._size = os.fstat(stream.fileno()).st_size
        if self.header.num_states * _SMALLEST_STATE > self._size:
            raise KjuicerError(_TRUNCATED)

    def blocks(self) -> Iterator[Block]:
        return self._const_blocks() if self.header.fst_type == "const" else self._vector_blocks()

    def const_states(self) -> Iterator[NDArray[np.void]]:
        """The table of a const FST's states, in blocks. It has the counts of their arcs."""
        position = self._aligned(self._body)
        for count in self._block_sizes():
            yield self._read(position, _CONST_STATE, count)
            position += count * _CONST_STATE.itemsize

    def _block_sizes(self) -> Iterator[int]:
        total = self.header.num_states
        return (min(total - done, _STATES_IN_BLOCK) for done in range(0, total, _STATES_IN_BLOCK))

    def _aligned(self, position: int) -> int:
        return position + -position % (_ALIGNMENT if self.header.aligned else 1)

    def _vector_blocks(self) -> Iterator[Block]:
        self._stream.seek(self._body)
        for count in self._block_sizes():
            finals, offsets, fields = _core.read_vector_fst(self._stream, count)
            yield Block(self.header.start, finals, offsets, fields.view(ARC))

    def _const_blocks(self) -> Iterator[Block]:
        table_size = self.header.num_states * _CONST_STATE.itemsize
        position, num_arcs = self._aligned(self._aligned(self._body) + table_size), 0
        for states in self.const_states():
            offsets = _offsets(states, num_arcs)
            arcs = self._read(position + num_arcs * ARC.itemsize, ARC, int(offsets[-1]))
            yield Block(self.header.start, states["final"].copy(), offsets, arcs)
            num_arcs += len(arcs)
        if num_arcs != self.header.num_arcs:
            raise KjuicerError("the numbers of states and arcs disagree: the FST is corrupt")

    def _read(self, position: int, dtype: np.dtype, count: int) -> NDArray:
        size = count * dtype.itemsize
        if position + size <= self._size:
            data = np.empty(size, np.uint8)
            self._stream.seek(position)
            if self._stream.readinto(data.data) == size:
                return data.view(dtype)
        raise KjuicerError(_TRUNCATED)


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
