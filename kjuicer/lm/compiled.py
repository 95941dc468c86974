"""The compiled form of a `BackoffLm`, whose arrays are used as they lie in the file.

The file is read and not mapped, since overwriting a mapped file kills the process that has it open.

It is an automaton with failure arcs. A history with no successors has no state: arcs to it pay its
back-off cost at once. Costs are negated natural logarithms, and numbers are little-endian. The
checksum, and every offset, state and cost, are checked on opening. Version 1 has, in order:

    Field                                                         Type     Count
    Magic, 89 4B 4A 4C 4D 0D 0A 00                                bytes    8
    Version; CRC-32 of all that follows                           uint32   2
    Start state; unknown word, or -1                              int32    2
    States S; arcs A; bytes of spellings B                        uint64   3
    First arc of each state, and then A                           uint32   S + 1
    Back-off state, lower than the state's own number, or -1      int32    S
    Back-off cost                                                 float32  S
    Cost of </s> with back-off resolved, or infinity              float32  S
    Word of each arc, rising within a state                       int32    A
    Cost of each arc                                              float32  A
    Next state of each arc                                        int32    A
    Spellings in order of word number, each ended by a newline    UTF-8    B
"""

import struct
import zlib
from typing import Any

import numpy as np

from kjuicer.errors import KjuicerError
from kjuicer.io.streams import Source, Stream, open_output
from kjuicer.lm.backoff import ARRAYS, BackoffLm

MAGIC = b"\x89KJLM\r\n\0"
VERSION = 1
_PREFIX = struct.Struct("<8sII")  # The magic, the version, and the CRC-32 of all that follows.
_HEADER = struct.Struct("<iiQQQ")  # Start, unknown word, states, arcs, bytes of spellings.


def write_compiled(name: Source, lm: BackoffLm) -> None:
    if lm.spellings is None:
        raise KjuicerError(f"{lm.name}: a compiled model needs the spellings of its words")
    text = "".join(f"{word}\n" for word in lm.spellings).encode()
    header = _HEADER.pack(lm.start, lm.unknown, lm.num_states, lm.num_arcs, len(text))
    parts = [header, *(getattr(lm, field).view(np.uint8).data for field in ARRAYS), text]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    with open_output(name) as stream:
        for part in (_PREFIX.pack(MAGIC, VERSION, checksum), *parts):
            stream.write(part)


def parse_compiled(stream: Stream, name: str) -> BackoffLm:
    data, offset = memoryview(stream.read()), _PREFIX.size + _HEADER.size
    corrupt = KjuicerError("the file is truncated or corrupt; run kjuicer compile-lm again")
    if len(data) < offset:
        raise corrupt
    _, version, checksum = _PREFIX.unpack_from(data)
    if version != VERSION:
        raise KjuicerError(
            f"the compiled model has version {version}, and this kjuicer reads {VERSION}; "
            "run kjuicer compile-lm again"
        )
    start, unknown, states, arcs, text_size = _HEADER.unpack_from(data, _PREFIX.size)
    counts = [states + 1, states, states, states, arcs, arcs, arcs]
    if offset + 4 * sum(counts) + text_size != len(data):
        raise corrupt
    if zlib.crc32(data[_PREFIX.size :]) != checksum:
        raise corrupt
    arrays: dict[str, Any] = {}
    for (field, dtype), count in zip(ARRAYS.items(), counts, strict=True):
        arrays[field] = np.frombuffer(data, dtype, count, offset)
        offset += 4 * count
    try:
        spellings = str(data[offset:], "utf-8").split("\n")[:-1]
    except UnicodeError:
        raise corrupt from None
    return BackoffLm(start, **arrays, spellings=spellings, unknown=unknown, name=name)
