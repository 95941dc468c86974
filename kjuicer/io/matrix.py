"""Kaldi's matrices and vectors.

kaldiio does the compression. Its readers are not given a user's stream: they unpickle some
entries, and they allocate whatever a size field claims.
"""

import io
import struct

import numpy as np
from numpy.typing import NDArray

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source
from kjuicer.io.tokens import Reader, Writer, parse_numbers, reading, unexpected

_PRECISIONS = {"F": np.float32, "D": np.float64}
# Bytes for each column's header, and for each element.
_COMPRESSED_SIZES = {"CM": (8, 1), "CM2": (0, 2), "CM3": (0, 1)}
# The compression methods whose range does not come from the data.
_FIXED_RANGES = {4: (-32768, 32767), 6: (0, 255), 7: (0, 1)}


def read_matrix(reader: Reader, text_dtype: type = np.float32) -> NDArray:
    """Read a matrix in any encoding. Binary matrices keep their precision."""
    if not reader.binary:
        if reader.peek() and reader.stream.peek(3).startswith((b"PKL", b"NPY")):
            raise KjuicerError(
                "the entry is a pickle or a NumPy file from kaldiio, which is never loaded; "
                "write the archive without write_function"
            )
        rows = [row.split() for row in reader.bracketed().replace(b";", b"\n").splitlines()]
        rows = [row for row in rows if row]
        if len({len(row) for row in rows}) > 1:
            raise KjuicerError("the rows of a matrix differ in length")
        values = parse_numbers([word for row in rows for word in row], text_dtype)
        return values.reshape(len(rows), len(rows[0]) if rows else 0)
    kind = reader.token()
    if kind in _COMPRESSED_SIZES:
        return _read_compressed(reader, kind)
    if kind not in ("FM", "DM"):
        raise unexpected("a matrix", kind)
    height, width = reader.count(), reader.count()
    if height and not width:
        raise KjuicerError(f"a matrix has {height} rows but no columns: the file is corrupt")
    return reader.array(_PRECISIONS[kind[0]], height * width).reshape(height, width)


def _read_compressed(reader: Reader, kind: str) -> NDArray:
    from kaldiio.matio import read_matrix_or_vector

    header = reader.raw(16)
    height, width = struct.unpack("<ii", header[8:])
    if height < 0 or width < 0:
        raise KjuicerError("a compressed matrix has a negative size: the file is corrupt")
    if height == 0 or width == 0:
        if reader.peek() == b"\0":  # Kaldi pads the header of an empty one.
            reader.raw(4)
        return np.zeros((0, 0), np.float32)
    column_size, element_size = _COMPRESSED_SIZES[kind]
    body = reader.raw(width * (column_size + height * element_size))
    with np.errstate(all="ignore"):
        matrix = read_matrix_or_vector(io.BytesIO(b"\0B" + kind.encode() + b" " + header + body))
    return np.ascontiguousarray(matrix, dtype=np.float32)


def read_vector(reader: Reader, text_dtype: type = np.float32) -> NDArray:
    if not reader.binary:
        return parse_numbers(reader.bracketed().split(), text_dtype)
    kind = reader.token()
    if kind not in ("FV", "DV"):
        raise unexpected("a vector", kind)
    return reader.array(_PRECISIONS[kind[0]], reader.count())


def write_array(writer: Writer, array: NDArray) -> None:
    """Write a matrix or a vector: in double precision if it is float64, else in single."""
    if array.dtype != np.float64:
        array = array.astype(np.float32, copy=False)
    if writer.binary:
        writer.token(("D" if array.dtype == np.float64 else "F") + "VM"[array.ndim - 1])
        writer.integer(*(array.shape if array.size else [0] * array.ndim))
        writer.stream.write(array.tobytes())
    elif array.ndim == 1 or array.size == 0:
        writer.stream.write(f" [ {_spell_row(array.ravel())}]\n".encode())
    else:
        rows = "".join(f"\n  {_spell_row(row)}" for row in array)
        writer.stream.write(f" [{rows}]\n".encode())


def _spell_row(row: NDArray) -> str:
    return ("%.7g " * len(row)) % tuple(row.tolist())


def write_compressed(writer: Writer, matrix: NDArray, method: int = 1) -> None:
    """Write with one of Kaldi's lossy compression methods. Text is never compressed."""
    from kaldiio.matio import write_array as write_with_kaldiio

    if not writer.binary or matrix.size == 0:
        return write_array(writer, matrix)
    if not np.isfinite(matrix).all():
        raise KjuicerError("a matrix with NaN or infinity cannot be compressed; turn that off")
    if method in _FIXED_RANGES:  # kaldiio would let values wrap around.
        matrix = np.clip(matrix, *_FIXED_RANGES[method])
    packed = io.BytesIO()
    write_with_kaldiio(packed, matrix.astype(np.float32, copy=False), compression_method=method)
    writer.stream.write(packed.getbuffer()[2:])


def load_matrix(name: Source) -> NDArray:
    """Read a file that holds one matrix, such as final.mat."""
    with reading(name) as reader:
        return read_matrix(reader)
