"""Kaldi's Lattice and CompactLattice in tables, binary and text."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from kjuicer import _core
from kjuicer.errors import KjuicerError
from kjuicer.fst.header import Header, is_binary_fst, read_header
from kjuicer.fst.text import check_state_numbers, parse_state
from kjuicer.io.codecs import Codec
from kjuicer.io.streams import Source, Stream
from kjuicer.io.table import read_table
from kjuicer.io.table_writer import table_writer
from kjuicer.io.text import Line
from kjuicer.io.tokens import read_line, truncated, unexpected
from kjuicer.lattice.arcs import ARC, FINAL, pack, state_level, unpack
from kjuicer.lattice.lattice import Lattice

_ARC_TYPES = {True: "compactlattice44", False: "lattice4"}


def _read(stream: Stream) -> Lattice:
    if not is_binary_fst(stream):
        return _read_text(stream)
    header = read_header(stream)
    if header.fst_type != "vector" or header.arc_type not in _ARC_TYPES.values():
        raise unexpected("a lattice", f"{header.fst_type} {header.arc_type}")
    compact = header.arc_type == _ARC_TYPES[True]
    packed = _core.read_lattice(stream, header.start, header.num_states, compact)
    return unpack(Lattice, packed, compact)


def _write(stream: BinaryIO, lattice: Lattice, binary: bool) -> None:
    if not binary:
        stream.write(_spell(lattice).encode())
        return
    header = Header("vector", _ARC_TYPES[lattice.compact], lattice.start, lattice.num_states)
    stream.write(header.to_bytes())
    stream.write(_core.lattice_bytes(pack(lattice), lattice.compact).data)


def _text_lines(stream: Stream) -> Iterator[Line]:
    """The lines between the key's line and the blank line that ends the lattice."""
    first = stream.readline(4096)
    if first.strip() or not first:
        raise unexpected("a lattice", first.decode("latin1")) if first else truncated()
    is_final = False
    for number, data in enumerate(iter(lambda: read_line(stream), b""), 1):
        if not data.strip():
            return
        is_final = len(data.split()) <= 2
        yield Line("lattice line", number, data.decode("latin1"))
    if not is_final:  # Editors drop a file's last blank line, which Kaldi does not miss.
        raise KjuicerError("the lattice ends without a final state: the file is truncated")


def _read_text(stream: Stream) -> Lattice:
    rows, ids = [], list[int]()
    compact = True
    line = Line("lattice line", 0, "")
    for line in _text_lines(stream):
        fields = line.text.split()
        weight = fields.pop().split(",") if "," in fields[-1] else ["0", "0"]
        if len(fields) not in (1, 3, 4) or len(weight) > (2 if len(fields) == 4 else 3):
            raise line.error(f"expected an arc or a final state, found {line.text.strip()[:60]!a}")
        numbers = [parse_state(line, field) for field in fields]
        begin = len(ids)
        if len(fields) == 4:
            compact = False
            ids += numbers[2:3] if numbers[2] else []
        elif weight[2:] not in ([], [""]):
            ids += [parse_state(line, field) for field in weight[2].split("_")]
        dst, word = (numbers[1], numbers[-1]) if numbers[1:] else (FINAL, 0)
        rows.append((numbers[0], dst, word, *map(line.to_float, weight[:2]), begin, len(ids)))
    with np.errstate(over="ignore"):
        arcs = np.array(rows, dtype=ARC)
    highest = int(max(arcs["src"].max(initial=-1), arcs["dst"].max(initial=-1)))
    check_state_numbers(highest, len(rows), line)
    arcs = arcs[(arcs["dst"] != FINAL) | (arcs["graph_cost"] != np.inf)]
    arcs = arcs[np.lexsort((arcs["dst"] != FINAL, arcs["src"]))]
    start = int(rows[0][0]) if rows else -1
    lattice = Lattice(start, highest + 1, arcs, np.array(ids, np.int32), compact)
    _core.check_lattice(pack(lattice))
    return lattice


def _spell(lattice: Lattice) -> str:
    arcs, ids = lattice.arcs, list(map(str, lattice.transition_ids.tolist()))
    order = np.lexsort((arcs["dst"] == FINAL, arcs["src"], arcs["src"] != lattice.start))
    lines = [""]
    if np.any(arcs["src"] == lattice.start):
        for src, dst, word, graph, acoustic, begin, end in arcs[order].tolist():
            frames = "_".join(ids[begin:end])
            weight = f"\t{graph:g},{acoustic:g}".replace("inf", "Infinity")
            if lattice.compact:
                labels, weight = str(word), f"{weight},{frames}"
            else:
                labels = f"{frames or 0}\t{word}"
            head = str(src) if dst == FINAL else f"{src}\t{dst}\t{labels}"
            lines.append(head + ("" if weight in ("\t0,0", "\t0,0,") else weight))
    return "\n".join([*lines, "", ""])


LATTICE: Codec[Lattice] = Codec(_read, _write)


def converted(lattice: Lattice, compact: bool) -> Lattice:
    """The same paths as a CompactLattice, or as a state-level Lattice."""
    if compact == lattice.compact:
        return lattice
    return replace(lattice, compact=True) if compact else state_level(lattice)


def read_lattices(rspecifier: Source) -> Iterator[tuple[str, Lattice]]:
    """Stream (utterance, lattice) pairs.

    Args:
        rspecifier: one of Kaldi's, or a `Path`, which is an archive.

    Example::

        lattices = dict(kjuicer.read_lattices("ark:lat.1.gz"))
    """
    return read_table(rspecifier, LATTICE)


def write_lattices(
    wspecifier: Source, lattices: Mapping[str, Lattice] | Iterable[tuple[str, Lattice]]
) -> None:
    """Write lattices in Kaldi's format.

    Args:
        wspecifier: one of Kaldi's, or a `Path`, which is an archive.
        lattices: by utterance, as a dict or as pairs.

    Example::

        kjuicer.write_lattices("ark:lat.1.gz", {"a": result.lattice})
    """
    if not wspecifier:
        raise KjuicerError("the wspecifier is empty; write for example ark:lat.1.gz")
    with table_writer(wspecifier, LATTICE) as write:
        for key, lattice in lattices.items() if isinstance(lattices, Mapping) else lattices:
            write(key, lattice)
