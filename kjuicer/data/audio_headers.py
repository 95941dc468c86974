"""Telling whether the header of an audio file accounts for all of the file.

libsndfile stops where the header says. That is too early if files were joined with cat, or if the
recorder could not go back to fill in the length.
"""

import mmap
import re
import struct
from collections.abc import Iterator
from itertools import islice

Data = bytes | mmap.mmap

BYTE_ORDERS = {b"RIFF": "<", b"RIFX": ">"}
HUGE_SIZE = 0x7FFF0000  # Programs that write a WAV to a pipe claim 0 bytes, or about 2^31 or 2^32.
MOST_PADDING = 4096  # Fewer stray bytes than this after the samples are not audio.
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_LARGEST_CHUNK = 1 << 24
_MP3_IN_WAV = 0x55
_ID3V1_SIZE = 128
_LONGEST_FLAC_TAIL = 1 << 20


def _id3v2_size(head: bytes) -> int:
    """Of the tag that `head` starts with, or 0. Each byte of its size field holds seven bits."""
    if head[:3] != b"ID3" or len(head) < 10:
        return 0
    return 10 + sum((byte & 0x7F) << 7 * n for n, byte in enumerate(reversed(head[6:10])))


def metadata_size(head: bytes, order: str) -> int:
    """The size of the chunk or tag that these 12 bytes after a WAV's samples start, or else 0."""
    if head[:3] == b"TAG":
        return _ID3V1_SIZE
    if head[:8] == b"APETAGEX":
        return _LARGEST_CHUNK  # Only ever last.
    if tag := _id3v2_size(head):
        return tag
    if len(head) < 8 or head[:4] in BYTE_ORDERS or not _CHUNK_NAME.fullmatch(head[:4]):
        return 0
    (size,) = struct.unpack_from(order + "I", head, 4)
    return 8 + size + size % 2 if size < _LARGEST_CHUNK else 0


def _wav_is_whole(data: Data) -> bool:
    position, order = 12, BYTE_ORDERS[data[:4]]
    while position + 10 <= len(data):
        name, size, encoding = struct.unpack_from(order + "4sIH", data, position)
        position += 8 + size + size % 2
        if name == b"fmt " and encoding == _MP3_IN_WAV:
            return False
        if name == b"data":
            while skipped := metadata_size(data[position : position + 12], order):
                position += skipped
            rest = data[position : position + MOST_PADDING]
            return size > 0 and len(rest) < MOST_PADDING and rest[:4] not in BYTE_ORDERS
    return True


def _mp3_is_whole(data: Data, start: int) -> bool:
    """MP3 has no length, unless its first frame is a Xing tag that counts frames and bytes."""
    has_both_counts = 3
    tag = re.search(rb"(?:Xing|Info)(.{12})", data[start : start + 64], re.DOTALL)
    if tag is None:
        return False
    flags, _, size = struct.unpack(">III", tag[1])
    is_counted = flags & has_both_counts == has_both_counts
    return is_counted and abs(len(data) - start - size) <= 2 * _ID3V1_SIZE


def _crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ 0x107) if crc & 0x80 else crc << 1
    return crc


def _last_flac_frames(data: Data) -> Iterator[int]:
    """The numbers of the frames, from the last backwards. Samples may rarely pass for a frame."""
    tail = data[-_LONGEST_FLAC_TAIL:]
    position = len(tail)
    while (position := tail.rfind(b"\xff\xf8", 0, position)) >= 0:
        header = tail[position : position + 16].ljust(16, b"\0")
        # The number is coded as a character is in UTF-8. Some codes for the block's size and for
        # the rate call for further bytes, and a checksum ends the header.
        number = header[4:8].decode(errors="surrogateescape")[0]
        width = len(number.encode(errors="surrogateescape"))
        if header[4] == 0xED:  # Python's decoder refuses the surrogates, which start so.
            number, width = chr(0xD000 | (header[5] & 0x3F) << 6 | header[6] & 0x3F), 3
        width += {6: 1, 7: 2}.get(header[2] >> 4, 0) + {12: 1, 13: 2, 14: 2}.get(header[2] & 15, 0)
        if _crc8(header[: 4 + width]) == header[4 + width]:
            yield ord(number)


def next_flac(data: Data, start: int) -> int:
    """Where the next FLAC file starts after `start`, or else the end of the data."""
    found = (data.find(b"fLaC" + is_last + b"\0\0\x22", start + 1) for is_last in (b"\0", b"\x80"))
    return min((position for position in found if position > 0), default=len(data))


def _flac_is_whole(data: Data, start: int) -> bool:
    if next_flac(data, start) < len(data):
        return False
    info = data[start + 8 : start + 26].ljust(18, b"\0")
    shortest, longest = struct.unpack_from(">HH", info)
    total = int.from_bytes(info[13:], "big") % 2**36
    if total == 0 or shortest != longest or longest == 0:
        return True  # With no total, libsndfile reads on. Blocks that vary have no numbers.
    last, numbers = (total - 1) // longest, list(islice(_last_flac_frames(data), 4))
    return last in numbers and last + 1 not in numbers


def header_is_whole(data: Data) -> bool | None:
    """None for formats other than WAV, Ogg, FLAC and MP3."""
    if data[:4] in BYTE_ORDERS:
        return _wav_is_whole(data)
    if data[:4] == b"OggS":
        return data.find(b"OggS\0\x02", 1) < 0  # The first page of another stream.
    start = 0
    while skipped := _id3v2_size(data[start : start + 10]):
        start += skipped
    if data[start : start + 4] == b"fLaC":
        return _flac_is_whole(data, start)
    return _mp3_is_whole(data, start) if data[start : start + 2] >= b"\xff\xe0" else None
