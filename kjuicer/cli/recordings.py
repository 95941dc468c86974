"""Tables of audio: a wav.scp, or an archive of WAV files."""

from collections.abc import Iterator
from typing import BinaryIO

from kjuicer.data.audio import read_wav_bytes
from kjuicer.io.codecs import Codec
from kjuicer.io.specifiers import parse_rspecifier
from kjuicer.io.table import read_table
from kjuicer.io.text import keyed_lines


def _write_bytes(stream: BinaryIO, data: bytes, _binary: bool) -> None:
    stream.write(data)


WAV: Codec[bytes] = Codec(read_wav_bytes, _write_bytes)


def recordings(rspecifier: str) -> Iterator[tuple[str, str | bytes]]:
    """Each key, and what an `AudioReader` reads, which knows more formats than WAV."""
    specifier = parse_rspecifier(rspecifier)
    if specifier.is_script:
        yield from ((key, line.text) for key, line in keyed_lines(specifier.source, words=False))
    else:
        yield from read_table(rspecifier, WAV)
